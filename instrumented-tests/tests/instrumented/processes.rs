//! What a user sees from outside: a terminal, Ctrl-C, the output of a replay, and the number of cores.
//!
//! Each test starts this executable again, to run that same test. There it plays the user's part.

use crate::{passes, twice};
use relyguar::{Explorer, instrumented_test};
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::fd::{AsRawFd, FromRawFd};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, Stdio};
use std::ptr::{null, null_mut};
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

const AS_USER: &str = "PLAY_THE_USERS_TEST";

/// In the inner run, this runs `users_test`. In the outer one, it gives `check` the command for that.
fn seen_from_outside(users_test: fn(), check: impl FnOnce(&dyn Fn() -> Command)) {
    if std::env::var_os(AS_USER).is_some() {
        return users_test();
    }
    // The process of an instrumented test is given the test's name first.
    let name = std::env::args().nth(1).unwrap();
    check(&|| {
        let mut command = Command::new(std::env::current_exe().unwrap());
        command.args([&name, "--exact", "--nocapture"]).env(AS_USER, "1");
        command.env_remove("RELYGUAR_TERMINAL_IS_INPUT");
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
        command
    });
    // An instrumented test must explore something.
    passes(|| {});
}

/// Gives the command a new terminal as its standard error and its controlling terminal. Returns the
/// other end.
fn attach_terminal(command: &mut Command) -> File {
    let [mut screen, mut device] = [0; 2];
    // SAFETY: `openpty` makes two descriptors that nothing else owns. The closure only makes system calls.
    unsafe {
        assert_eq!(libc::openpty(&raw mut screen, &raw mut device, null_mut(), null(), null()), 0);
        for descriptor in [screen, device] {
            libc::fcntl(descriptor, libc::F_SETFD, libc::FD_CLOEXEC);
        }
        command.stderr(File::from_raw_fd(device)).pre_exec(|| {
            libc::setsid();
            libc::ioctl(libc::STDERR_FILENO, libc::TIOCSCTTY, 0);
            Ok(())
        });
        File::from_raw_fd(screen)
    }
}

/// Whether `source` has something to read, or has been closed, within a minute.
fn becomes_readable(source: &impl AsRawFd) -> bool {
    let mut query = libc::pollfd { fd: source.as_raw_fd(), events: libc::POLLIN, revents: 0 };
    // SAFETY: it is one valid `pollfd`.
    unsafe { libc::poll(&raw mut query, 1, 60_000) == 1 }
}

/// Reads the screen until it has shown `text`.
#[track_caller]
fn await_text(screen: &mut File, text: &str) {
    let mut shown = String::new();
    while !shown.contains(text) {
        let mut bytes = [0; 256];
        let length =
            if becomes_readable(screen) { screen.read(&mut bytes).unwrap_or(0) } else { 0 };
        assert!(length > 0, "`{text}` is not in: {shown}");
        shown += &String::from_utf8_lossy(&bytes[..length]);
    }
}

#[instrumented_test]
fn a_long_pass_shows_its_progress_on_a_terminal() {
    // The explorer does not see this sleep, so it takes real time and no processor's.
    // SAFETY: it has no precondition.
    let slow = || _ = relyguar::explore(|| twice(|| _ = unsafe { libc::usleep(100_000) }));
    seen_from_outside(slow, |command| {
        let mut command = command();
        let mut screen = attach_terminal(&mut command);
        let mut test = command.spawn().unwrap();
        drop(command);
        await_text(&mut screen, " of at most 10000 schedules");
        test.kill().unwrap();
        test.wait().unwrap();
    });
}

#[instrumented_test]
fn a_scenario_finds_its_input_empty_on_a_terminal() {
    let reads = || {
        passes(|| assert_eq!(io::stdin().read(&mut [0]).unwrap(), 0));
        eprintln!("has read nothing");
    };
    seen_from_outside(reads, |command| {
        let mut command = command();
        let mut screen = attach_terminal(&mut command);
        let mut test = command.spawn().unwrap();
        drop(command);
        await_text(&mut screen, "has read nothing");
        assert!(test.wait().unwrap().success());
    });
}

