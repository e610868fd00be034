//! The language's reference programs, kept exactly as they were agreed.

#![cfg(feature = "explore")]

#[rustfmt::skip]
mod language;

#[rustfmt::skip]
#[allow(clippy::err_expect)]
mod surface;

#[rustfmt::skip]
mod waits;
