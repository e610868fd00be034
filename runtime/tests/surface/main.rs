//! The language's reference program, kept exactly as it was agreed.

#![cfg(feature = "explore")]

#[rustfmt::skip]
#[allow(clippy::err_expect)]
mod surface;
