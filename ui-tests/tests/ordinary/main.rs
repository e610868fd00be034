//! Ordinary Rust keeps working under contracts, and stays checked.

mod clauses;
mod formatting;
mod functions;
mod resources;

use relyguar::prelude::*;
use std::panic::{AssertUnwindSafe, catch_unwind};

#[resource]
#[derive(Default)]
struct Cell {
    value: i32,
}

impl Cell {
    fn add(&self, amount: i32) -> i32 {
        with!(self, |c| {
            c.value += amount;
            c.value
        })
    }
}

/// Asserts that `run` passes with a 1, and violates a contract with a -1.
#[track_caller]
fn stays_checked<T>(heading: &str, run: impl Fn(&Cell, i32) -> T) -> T {
    let Err(panic) = catch_unwind(AssertUnwindSafe(|| run(&Cell::default(), -1))) else {
        panic!("no {heading}")
    };
    let report = panic.downcast::<String>().unwrap();
    assert!(report.starts_with(heading), "{report}");
    run(&Cell::default(), 1)
}
