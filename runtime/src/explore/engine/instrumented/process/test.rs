//! The process of a test.

use crate::explore::engine::instrumented::{hooks, places};
use crate::{sched, unwind};
use parking_lot::Mutex;
use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::fd::{FromRawFd, RawFd};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

/// Holds the harness's process number and the descriptors of the [`Channels`], with spaces between.
pub(super) const CHANNELS: &str = "RELYGUAR_TEST_CHANNELS";

/// What the verdict starts with. After the second comes the panic's message.
pub(super) const PASSED: &str = "passed";
pub(super) const PANICKED: &str = "panicked: ";

/// How long a thread that has been joined, or whose scope has ended, is given to disappear.
const THREAD_EXIT_LIMIT: Duration = Duration::from_secs(1);

static IS_TEST_PROCESS: AtomicBool = AtomicBool::new(false);
static HAS_EXPLORED: AtomicBool = AtomicBool::new(false);

/// The harness's threads, and the test's own.
static FIRST_THREADS: Mutex<BTreeSet<u32>> = Mutex::new(BTreeSet::new());

pub(in crate::explore::engine) fn is_test_process() -> bool {
    IS_TEST_PROCESS.load(Relaxed)
}

/// The ways back to the harness.
pub(super) struct Channels {
    /// Takes the place of the standard output once this process's own harness has printed its heading.
    output: RawFd,
    verdict: RawFd,
}

impl Channels {
    /// `None` unless the harness has started this very process.
    pub(super) fn inherited() -> Option<Self> {
        let text = std::env::var(CHANNELS).ok()?;
        let mut numbers = text.split(' ').map_while(|number| number.parse::<RawFd>().ok());
        let is_child = numbers.next()? as u32 == std::os::unix::process::parent_id();
        let channels = Self { output: numbers.next()?, verdict: numbers.next()? };
        is_child.then_some(channels)
    }

    /// Runs `test`, tells the harness how that went, and ends the process.
    pub(super) fn serve(self, test: impl FnOnce()) -> ! {
        _ = io::stdout().flush();
        // SAFETY: the harness has left these two descriptors open for this, and nothing else uses them.
        let mut verdict = unsafe {
            libc::dup2(self.output, libc::STDOUT_FILENO);
            libc::close(self.output);
            File::from_raw_fd(self.verdict)
        };
        _ = match catch_unwind(AssertUnwindSafe(test)) {
            Ok(()) => write!(verdict, "{PASSED}"),
            Err(panic) => write!(verdict, "{PANICKED}{}", unwind::message(&*panic)),
        };
        std::process::exit(0)
    }
}

/// Runs the body of a test. `probe` is as for [`hooks::are_atomics_hooked`].
pub(super) fn run(probe: fn(), succeeds: &dyn Fn() -> bool) {
    assert!(
        hooks::are_atomics_hooked(probe) && hooks::is_clock_hooked(),
        "this test has not been instrumented, so a pass would mean nothing\n  \
         help: look for a compiler wrapper, a sanitizer or static linking that undoes the flags of \
         `cargo relyguar test`"
    );
    places::load_symbols();
    *FIRST_THREADS.lock() = threads();
    IS_TEST_PROCESS.store(true, Relaxed);
    assert!(succeeds(), "the test returned an error");
    assert!(
        HAS_EXPLORED.load(Relaxed),
        "this instrumented test has explored nothing: it must call `explore`, or use a `Component`"
    );
}

/// The system's numbers of all threads of this process.
fn threads() -> BTreeSet<u32> {
    let entries = fs::read_dir("/proc/self/task").into_iter().flatten().flatten();
    entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect()
}

/// To be called as each exploration begins. The error says why nothing can be explored here.
pub(crate) fn begin_exploration() -> Result<(), String> {
    if !is_test_process() {
        return Ok(());
    }
    if sched::exploring() {
        return Err("a scenario of an instrumented test cannot explore another".to_owned());
    }
    HAS_EXPLORED.store(true, Relaxed);
    // A fork has only the thread that made it. Any other would be missed, and so would its locks.
    let others = || {
        let mut others = &threads() - &FIRST_THREADS.lock();
        // SAFETY: it has no precondition.
        others.remove(&(unsafe { libc::gettid() } as u32));
        others
    };
    for _ in 0..THREAD_EXIT_LIMIT.as_millis() {
        if others().is_empty() {
            return Ok(());
        }
        std::thread::sleep(Duration::from_millis(1));
    }
    let name = |thread: &u32| fs::read_to_string(format!("/proc/self/task/{thread}/comm")).ok();
    let names = BTreeSet::from_iter(
        others().iter().filter_map(name).map(|name| format!("'{}'", name.trim())),
    );
    Err(format!(
        "a thread was started before the exploration, and is still running: {}\n  \
         note:      each schedule runs in a copy of this process, which would lack that thread\n  \
         help:      start threads and runtimes, and first use a global pool, inside the scenario",
        Vec::from_iter(names).join(", ")
    ))
}
