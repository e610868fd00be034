//! Ordinary Rust keeps working under contracts, and stays checked.

mod attributes;
mod callables;
mod captures;
mod clauses;
mod functions;
mod preconditions;
mod resources;
mod results;
mod styles;
mod traits;
mod uncopied;

use relyguar::prelude::*;
use std::panic::{AssertUnwindSafe, catch_unwind};

const POST: &str = "postcondition violated";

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
    let report = report_of(|| run(&Cell::default(), -1));
    assert!(report.starts_with(heading), "{report}");
    run(&Cell::default(), 1)
}

/// The report of the violation that `run` must commit.
#[track_caller]
fn report_of<T>(run: impl FnOnce() -> T) -> String {
    let Err(panic) = catch_unwind(AssertUnwindSafe(run)) else { panic!("no violation") };
    match panic.downcast::<String>() {
        Ok(report) => *report,
        Err(panic) => panic.downcast::<&str>().unwrap().to_string(),
    }
}

/// Polls `future` once.
fn poll<F: Future>(future: std::pin::Pin<&mut F>) -> std::task::Poll<F::Output> {
    future.poll(&mut std::task::Context::from_waker(std::task::Waker::noop()))
}
