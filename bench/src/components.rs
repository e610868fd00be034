//! How long `Component` takes on the examples with a faulty twin, with its default settings.
//!
//! Users run their tests in a debug build, so this runs the examples in one, whatever its own is.

use std::mem::MaybeUninit;
use std::path::Path;
use std::process::Command;

const EXAMPLES: [&str; 4] = ["treiber_stack", "ticket_lock", "condvar_queue", "sorted_set"];

/// Each twin, the seeds that it is run with, and the seconds that it may take. Zero is the default
/// seed. The time to a pass depends much less on it than the time to a fault.
const TWINS: [(&str, u64, f64); 2] = [("faulty", 10, 5.0), ("correct", 1, 15.0)];

fn cpu_seconds_of_children() -> f64 {
    let mut usage = MaybeUninit::uninit();
    // SAFETY: the pointer is to room for a `rusage`, which a call that returns zero has filled.
    let usage = unsafe {
        assert_eq!(libc::getrusage(libc::RUSAGE_CHILDREN, usage.as_mut_ptr()), 0);
        usage.assume_init()
    };
    [usage.ru_utime, usage.ru_stime].iter().map(|t| t.tv_sec as f64 + t.tv_usec as f64 / 1e6).sum()
}

/// Returns the CPU seconds, whether the verdict was the right one, and the report's first line.
fn run(example: &Path, twin: &str, seed: u64) -> (f64, bool, String) {
    let start = cpu_seconds_of_children();
    let output = Command::new(example).args([twin, &seed.to_string()]).output().unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    let heading = report.lines().next().and_then(|line| line.split(':').next()).unwrap_or_default();
    (cpu_seconds_of_children() - start, output.status.success(), heading.to_owned())
}

pub fn measure() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
    let mut build = Command::new(env!("CARGO"));
    build.current_dir(root).args(["build", "--quiet", "--target-dir", "target"]);
    build.args(["-p", "relyguar-examples"]).args(EXAMPLES.map(|name| format!("--example={name}")));
    assert!(build.status().unwrap().success());

    println!("| example | twin | report | CPU s | slowest seed | right verdicts | target |");
    println!("|---|---|---|--:|--:|--:|---|");
    for name in EXAMPLES {
        let example = root.join("target/debug/examples").join(name);
        for (twin, seeds, target) in TWINS {
            let runs: Vec<_> = (0..seeds).map(|seed| run(&example, twin, seed)).collect();
            let slowest = runs.iter().map(|run| run.0).fold(0.0, f64::max);
            let right = runs.iter().filter(|run| run.1).count();
            let missed = if slowest <= target && right == runs.len() { "" } else { ", missed" };
            let (seconds, _, heading) = &runs[0];
            println!(
                "| {name} | {twin} | {heading} | {seconds:.2} | {slowest:.2} | {right} of {seeds} | {target}{missed} |"
            );
        }
    }
}
