//! What else the machine is doing while a row is measured.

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
    /// Beside a busy process for each core.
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
        let cores = std::thread::available_parallelism().unwrap().get();
        let _busy: Vec<_> =
            (0..cores).filter(|_| self == Self::Busy).map(|_| Busy::start()).collect();
        std::thread::scope(|s| {
            s.spawn(|| {
                if self == Self::Pinned {
                    pin_to_one_core();
                }
                work();
            });
        });
    }
}

struct Busy(Child);

impl Busy {
    fn start() -> Self {
        let mut command = Command::new(std::env::current_exe().unwrap());
        Self(command.arg(BUSY_PROCESS).stdin(Stdio::piped()).spawn().unwrap())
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
        crate::counter::think(100_000);
    }
}

#[cfg(target_os = "linux")]
fn pin_to_one_core() {
    // SAFETY: an empty set is all zeros, the core's number is within it, and the size is its own.
    unsafe {
        let mut set: libc::cpu_set_t = std::mem::zeroed();
        libc::CPU_SET(libc::sched_getcpu().try_into().unwrap(), &mut set);
        assert_eq!(libc::sched_setaffinity(0, size_of_val(&set), &raw const set), 0);
    }
}

#[cfg(not(target_os = "linux"))]
fn pin_to_one_core() {
    panic!("pinning needs Linux: pass `idle` or `busy`");
}
