//! The `main` of the examples that check a correct program and its faulty twin.

use relyguar::{Component, Explorer};
use std::process::ExitCode;

/// Prints the report of each twin, and fails if a verdict is wrong. `component` is told whether to
/// make the faulty one. The command line may name one twin, and then a seed.
pub fn main<T: Sync + 'static>(component: fn(bool) -> Component<T>) -> ExitCode {
    let words: Vec<String> = std::env::args().skip(1).collect();
    let twins: &[bool] = match words.first().map(String::as_str) {
        None => &[false, true],
        Some("correct") => &[false],
        Some("faulty") => &[true],
        Some(word) => panic!("expected `correct` or `faulty`, found `{word}`"),
    };
    let seed = words.get(1).map_or(0, |seed| seed.parse().expect("the seed is a number"));
    for &is_faulty in twins {
        let result = component(is_faulty).explorer(Explorer::new().seed(seed)).try_explore();
        match &result {
            Ok(report) => println!("{report}\n"),
            Err(failure) => println!("{failure}\n"),
        }
        if result.is_err() != is_faulty {
            return ExitCode::FAILURE;
        }
    }
    ExitCode::SUCCESS
}
