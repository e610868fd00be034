//! How many schedules it takes to find a known fault, beside shuttle's schedulers.

#![allow(clippy::duplicate_mod, reason = "both tools must run the same programs")]

#[path = "."]
mod ours {
    use relyguar as library;
    pub mod programs;
}

#[path = "."]
mod theirs {
    use shuttle as library;
    pub mod programs;
}

use shuttle::scheduler::{
    PctScheduler, RandomScheduler, Schedule, Scheduler, Task, TaskId, UrwRandomScheduler,
};
use std::mem::ManuallyDrop;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

const SEEDS: u64 = 20;

/// Each program's name, and the most schedules that shuttle gets for one seed.
const ROWS: [(&str, usize); 6] = [
    ("twostage_20", 1000),
    ("twostage_100", 500),
    ("reorder_10", 2000),
    ("reorder_100", 500),
    ("bluetooth_driver", 2000),
    ("stringbuffer", 2000),
];

/// Counts every run of a program, whatever the tool runs it for, up to the first that fails.
#[derive(Default)]
struct Tally {
    runs: AtomicUsize,
    first_failure: OnceLock<usize>,
}

impl Tally {
    /// Returns whether the fault has been seen. Once it has, the program is not run again.
    fn run(&self, program: fn() -> bool) -> bool {
        if self.first_failure.get().is_none() {
            let serial = self.runs.fetch_add(1, Relaxed) + 1;
            if program() {
                self.first_failure.get_or_init(|| serial);
            }
        }
        self.first_failure.get().is_some()
    }
}

/// Ends shuttle's search at the first failure, without the report that a panic would print. The
/// scheduler is never dropped, since one that has runs left prints its seed then.
struct UntilFailure<S>(ManuallyDrop<S>, Arc<Tally>);

impl<S: Scheduler> Scheduler for UntilFailure<S> {
    fn new_execution(&mut self) -> Option<Schedule> {
        self.0.new_execution().filter(|_| self.1.first_failure.get().is_none())
    }

    fn next_task(&mut self, tasks: &[&Task], last: Option<TaskId>, yields: bool) -> Option<TaskId> {
        self.0.next_task(tasks, last, yields)
    }

    fn next_u64(&mut self) -> u64 {
        self.0.next_u64()
    }
}

/// The mean over the seeds. A seed that finds nothing counts for the runs that it was given.
fn mean(search: impl Fn(u64, Arc<Tally>)) -> String {
    let (mut runs, mut misses) = (0, 0);
    for seed in 0..SEEDS {
        let tally = Arc::default();
        search(seed, Arc::clone(&tally));
        runs += tally.runs.load(Relaxed);
        misses += u32::from(tally.first_failure.get().is_none());
    }
    let mean = runs as f64 / SEEDS as f64;
    if misses == 0 { format!("{mean:.1}") } else { format!("> {mean:.0} ({misses} capped)") }
}

fn on_relyguar(row: usize) -> String {
    mean(|seed, tally| {
        let scenario = move || assert!(!tally.run(ours::programs::PROGRAMS[row]));
        _ = relyguar::Explorer::new().seed(seed).try_explore(scenario);
    })
}

fn on_shuttle<S: Scheduler + 'static>(row: usize, scheduler: impl Fn(u64) -> S) -> String {
    mean(|seed, tally| {
        let mut config = shuttle::Config::new();
        config.silence_warnings = true;
        shuttle::Runner::new(
            UntilFailure(ManuallyDrop::new(scheduler(seed)), Arc::clone(&tally)),
            config,
        )
        .run(move || _ = tally.run(theirs::programs::PROGRAMS[row]));
    })
}

pub fn measure() {
    println!("| program | relyguar | random | PCT, depth 2 | PCT, depth 3 | URW | shuttle's cap |");
    println!("|---|--:|--:|--:|--:|--:|--:|");
    // These come first, since shuttle leaves a hook behind that remarks on every panic.
    let ours: Vec<String> = (0..ROWS.len()).map(on_relyguar).collect();
    for (row, ((name, cap), ours)) in ROWS.into_iter().zip(ours).enumerate() {
        let means = [
            ours,
            on_shuttle(row, |seed| RandomScheduler::new_from_seed(seed, cap)),
            on_shuttle(row, |seed| PctScheduler::new_from_seed(seed, 2, cap)),
            on_shuttle(row, |seed| PctScheduler::new_from_seed(seed, 3, cap)),
            on_shuttle(row, |seed| UrwRandomScheduler::new_from_seed(seed, cap)),
        ];
        println!("| {name} | {} | {cap} |", means.join(" | "));
    }
}
