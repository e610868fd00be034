//! Generated programs that are too large to cover. Wherever in a long run their race is, it is found
//! early, and a search that can finish still does.

use crate::Cell;
use fastrand::Rng;
use relyguar::prelude::*;
use relyguar::{Explorer, Failure, Report, thread};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

#[derive(Clone, Copy, Debug)]
enum Race {
    /// The second thread uses what the first has yet to set up.
    Order,
    /// Both threads read a count, and then write it.
    LostUpdate,
    /// The first thread writes two cells, and the second reads both in between.
    TornPair,
}

/// Each thread makes steps that conflict with all the others', with the race somewhere among them.
#[derive(Clone, Copy, Debug)]
struct Program {
    race: Race,
    /// How many such steps each of the two racing threads makes before the race, and after it.
    before: usize,
    after: usize,
    /// Threads that only make those steps.
    bystanders: usize,
}

impl Program {
    /// `position` is how much of the run comes before the race, in halves.
    fn generate(rng: &mut Rng, race: Race, position: usize) -> Self {
        let length = rng.usize(10..=60);
        let before = (length * position / 2).clamp(1, length - 1);
        Self { race, before, after: length - before, bystanders: rng.usize(..2) }
    }

    fn run(self, is_correct: bool) {
        let [noise, a, b] = &<[Cell; 3]>::default();
        let work = |steps| (0..steps).for_each(|_| with!(noise, |c| c.value += 1));
        thread::scope(|s| {
            for is_first in [true, false] {
                s.spawn(move || {
                    work(self.before);
                    if is_correct {
                        self.race.correctly(is_first, a, b);
                    } else {
                        self.race.wrongly(is_first, a, b);
                    }
                    work(self.after);
                });
            }
            for _ in 0..self.bystanders {
                s.spawn(|| work(self.before + self.after));
            }
        });
        if matches!(self.race, Race::LostUpdate) {
            assert!(get(a) == 2, "the race");
        }
    }
}

fn get(cell: &Cell) -> u32 {
    with!(cell, |ref c| c.value)
}

impl Race {
    fn wrongly(self, is_first: bool, a: &Cell, b: &Cell) {
        match self {
            Self::Order if is_first => with!(a, |c| c.value = 1),
            Self::Order => assert!(get(a) == 1, "the race"),
            Self::LostUpdate => {
                let seen = get(a);
                with!(a, |c| c.value = seen + 1);
            }
            Self::TornPair if is_first => {
                with!(a, |c| c.value = 1);
                with!(b, |c| c.value = 1);
            }
            Self::TornPair => assert!(get(a) <= get(b), "the race"),
        }
    }

    fn correctly(self, is_first: bool, a: &Cell, b: &Cell) {
        match self {
            Self::Order if !is_first => with_await!(a, |c| c.value == 1, |ref _c| {}),
            Self::LostUpdate => with!(a, |c| c.value += 1),
            Self::TornPair if !is_first => assert!(get(b) <= get(a)),
            Self::Order | Self::TornPair => self.wrongly(is_first, a, b),
        }
    }
}

fn programs() -> Vec<Program> {
    let mut rng = Rng::with_seed(1);
    let mut programs = Vec::new();
    for race in [Race::Order, Race::LostUpdate, Race::TornPair] {
        for position in [0, 1, 2] {
            programs.push(Program::generate(&mut rng, race, position));
        }
    }
    programs
}

/// With the number of runs up to the first that failed, or of all of them.
fn search(
    explorer: Explorer,
    program: Program,
    is_correct: bool,
) -> (Result<Report, Failure>, usize) {
    let started = AtomicUsize::new(0);
    let first_failure = Arc::new(AtomicUsize::new(0));
    let runs = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&first_failure);
    let all = Arc::clone(&runs);
    let result = explorer.try_explore(move || {
        let serial = started.fetch_add(1, Relaxed) + 1;
        all.store(serial, Relaxed);
        // Later runs only polish the report, so they need not take long.
        assert!(counter.load(Relaxed) == 0, "the race");
        counter.store(serial, Relaxed);
        program.run(is_correct);
        counter.store(0, Relaxed);
    });
    let runs = if result.is_err() { first_failure } else { runs };
    (result, runs.load(Relaxed))
}

#[test]
fn a_race_at_the_start_the_middle_or_the_end_is_found_early() {
    for program in programs() {
        for seed in 0..3 {
            let (result, runs) = search(Explorer::new().seed(seed), program, false);
            assert!(result.unwrap_err().message().starts_with("the race"), "{program:?}");
            assert!(runs <= 150, "{program:?} took {runs} runs with seed {seed}");
        }
    }
}

#[test]
fn a_long_correct_program_passes_within_the_budget_and_is_not_called_exhaustive() {
    for program in programs() {
        let (result, runs) = search(Explorer::new().max_schedules(60), program, true);
        let report = result.unwrap();
        assert!(!report.is_exhaustive(), "{report}");
        assert!(report.warnings().count() == 0, "{report}");
        assert_eq!(report.schedules(), 60, "{program:?}");
        assert_eq!(runs, 60, "{program:?}");
    }
}

/// The systematic search of so long a scenario would never change its first steps.
#[test]
fn a_budget_that_does_not_suffice_goes_on_varied_schedules_from_the_start() {
    let starts = Arc::new(std::sync::Mutex::new(Vec::new()));
    let record = Arc::clone(&starts);
    Explorer::new().max_schedules(400).explore(move || {
        let order = &Cell::default();
        let add = |digit| {
            with!(order, |c| c.value =
                if c.value < 1 << 20 { c.value * 4 + digit } else { c.value })
        };
        thread::scope(|s| {
            for digit in 1..=3 {
                s.spawn(move || (0..12).for_each(|_| add(digit)));
            }
        });
        record.lock().unwrap().push(get(order));
    });
    let starts = starts.lock().unwrap();
    for runs in [100, 400] {
        let varied = starts[..runs].iter().filter(|start| **start != starts[0]).count();
        assert!(varied > runs / 2, "{varied} of the first {runs}");
    }
}

#[test]
fn a_lopsided_search_that_needs_over_half_its_budget_still_finishes() {
    for lengths in [[14, 2], [2, 14]] {
        let report = Explorer::new().max_schedules(200).explore(move || {
            let cell = &Cell::default();
            thread::scope(|s| {
                for length in lengths {
                    s.spawn(move || (0..length).for_each(|_| with!(cell, |c| c.value += 1)));
                }
            });
        });
        assert!(report.is_exhaustive(), "{report}");
        assert!(report.schedules() == 120, "{report}");
    }
}
