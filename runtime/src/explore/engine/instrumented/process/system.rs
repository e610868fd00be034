//! What both kinds of child need of the system.

use std::fs::File;
use std::io;
use std::os::fd::FromRawFd;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

/// A file in memory, in which a child leaves its result. Unlike a pipe, it never makes the child wait.
pub(super) fn memory_file() -> io::Result<File> {
    // SAFETY: the name is a C string.
    let descriptor = unsafe { libc::memfd_create(c"relyguar".as_ptr(), libc::MFD_CLOEXEC) };
    if descriptor < 0 {
        return Err(io::Error::last_os_error());
    }
    // SAFETY: the descriptor is new, and nothing else owns it.
    Ok(unsafe { File::from_raw_fd(descriptor) })
}

/// To be called by a new child of `parent`. It may be called between a fork and an exec.
pub(super) fn die_with(parent: u32) {
    // SAFETY: neither has a precondition.
    unsafe {
        libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL as libc::c_ulong);
        // The parent may have ended before that.
        if std::os::unix::process::parent_id() != parent {
            libc::raise(libc::SIGKILL);
        }
    }
}

/// Completes "the process ...".
pub(super) fn describe_end(status: ExitStatus) -> String {
    match status.signal() {
        Some(_) => format!("was killed by {status}"),
        None => format!("ended with {status}"),
    }
}

/// Whether a debugger is attached, and `RELYGUAR_REPLAY` names the one schedule to run.
pub(super) fn is_debugged() -> bool {
    let is_traced = |status: String| {
        let mut tracers = status.lines().filter_map(|line| line.strip_prefix("TracerPid:"));
        tracers.any(|tracer| tracer.trim() != "0")
    };
    std::env::var_os("RELYGUAR_REPLAY").is_some_and(|text| !text.is_empty())
        && std::fs::read_to_string("/proc/self/status").is_ok_and(is_traced)
}
