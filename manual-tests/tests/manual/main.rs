//! Tests of the README and the manual. `examples/lib.rs` runs their other samples as doctests.

mod links;
mod samples;
