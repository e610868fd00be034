//! The error of a timeout. See the [example](crate::tokio::time::Timeout).

use std::{fmt, io};

/// The time of a [`timeout`](fn@crate::tokio::time::timeout) was up before its future had finished.
/// See the [example](crate::tokio::time::Timeout).
#[derive(Debug, PartialEq, Eq)]
pub struct Elapsed(pub(super) ());

impl fmt::Display for Elapsed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("deadline has elapsed")
    }
}

impl std::error::Error for Elapsed {}

impl From<Elapsed> for io::Error {
    fn from(_: Elapsed) -> Self {
        io::ErrorKind::TimedOut.into()
    }
}
