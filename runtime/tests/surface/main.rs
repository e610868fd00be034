//! The language's reference programs, kept exactly as they were agreed.

#![cfg(feature = "explore")]

#[rustfmt::skip]
mod language;

#[rustfmt::skip]
#[allow(clippy::err_expect)]
#[cfg(feature = "tokio")]
#[rustfmt::skip]
mod programs;
mod surface;

#[rustfmt::skip]
mod waits;
