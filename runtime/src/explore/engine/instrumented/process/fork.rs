//! The process of a schedule.

use super::system::{describe_end, die_with, memory_file};
use crate::explore::engine::instrumented::hooks::exit_at_once;
use crate::explore::engine::instrumented::wire::Bytes;
use crate::unwind::contain;
use std::fs::File;
use std::io::{self, Write};
use std::mem::MaybeUninit;
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

/// The status of a child that has written all its result. A scenario cannot exit past the hooks by chance.
const DONE: i32 = 113;

const LATE_REPORT: &str = "the process of a schedule got stuck after that schedule had ended\n  \
    help:      look for a result whose `Debug` or `==` waits for a lock, or never ends";

/// What becomes of all that a child prints.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::explore::engine) enum Output {
    Shown,
    Dropped,
}

/// A fork of this process. Dropping it kills it, with any process that its scenario has started.
pub(in crate::explore::engine) struct Child {
    /// `None` once it has been waited for, after which the number may be another's.
    process: Option<libc::pid_t>,
    result: File,
}

impl Child {
    /// Runs `work` in a fork. No other thread of this process may be running.
    pub(in crate::explore::engine) fn start(
        output: Output,
        work: impl FnOnce() -> Bytes,
    ) -> io::Result<Self> {
        let result = memory_file()?;
        let parent = std::process::id();
        // The child would print an unfinished line again.
        _ = io::stdout().flush();
        // SAFETY: the only other thread is the harness's, which waits for the test and holds no lock.
        // `begin_exploration` has seen to that.
        match unsafe { libc::fork() } {
            -1 => Err(io::Error::last_os_error()),
            0 => {
                die_with(parent);
                prepare(output);
                let is_sent = contain(work).is_ok_and(|bytes| send(&bytes, &result));
                // SAFETY: it has no precondition. Nothing may return into the parent's code.
                unsafe { exit_at_once(if is_sent { DONE } else { 1 }) }
            }
            process => Ok(Self { process: Some(process), result }),
        }
    }

    /// Waits for what `work` has returned. The error says what became of the process instead.
    pub(in crate::explore::engine) fn finish(mut self) -> Result<Bytes, String> {
        let process = self.process.expect("it is only waited for once");
        // It is not reaped yet, so that its number still names its group.
        // SAFETY: all zeroes is a valid `siginfo_t`, which is valid to write.
        retry(|| unsafe {
            let mut info = std::mem::zeroed();
            libc::waitid(libc::P_PID, process as u32, &raw mut info, libc::WEXITED | libc::WNOWAIT)
        });
        let status = self.kill();
        if status.signal() == Some(libc::SIGALRM) {
            return Err(LATE_REPORT.to_owned());
        }
        if status.code() != Some(DONE) {
            return Err(format!(
                "the process of a schedule {}, before it could report that schedule\n  \
                 help:      look for code that runs out of memory, corrupts it, or sends a signal",
                describe_end(status)
            ));
        }
        let read = || {
            let mut bytes = vec![0; self.result.metadata()?.len() as usize];
            self.result.read_exact_at(&mut bytes, 0).map(|()| bytes)
        };
        let bytes =
            read().map_err(|error| format!("cannot read the result of a schedule: {error}"))?;
        Ok(bytes.into_iter().map(MaybeUninit::new).collect())
    }

    fn kill(&mut self) -> ExitStatus {
        let mut status = 0;
        if let Some(process) = self.process.take() {
            // SAFETY: the process has not been reaped, so its number names only it and its group.
            unsafe {
                libc::kill(process, libc::SIGKILL);
                libc::kill(-process, libc::SIGKILL);
                retry(|| libc::waitpid(process, &raw mut status, 0));
            }
        }
        ExitStatus::from_raw(status)
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        self.kill();
    }
}

/// Repeats a system call for as long as signals interrupt it.
fn retry(mut call: impl FnMut() -> libc::c_int) {
    while call() == -1 && io::Error::last_os_error().kind() == io::ErrorKind::Interrupted {}
}

/// Sets a new child up. It can run its schedule even if some of this fails.
fn prepare(output: Output) {
    // SAFETY: all zeroes is an empty set of cores, and `core` is within it. The others take plain numbers.
    unsafe {
        // Killing this group also kills the processes that the scenario starts.
        libc::setpgid(0, 0);
        // Only one of its threads runs at a time, and waking one on another core takes far longer.
        let mut cores: libc::cpu_set_t = std::mem::zeroed();
        if let Ok(core @ 0..1024) = usize::try_from(libc::sched_getcpu()) {
            libc::CPU_SET(core, &mut cores);
            libc::sched_setaffinity(0, size_of_val(&cores), &raw const cores);
        }
        // Clearing a huge page, or mapping an arena for each thread, costs more than most schedules.
        libc::prctl(libc::PR_SET_THP_DISABLE, 1_usize, 0_usize, 0_usize, 0_usize);
        libc::mallopt(libc::M_ARENA_MAX, 1);
        let Ok(null) = File::options().read(true).write(true).open("/dev/null") else { return };
        // Schedules cannot share one input. And if this group read from the terminal, the kernel would
        // stop the whole process, which could then never report that it is stuck.
        libc::dup2(null.as_raw_fd(), libc::STDIN_FILENO);
        if output == Output::Dropped {
            libc::dup2(null.as_raw_fd(), libc::STDOUT_FILENO);
            libc::dup2(null.as_raw_fd(), libc::STDERR_FILENO);
        }
    }
}

/// Writes all of `bytes` to `file`, and returns whether that has worked.
fn send(mut bytes: &[MaybeUninit<u8>], file: &File) -> bool {
    while !bytes.is_empty() {
        // SAFETY: the pointer and the length are those of the slice. The kernel copies any bytes.
        let written = unsafe { libc::write(file.as_raw_fd(), bytes.as_ptr().cast(), bytes.len()) };
        let Ok(written @ 1..) = usize::try_from(written) else { return false };
        bytes = &bytes[written..];
    }
    true
}
