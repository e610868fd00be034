//! Starts the process of a test, and passes on what it prints and how it ends.

use super::system::{describe_end, die_with, memory_file};
use super::test::{CHANNELS, PANICKED, PASSED};
use crate::explore::progress::TERMINAL_IS_INPUT;
use std::io::{self, BufRead, BufReader, IsTerminal, Read, Seek};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::process::CommandExt;
use std::panic::resume_unwind;
use std::process::{Command, ExitStatus, Stdio};
use std::sync::mpsc;
use std::time::Duration;

/// How long output may go on after the process has ended. One that it has started may keep the pipes open.
const LATE_OUTPUT: Duration = Duration::from_secs(2);

/// Runs the test `name` in a process of its own, and panics if that does.
pub(super) fn run(name: &str) {
    let (verdict, status) = run_process(name)
        .unwrap_or_else(|error| panic!("cannot run `{name}` in a process of its own: {error}"));
    match verdict.strip_prefix(PANICKED) {
        // The process has printed the message already.
        Some(message) => resume_unwind(Box::new(message.to_owned())),
        None => assert!(
            verdict == PASSED,
            "the process of `{name}` {}, outside any scenario",
            describe_end(status)
        ),
    }
}

/// Returns what the process has written as its verdict.
fn run_process(name: &str) -> io::Result<(String, ExitStatus)> {
    let mut verdict = memory_file()?;
    let (output, output_end) = io::pipe()?;
    let parent = std::process::id();
    let inherited = [output_end.as_raw_fd(), verdict.as_raw_fd()];

    let mut command = Command::new(std::env::current_exe()?);
    command.args([name, "--exact", "--include-ignored", "--nocapture", "--test-threads=1"]);
    command.env(CHANNELS, format!("{parent} {} {}", inherited[0], inherited[1]));
    command.stdout(Stdio::null()).stderr(Stdio::piped());
    if io::stderr().is_terminal() {
        command.stdin(io::stderr().as_fd().try_clone_to_owned()?).env(TERMINAL_IS_INPUT, "1");
    }
    // SAFETY: the closure only makes system calls, with plain numbers.
    unsafe {
        command.pre_exec(move || {
            die_with(parent);
            // A replay should find each `static` where the search did. A container may refuse this.
            libc::personality(libc::ADDR_NO_RANDOMIZE as libc::c_ulong);
            for descriptor in inherited {
                libc::fcntl(descriptor, libc::F_SETFD, 0);
            }
            Ok(())
        });
    }
    let mut child = command.spawn()?;
    drop(output_end);

    // Only these macros are captured by the harness, and a new thread inherits the capture.
    let (running, ended) = mpsc::channel::<()>();
    forward(output, running.clone(), |line| print!("{line}"));
    forward(child.stderr.take().expect("it is piped"), running, |line| eprint!("{line}"));
    let status = child.wait()?;
    // Nothing is ever sent: this returns once both threads have dropped their senders.
    _ = ended.recv_timeout(LATE_OUTPUT);
    verdict.rewind()?;
    Ok((io::read_to_string(verdict)?, status))
}

/// Prints each line of `pipe` from a new thread, which drops `running` at the end.
fn forward(pipe: impl Read + Send + 'static, running: mpsc::Sender<()>, print: fn(&str)) {
    std::thread::spawn(move || {
        let _running = running;
        let mut pipe = BufReader::new(pipe);
        let mut line = Vec::new();
        while pipe.read_until(b'\n', &mut line).is_ok_and(|length| length > 0) {
            print(&String::from_utf8_lossy(&line));
            line.clear();
        }
    });
}
