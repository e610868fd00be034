//! Compares the results of an instrumented schedule with the specification's by `==`.
//!
//! The judge only sees what `Debug` shows of them. So the schedule's own process, which has the real
//! values, makes the same calls once more on the specification.

use crate::component::history::Request;
use crate::component::oracle::results_here;
use crate::component::subject::Subject;
use crate::component::transfer::{check_comparable, is_plain};
use crate::component::value::Value;
use crate::explore::engine::RunHere;
use std::sync::Arc;

/// Checks that the judge will compare a schedule's `results` with the specification's as `==` would.
///
/// The results are in the order of their returns, and the specification is given the calls in that
/// order. In most schedules the judge finds that very order, and then each of its comparisons is among
/// those that are checked here.
pub(super) fn check_against_specification(
    subject: &Arc<Subject>,
    results: Vec<(Request, &dyn Value)>,
    run: RunHere<'_>,
) -> Result<(), String> {
    if subject.contracts_only || results.iter().all(|(_, value)| is_plain(value.type_name())) {
        return Ok(());
    }
    let requests = || results.iter().map(|(request, _)| *request);
    // The destructors are the user's, and the process is about to end.
    let expected = results_here(subject, requests().collect(), run)?.leak();
    let actual = results.iter().map(|(request, value)| (request.call, *value));
    let expected = requests().zip(&*expected).map(|(request, value)| (request.call, &**value));
    check_comparable(subject, actual.chain(expected))
}
