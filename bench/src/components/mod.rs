//! How long `Component` takes with its default settings, and whether it finds each fault.
//!
//! Users run their tests in a debug build, so each measurement is a process of one, whatever this
//! build is: an example, or this program with the words `components NAME TWIN SEED`.
//!
//! | child | job |
//! |---|---|
//! | `faulty` | components with a faulty twin |
//! | `held_out` | more of those, on which the generator was not tuned |
//! | `costly` | correct components whose schedules are costly |
//! | `any_state` | components whose operations are each checked alone |
//! | `subjects` | all of them, by name |

mod any_state;
mod costly;
mod faulty;
mod held_out;
mod subjects;

use std::mem::MaybeUninit;
use std::path::{Path, PathBuf};
use std::process::{Command, exit};

const EXAMPLES: [&str; 4] = ["treiber_stack", "ticket_lock", "condvar_queue", "sorted_set"];

struct Twin {
    name: &'static str,
    /// It is run with the seeds below this. Zero is the default seed.
    seeds: u64,
    /// The CPU seconds that it may take.
    target: f64,
}

/// The time to a pass depends much less on the seed than the time to a fault.
const FAULTY: Twin = Twin { name: "faulty", seeds: 10, target: 15.0 };
const CORRECT: Twin = Twin { name: "correct", seeds: 1, target: 15.0 };

/// The two checks of `any_state`, with hardly any scenarios.
const ALONE: Twin = Twin { target: 10.0, ..CORRECT };

/// An example is meant to be tried, so its fault must show sooner.
const FAULTY_EXAMPLE: Twin = Twin { target: 5.0, ..FAULTY };

fn cpu_seconds_of_children() -> f64 {
    let mut usage = MaybeUninit::uninit();
    // SAFETY: the pointer is to room for a `rusage`, which a call that returns zero has filled.
    let usage = unsafe {
        assert_eq!(libc::getrusage(libc::RUSAGE_CHILDREN, usage.as_mut_ptr()), 0);
        usage.assume_init()
    };
    [usage.ru_utime, usage.ru_stime].iter().map(|t| t.tv_sec as f64 + t.tv_usec as f64 / 1e6).sum()
}

struct Measurement {
    cpu_seconds: f64,
    is_right: bool,
    /// The report's heading, or how much has passed.
    summary: String,
}

/// A program that explores a twin with a seed, and succeeds if the verdict is the right one.
struct Program {
    name: &'static str,
    path: PathBuf,
    first_words: Vec<&'static str>,
}

impl Program {
    fn run(&self, twin: &Twin, seed: u64) -> Measurement {
        let start = cpu_seconds_of_children();
        let mut command = Command::new(&self.path);
        command.args(&self.first_words).args([twin.name, &seed.to_string()]);
        let output = command.output().unwrap();
        let report = String::from_utf8_lossy(&output.stdout);
        Measurement {
            cpu_seconds: cpu_seconds_of_children() - start,
            is_right: output.status.success(),
            summary: report.split([':', '\n']).next().unwrap_or_default().to_owned(),
        }
    }

    fn print_row(&self, twin: &Twin) {
        let runs: Vec<Measurement> = (0..twin.seeds).map(|seed| self.run(twin, seed)).collect();
        let slowest = runs.iter().map(|run| run.cpu_seconds).fold(0.0, f64::max);
        let right = runs.iter().filter(|run| run.is_right).count();
        let missed = if slowest <= twin.target && right == runs.len() { "" } else { ", missed" };
        let Measurement { cpu_seconds, summary, .. } = &runs[0];
        println!(
            "| {} | {} | {summary} | {cpu_seconds:.2} | {slowest:.2} | {right} of {} | {}{missed} |",
            self.name, twin.name, twin.seeds, twin.target
        );
    }
}

fn build_in_debug(root: &Path, arguments: &[&str]) {
    let mut build = Command::new(env!("CARGO"));
    build.current_dir(root).args(["build", "--quiet", "--target-dir", "target"]).args(arguments);
    assert!(build.status().unwrap().success());
}

/// With no `words` it prints the table. With a name, a twin and a seed it explores that one.
pub fn measure(words: &[String]) {
    match words {
        [] => print_table(),
        [name, twin, seed] => explore(name, twin == FAULTY.name, seed.parse().expect("a seed")),
        _ => panic!("expected no more words, or a name, a twin and a seed"),
    }
}

fn explore(name: &str, is_faulty: bool, seed: u64) {
    let mut all = subjects::TWINS.iter().chain(subjects::COSTLY).chain(subjects::ANY_STATE);
    let (_, explore) = all.find(|(known, _)| *known == name).expect("a known component");
    let outcome = explore(is_faulty, seed);
    match &outcome {
        Ok(report) => println!("{report}"),
        Err(failure) => println!("{failure}"),
    }
    exit(i32::from(outcome.is_err() != is_faulty));
}

fn print_table() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
    build_in_debug(root, &["-p", "relyguar-examples", "--examples"]);
    build_in_debug(root, &["-p", "relyguar-bench", "--features", "explore"]);
    let subject = |name| Program {
        name,
        path: root.join("target/debug/relyguar-bench"),
        first_words: vec!["components", name],
    };

    println!("| component | twin | report | CPU s | slowest seed | right verdicts | target |");
    println!("|---|---|---|--:|--:|--:|---|");
    for name in EXAMPLES {
        let path = root.join("target/debug/examples").join(name);
        let example = Program { name, path, first_words: Vec::new() };
        example.print_row(&FAULTY_EXAMPLE);
        example.print_row(&CORRECT);
    }
    for (name, _) in subjects::TWINS {
        subject(name).print_row(&FAULTY);
        subject(name).print_row(&CORRECT);
    }
    for (name, _) in subjects::COSTLY {
        subject(name).print_row(&CORRECT);
    }
    for (name, _) in subjects::ANY_STATE {
        subject(name).print_row(&ALONE);
    }
}
