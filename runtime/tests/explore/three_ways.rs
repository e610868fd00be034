//! Generated programs, run by the reduced search, by one that tries every choice, and on ordinary
//! threads. The searches must agree, and where they pass, ordinary threads must do nothing new.

use crate::programs::{Outcome, Program};
use crate::within;
use fastrand::Rng;
use relyguar::Explorer;
use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::{Arc, Mutex};
use std::time::Duration;

#[derive(Debug, PartialEq)]
enum Finding {
    Outcomes(BTreeSet<Outcome>),
    Failure(String),
}

/// With the number of schedules. `None` if the search did not finish.
fn search(explorer: Explorer, program: &Program) -> Option<(Finding, usize)> {
    let seen = Arc::new(Mutex::new(BTreeSet::new()));
    let program = program.clone();
    let record = Arc::clone(&seen);
    let result = explorer.only_systematic().try_explore(move || {
        let outcome = program.run();
        record.lock().unwrap().insert(outcome);
    });
    match result {
        Ok(report) => report
            .is_exhaustive()
            .then(|| (Finding::Outcomes(seen.lock().unwrap().clone()), report.schedules())),
        Err(failure) => {
            assert!(failure.replay().is_some(), "{failure}");
            Some((Finding::Failure(failure.message().split(':').next()?.to_owned()), 0))
        }
    }
}

fn on_ordinary_threads(
    program: &Program,
    runs: u64,
    patience: Duration,
) -> Result<BTreeSet<Outcome>, &'static str> {
    let program = program.clone();
    within(patience, move || (0..runs).map(|seed| program.run_with_delays(seed)).collect())
}

#[derive(Debug, Default)]
struct Tally {
    passed: u64,
    failed: u64,
    too_large: u64,
    /// The programs that the unreduced search finished too, and those where it took longer.
    compared: u64,
    saved: u64,
    /// The outcomes of the programs that passed, and how many of them ordinary threads reached.
    outcomes: usize,
    reached: usize,
    faults: Vec<String>,
}

impl Tally {
    fn add(&mut self, program: &Program, budget: usize, runs: u64) {
        let explorer = Explorer::new().max_schedules(budget);
        let Some((reduced, few)) = search(explorer.clone(), program) else {
            self.too_large += 1;
            return;
        };
        let mut complain = |fault: String| {
            eprintln!("{program}: {fault}");
            self.faults.push(program.to_string());
        };
        // It would hardly finish, if the reduced search has needed that much.
        let full = (few <= budget / 8).then(|| search(explorer.unreduced(), program)).flatten();
        if let Some((full, all)) = full {
            match (&full, &reduced) {
                // A program can have a deadlock on one schedule and a violation on another.
                (Finding::Failure(a), Finding::Failure(b))
                    if a == "deadlock" || b == "deadlock" => {}
                _ if full != reduced => complain(format!("{reduced:?}, but unreduced {full:?}")),
                _ => {}
            }
            self.compared += 1;
            self.saved += u64::from(few < all);
        }
        // A search ends at its first failure, so only a pass says what else can happen.
        let Finding::Outcomes(found) = reduced else {
            self.failed += 1;
            return;
        };
        self.passed += 1;
        self.outcomes += found.len();
        match on_ordinary_threads(program, runs, Duration::from_secs(60)) {
            Ok(real) if real.is_subset(&found) => self.reached += real.len(),
            Ok(real) => complain(format!("ordinary threads reach {:?}", &real - &found)),
            Err(end) => complain(format!("it passes, but on ordinary threads it {end}")),
        }
    }
}

fn plain(seed: u64) -> Program {
    Program::generate(&mut Rng::with_seed(seed))
}

/// A rare event multiplies the schedules, so it gets two threads.
fn with_rare_event(seed: u64) -> Program {
    let mut program = plain(seed);
    program.0.truncate(2);
    program.with_rare_event(&mut Rng::with_seed(!seed))
}

fn compare(generate: fn(u64) -> Program, seeds: Range<u64>, budget: usize, runs: u64) {
    let mut tally = Tally::default();
    for seed in seeds.clone() {
        tally.add(&generate(seed), budget, runs);
        if (seed + 1).is_multiple_of(100) {
            eprintln!("up to seed {seed}: {tally:?}");
        }
    }
    assert!(tally.faults.is_empty(), "{tally:?}");
    let floor = (seeds.end - seeds.start) / 10;
    assert!(tally.passed > floor, "{tally:?}");
    assert!(tally.failed > floor, "{tally:?}");
    assert!(tally.saved > floor, "{tally:?}");
}

#[test]
fn both_searches_and_ordinary_threads_agree() {
    compare(plain, 0..80, 200, 12);
}

#[test]
fn searches_and_threads_agree_on_late_clocks_and_spurious_polls() {
    compare(with_rare_event, 0..24, 400, 12);
}

