//! Each stand-in against its namesake. A test's body runs on the namesake, on the stand-in outside
//! a scenario, and in scenarios. What the first two return, some schedule must return too.

mod of_std;
#[cfg(feature = "tokio")]
mod of_tokio;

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
    assert_eq!(crate::outcomes(explored), expected);
    for (name, body) in [("the namesake", namesake), ("the stand-in", stand_in)] {
        let outcome = crate::within(PATIENCE, body).unwrap_or_else(|end| panic!("{name} {end}"));
        assert!(expected.contains(&outcome), "{name} gave {outcome:?}");
    }
    for outcome in crate::outcomes_with(crate::when_idle(), explored) {
        assert!(expected.contains(&outcome), "a fast machine gave {outcome:?}");
    }
}
