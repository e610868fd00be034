//! The language's reference programs, kept exactly as they were agreed.

#![cfg(feature = "testing")]

#[rustfmt::skip]
#[allow(clippy::redundant_closure)]
mod components;

#[rustfmt::skip]
mod language;

#[cfg(feature = "tokio")]
#[rustfmt::skip]
mod programs;

#[rustfmt::skip]
#[allow(clippy::err_expect)]
mod surface;

#[rustfmt::skip]
mod waits;
