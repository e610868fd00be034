//! What else the machine is doing while a row is measured.

use crate::work::think;
use std::io::Read;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

/// The argument that makes this program one of the busy processes.
pub const BUSY_PROCESS: &str = "--busy-process";

/// A busy process ends by itself after this, whatever has become of the benchmark.
const LONGEST: Duration = Duration::from_secs(1800);

#[derive(Clone, Copy, PartialEq)]
pub enum Condition {
    Idle,
    /// Every thread runs on the same core.
    Pinned,
    /// Beside a busy process on each core.
    Busy,
}

impl Condition {
    pub const ALL: [Self; 3] = [Self::Idle, Self::Pinned, Self::Busy];

    pub fn name(self) -> &'static str {
        match self {
            Self::Idle => "idle",
            Self::Pinned => "pinned",
            Self::Busy => "busy",
        }
    }

    /// Runs `work`, and the threads that it starts, under this condition.
    pub fn apply(self, work: impl FnOnce() + Send) {
        let (cores, count) = (allowed_cores(), std::thread::available_parallelism().unwrap().get());
        // Under a quota it has fewer cores' worth of time than it has cores.
        let start = |index: usize| Busy::start((cores.len() == count).then(|| cores[index]));
        let _busy: Vec<_> = (0..count).filter(|_| self == Self::Busy).map(start).collect();
        std::thread::scope(|s| {
            s.spawn(|| {
                if self == Self::Pinned {
                    pin_to(*cores.first().expect("pinning needs Linux: pass `idle` or `busy`"));
                }
                work();
            });
        });
    }
}

struct Busy(Child);

impl Busy {
    /// Left to move, busy processes now and then share a core, and leave the benchmark a free one.
    fn start(core: Option<usize>) -> Self {
        // A process inherits its cores from the thread that starts it.
        let start = move || {
            core.into_iter().for_each(pin_to);
            let mut command = Command::new(std::env::current_exe().unwrap());
            command.arg(BUSY_PROCESS).stdin(Stdio::piped()).spawn().unwrap()
        };
        Self(std::thread::spawn(start).join().unwrap())
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        // Waiting closes its input first.
        self.0.wait().unwrap();
    }
}

/// Keeps a core busy until the input is closed, which also happens if the benchmark is killed.
pub fn be_busy() {
    std::thread::spawn(|| {
        _ = std::io::stdin().read(&mut [0]);
        std::process::exit(0);
    });
    let start = Instant::now();
    while start.elapsed() < LONGEST {
        think(100_000);
    }
}

#[cfg(target_os = "linux")]
fn allowed_cores() -> Vec<usize> {
    // SAFETY: an empty set is all zeros, the size is its own, and each number is within it.
    unsafe {
        let mut set: libc::cpu_set_t = std::mem::zeroed();
        assert_eq!(libc::sched_getaffinity(0, size_of_val(&set), &raw mut set), 0);
        (0..libc::CPU_SETSIZE as usize).filter(|core| libc::CPU_ISSET(*core, &set)).collect()
    }
}

/// Keeps the calling thread on one of the `allowed_cores`.
#[cfg(target_os = "linux")]
fn pin_to(core: usize) {
    // SAFETY: an empty set is all zeros, the core's number is within it, and the size is its own.
    unsafe {
        let mut set: libc::cpu_set_t = std::mem::zeroed();
        libc::CPU_SET(core, &mut set);
        assert_eq!(libc::sched_setaffinity(0, size_of_val(&set), &raw const set), 0);
    }
}

#[cfg(not(target_os = "linux"))]
fn allowed_cores() -> Vec<usize> {
    Vec::new()
}

#[cfg(not(target_os = "linux"))]
fn pin_to(_: usize) {}
