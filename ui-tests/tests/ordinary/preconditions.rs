//! `#[requires(expr)]`, which works without the runtime.

use crate::{Cell, report_of, stays_checked};
use relyguar::prelude::*;
use std::sync::Arc;

const PRE: &str = "precondition violated";

#[derive(Default)]
struct Wrapper(Arc<Cell>);

impl Wrapper {
    #[requires(with!(self.0, |ref c| c.value) < n)]
    fn without_a_target(&self, n: i32) {}

    #[requires(n > 0)]
    #[guar(self.0, |c| unchanged(c.value))]
    fn with_a_target(&self, n: i32) {}
}

impl Cell {
    #[requires(n > 0)]
    fn on_self(&self, n: i32) {}
}

#[test]
fn the_report_names_the_first_false_clause_and_the_arguments_that_can_be_shown() {
    #[requires(n != 0)]
    #[requires(n > 0 && !name.is_empty() && size_of_val(&opaque) == 0)]
    #[requires(n > 0)]
    fn greet<T>(n: i32, name: &str, opaque: T) {}
    let line = line!() - 3;
    stays_checked(PRE, |_, n| greet(n, "a", ()));
    let expected = format!(
        "{PRE}: `greet` was called with arguments that it does not accept
  clause:    #[requires(n > 0 && !name.is_empty() && size_of_val(&opaque) == 0)]
             at {}:{line}:7
  operation: `greet`
  values:    n = -1
             name = \"a\"",
        file!()
    );
    assert_eq!(report_of(|| greet(-1, "a", ())), expected);
}

#[test]
fn a_precondition_may_run_a_block_on_what_derefs_to_a_resource() {
    stays_checked(PRE, |_, n| Wrapper::default().without_a_target(n));
}

#[test]
fn checks_can_be_switched_off_where_there_is_a_target() {
    let calls: [fn(i32); 2] =
        [|n| Wrapper::default().with_a_target(n), |n| Cell::default().on_self(n)];
    if std::env::var_os("RELYGUAR_CHECKS").is_some() {
        calls.iter().for_each(|call| call(-1));
        return stays_checked(PRE, |_, n| Wrapper::default().without_a_target(n));
    }
    calls.iter().for_each(|call| stays_checked(PRE, |_, n| call(n)));
    let mut again = std::process::Command::new(std::env::current_exe().unwrap());
    let output = again.arg("checks_can_be_switched_off").env("RELYGUAR_CHECKS", "off").output();
    let output = String::from_utf8(output.unwrap().stdout).unwrap();
    assert!(output.contains("ok. 1 passed"), "{output}");
}
