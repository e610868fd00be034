//! Runs a test again in a process of its own, if it needs its own settings, reads what is printed, or
//! takes the process down.

use std::process::{Command, ExitStatus};

const MARKER: &str = "IN_CHILD";

/// How a child process ended, and what it printed.
pub struct Child {
    pub status: ExitStatus,
    pub stdout: String,
    pub stderr: String,
}

impl Child {
    /// Runs only the calling test in a child process, with these environment variables. Call it on
    /// the test's own thread, which the harness names after the test.
    pub fn run(variables: &[(&str, &str)]) -> Self {
        Self::run_with(&["--nocapture"], variables)
    }

    /// As [`Child::run`], but the harness captures the test's output, as it does by default.
    pub fn run_captured(variables: &[(&str, &str)]) -> Self {
        Self::run_with(&[], variables)
    }

    fn run_with(options: &[&str], variables: &[(&str, &str)]) -> Self {
        let thread = std::thread::current();
        let test = thread.name().expect("a test's own thread");
        let output = Command::new(std::env::current_exe().unwrap())
            .args(["--exact", test])
            .args(options)
            .env(MARKER, "1")
            .envs(variables.iter().copied())
            .output()
            .unwrap();
        Self {
            status: output.status,
            stdout: String::from_utf8_lossy(&output.stdout).into_owned(),
            stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
        }
    }

    /// A child that finds no test of that name succeeds too, so this looks for the count.
    #[track_caller]
    pub fn assert_passed(&self) {
        assert!(self.stdout.contains(" 1 passed"), "{}{}", self.stdout, self.stderr);
    }
}

/// Whether [`Child::run`] started this process.
pub fn is_child() -> bool {
    std::env::var_os(MARKER).is_some()
}