#[instrumented_test]
fn no_process_outlives_ctrl_c() {
    /// Every process of the inner run inherits the writing end of a pipe under this number.
    const PIPE: libc::c_int = 100;
    let never_ends = || {
        // SAFETY: the test has a process of its own, whose other thread only waits.
        unsafe { std::env::set_var("RELYGUAR_PATIENCE", "120") };
        // SAFETY: the pointer and the length are those of a string.
        relyguar::explore(|| unsafe {
            libc::write(PIPE, b"running\n".as_ptr().cast(), 8);
            libc::pause();
        });
    };
    seen_from_outside(never_ends, |command| {
        let (reader, writer) = io::pipe().unwrap();
        let mut command = command();
        let mut screen = attach_terminal(&mut command);
        // SAFETY: the closure only makes system calls.
        unsafe {
            command.pre_exec(move || {
                libc::dup2(writer.as_raw_fd(), PIPE);
                // A shell has its background jobs ignore Ctrl-C.
                libc::signal(libc::SIGINT, libc::SIG_DFL);
                Ok(())
            })
        };
        let mut test = command.spawn().unwrap();
        drop(command);
        assert!(becomes_readable(&reader));
        let mut lines = BufReader::new(&reader).lines();
        assert_eq!(lines.next().unwrap().unwrap(), "running");

        screen.write_all(b"\x03").unwrap();
        assert!(becomes_readable(&reader), "a process still holds the pipe");
        assert!(lines.next().is_none());
        assert_eq!(test.wait().unwrap().signal(), Some(libc::SIGINT));
    });
}

fn loses_an_update() {
    Explorer::new().explore(|| {
        let count = AtomicU32::new(0);
        twice(|| (0..3).for_each(|_| count.store(count.load(SeqCst) + 1, SeqCst)));
        println!("the count is {}", count.load(SeqCst));
        assert_ne!(count.into_inner(), 4);
    });
}

/// The standard output of a run that must fail, and the replay string in its report.
fn output_and_replay(mut command: Command) -> (String, String) {
    let output = command.stdout(Stdio::piped()).stderr(Stdio::piped()).output().unwrap();
    let report = String::from_utf8(output.stderr).unwrap();
    let (_, rest) = report.split_once("RELYGUAR_REPLAY=").unwrap_or_else(|| panic!("{report}"));
    (String::from_utf8(output.stdout).unwrap(), rest.lines().next().unwrap().to_owned())
}

#[instrumented_test]
fn a_search_and_a_replay_print_only_the_output_of_the_schedule_in_the_report() {
    seen_from_outside(loses_an_update, |command| {
        let (searched, replay) = output_and_replay(command());
        let mut again = command();
        again.env("RELYGUAR_REPLAY", &replay);
        let (replayed, same_replay) = output_and_replay(again);
        assert_eq!(same_replay, replay);
        for output in [searched, replayed] {
            let printed = output.lines().filter(|line| line.contains("the count is"));
            assert!(printed.map(|line| line.ends_with("is 4")).eq([true]), "{output}");
        }
    });
}

#[instrumented_test]
fn one_core_finds_the_same_schedule_as_all() {
    seen_from_outside(loses_an_update, |command| {
        let mut on_one_core = command();
        // SAFETY: all zeroes is an empty set of cores, and the closure only makes system calls.
        unsafe {
            on_one_core.pre_exec(|| {
                let mut cores = std::mem::zeroed();
                libc::CPU_SET(libc::sched_getcpu() as usize, &mut cores);
                libc::sched_setaffinity(0, size_of_val(&cores), &raw const cores);
                Ok(())
            })
        };
        assert_eq!(output_and_replay(on_one_core).1, output_and_replay(command()).1);
    });
}
