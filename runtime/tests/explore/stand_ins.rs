//! Each stand-in against its namesake. A test's body runs on the namesake, on the stand-in outside
//! a scenario, and in scenarios. What the first two return, some schedule must return too.

#[cfg(feature = "tokio")]
mod budget;
mod identity;
mod late_clock;
mod of_std;
#[cfg(feature = "tokio")]
mod of_tokio;
#[cfg(feature = "tokio")]
mod on_a_runtime;
#[cfg(feature = "tokio")]
mod replay_v2;
mod spurious_polls;
#[cfg(feature = "tokio")]
mod timers;
#[cfg(feature = "tokio")]
mod whole_programs;

use std::fmt::Debug;
use std::time::Duration;

const PATIENCE: Duration = Duration::from_secs(60);

/// Long enough for an ordinary thread to fall asleep.
const BRIEF: Duration = Duration::from_millis(2);

/// `expected` is all that the body may return, and the explorer must reach each.
#[track_caller]
fn agree<T: Ord + Debug + Send + 'static>(
    [namesake, stand_in]: [fn() -> T; 2],
    explored: fn() -> T,
    expected: &[T],
) {
    let outcomes = |explorer| {
        let (report, outcomes) = crate::observe(explorer, explored);
        // tokio's channels are hidden from the explorer.
        let is_hidden = report.warnings().any(|warning| warning.contains("cannot see"));
        assert!(report.is_exhaustive() || is_hidden, "{report}");
        outcomes
    };
    assert_eq!(outcomes(relyguar::Explorer::new()), expected);
    for (name, body) in [("the namesake", namesake), ("the stand-in", stand_in)] {
        let outcome = crate::within(PATIENCE, body).unwrap_or_else(|end| panic!("{name} {end}"));
        assert!(expected.contains(&outcome), "{name} gave {outcome:?}");
    }
    for outcome in outcomes(crate::when_idle()) {
        assert!(expected.contains(&outcome), "a fast machine gave {outcome:?}");
    }
}
