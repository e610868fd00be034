//! The reduced search against one that tries every choice, on generated programs.

use crate::programs::{Outcome, Program};
use fastrand::Rng;
use relyguar::Explorer;
use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

#[derive(Debug, PartialEq)]
enum Finding {
    Outcomes(BTreeSet<Outcome>),
    Failure(String),
}

/// `None` if the search did not finish.
fn search(explorer: Explorer, program: &Program) -> Option<(Finding, usize)> {
    let (seen, program) = (Arc::new(Mutex::new(BTreeSet::new())), program.clone());
    let record = Arc::clone(&seen);
    let result = explorer.try_explore(move || {
        let outcome = program.run();
        record.lock().unwrap().insert(outcome);
    });
    match result {
        Ok(report) => report
            .is_exhaustive()
            .then(|| (Finding::Outcomes(seen.lock().unwrap().clone()), report.schedules())),
        Err(failure) => {
            Some((Finding::Failure(failure.message().split(':').next()?.to_owned()), 0))
        }
    }
}

fn compare(seeds: std::ops::Range<u64>, budget: usize) {
    let (mut passed, mut failed, mut saved) = (0, 0, 0);
    for seed in seeds.clone() {
        let program = Program::generate(&mut Rng::with_seed(seed));
        let Some((full, all)) = search(Explorer::new().max_schedules(budget).unreduced(), &program)
        else {
            continue;
        };
        let (reduced, few) =
            search(Explorer::new(), &program).expect("the reduced search is no larger");
        match (&full, &reduced) {
            // A program can have a deadlock on one schedule and a violation on another.
            (Finding::Failure(a), Finding::Failure(b)) if a == "deadlock" || b == "deadlock" => {}
            _ => assert_eq!(reduced, full, "seed {seed}: {program}"),
        }
        *if matches!(full, Finding::Failure(_)) { &mut failed } else { &mut passed } += 1;
        saved += u64::from(few < all);
    }
    let floor = (seeds.end - seeds.start) / 10;
    assert!(passed > floor && failed > floor && saved > floor, "{passed} {failed} {saved}");
}

#[test]
fn both_searches_reach_the_same_final_states_and_verdicts() {
    compare(0..150, 600);
}

#[test]
#[ignore = "takes minutes; run it with --release after changing the search"]
fn both_searches_agree_on_many_more_programs() {
    compare(150..3000, 2000);
}

#[test]
fn a_joint_guard_that_holds_only_before_two_independent_writes_is_reached() {
    let program = Program::parse("Write/1/4 | Write/0/4 | JointWait/0/2");
    let [(reduced, _), (full, _)] = [Explorer::new(), Explorer::new().unreduced()]
        .map(|explorer| search(explorer, &program).unwrap());
    assert!(matches!(&full, Finding::Outcomes(outcomes) if outcomes.len() == 2), "{full:?}");
    assert_eq!(reduced, full);
}