/// With long tails no search can finish. The default one must still find most of what a complete search
/// finds without them, and nothing else. That also tests the extra points of its random schedules.
fn compare_with_tails(seeds: Range<u64>, budget: usize) {
    let mut failures = 0;
    let mut found = 0;
    let mut outcomes = 0;
    let mut reached = 0;
    for seed in seeds {
        let program = if seed % 4 == 0 { with_rare_event(seed) } else { plain(seed) };
        let Some((short, _)) = search(Explorer::new().max_schedules(budget), &program) else {
            continue;
        };
        let seen = Arc::new(Mutex::new(BTreeSet::new()));
        let long = program.clone().with_tails(8);
        let record = Arc::clone(&seen);
        let threads = program.0.len();
        let result = Explorer::new().max_schedules(budget).try_explore(move || {
            let mut outcome = long.run();
            outcome[..threads].iter_mut().for_each(|results| _ = results.pop());
            record.lock().unwrap().insert(outcome);
        });
        match (short, result) {
            (Finding::Failure(_), result) => {
                failures += 1;
                found += usize::from(result.is_err());
            }
            (Finding::Outcomes(all), Ok(report)) => {
                let seen = seen.lock().unwrap();
                assert!(seen.is_subset(&all), "{program}: sampling reaches {:?}", &*seen - &all);
                assert!(report.warnings().count() == 0, "{program}: {report}");
                outcomes += all.len();
                reached += seen.len();
            }
            (Finding::Outcomes(_), Err(failure)) => {
                panic!("{program} only fails with tails: {failure}")
            }
        }
    }
    let tally = format!("{found} of {failures} failures, and {reached} of {outcomes} outcomes");
    eprintln!("with tails: {tally}");
    assert!(found * 4 > failures * 3, "{tally}");
    assert!(reached * 4 > outcomes * 3, "{tally}");
}

#[test]
fn long_tails_hide_few_failures_and_few_outcomes() {
    compare_with_tails(0..16, 120);
}

/// `SEEDS=5000..6000` picks other programs.
#[test]
#[ignore = "takes minutes; run it after changing the explorer, a wait or a backend"]
fn searches_and_threads_agree_on_thousands_of_programs() {
    let seeds = std::env::var("SEEDS").unwrap_or_else(|_| "100..3000".to_owned());
    let (start, end) = seeds.split_once("..").expect("a range");
    let start: u64 = start.parse().unwrap();
    let end: u64 = end.parse().unwrap();
    compare(plain, start..end, 400, 25);
    let some = start..start + (end - start) / 5;
    compare(with_rare_event, some.clone(), 1000, 25);
    compare_with_tails(some, 400);
}

#[test]
fn searches_and_threads_agree_on_programs_that_need_a_rare_moment() {
    let mut tally = Tally::default();
    for program in [
        // The guard only holds before two independent writes.
        "Write/1/4 | Write/0/4 | JointWait/0/2",
        "TimedBeside/0/0",
        "TimerFirst/0/1",
        "SleepBeside/0/0",
        "TwoPanics/0/0",
        "Poison/0/0 CondTimed/0/4",
        "JoinInCas/0/0 | CasWrite/0/0",
    ] {
        tally.add(&Program::parse(program), 1000, 25);
    }
    assert!(tally.faults.is_empty(), "{tally:?}");
    assert!(tally.compared == 7, "{tally:?}");
    assert!(tally.outcomes >= 8, "{tally:?}");
}

#[test]
fn each_rare_event_is_an_outcome_of_both_searches() {
    for (program, result) in
        [("Oversleeps/0/0", 7), ("TimeLeft/0/0", 2), ("Lease/0/0", 7), ("ExtraPoll/0/0", 14)]
    {
        let program = Program::parse(program);
        let has_it =
            |outcomes: &BTreeSet<Outcome>| outcomes.iter().any(|outcome| outcome[0] == [result]);
        for explorer in [Explorer::new(), Explorer::new().unreduced()] {
            let found = search(explorer, &program);
            assert!(
                matches!(&found, Some((Finding::Outcomes(all), _)) if has_it(all)),
                "{program}"
            );
        }
        // Which outcomes ordinary threads reach depends on the machine, so only the search must.
        let mut tally = Tally::default();
        tally.add(&program, 1000, 25);
        assert!(tally.faults.is_empty(), "{tally:?}");
        assert!(tally.reached > 0, "{tally:?}");
    }
}

#[test]
fn a_hang_is_seen_all_three_ways() {
    let program = Program::parse("Wait/0/0 | Write/1/0");
    for explorer in [Explorer::new(), Explorer::new().unreduced()] {
        assert_eq!(search(explorer, &program), Some((Finding::Failure("deadlock".into()), 0)));
    }
    assert_eq!(on_ordinary_threads(&program, 1, Duration::from_millis(100)), Err("hangs"));
}
