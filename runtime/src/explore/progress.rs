//! A line on the terminal that says how far a long run has got. It bypasses a test's capture.

use std::fmt::Display;
use std::io::{IsTerminal, Write};
use std::time::{Duration, Instant};

/// How long a run must be before it shows its progress, and how long each line stays.
const QUIET: Duration = Duration::from_secs(2);
const REFRESH: Duration = Duration::from_millis(250);

/// Erases from the cursor, which is always left at the start of the line.
const ERASE: &str = "\x1b[K";

/// The user's terminal, if there is one.
pub(crate) fn terminal() -> Option<Box<dyn Write>> {
    // The process of an instrumented test writes to a pipe, and is lent the terminal as its input.
    #[cfg(relyguar_instrumented)]
    if std::env::var_os(TERMINAL_IS_INPUT).is_some() {
        let input = std::os::fd::AsFd::as_fd(&std::io::stdin()).try_clone_to_owned().ok()?;
        return Some(Box::new(std::fs::File::from(input)));
    }
    let stderr = std::io::stderr();
    stderr.is_terminal().then(|| Box::new(stderr) as Box<dyn Write>)
}

#[cfg(relyguar_instrumented)]
pub(crate) const TERMINAL_IS_INPUT: &str = "RELYGUAR_TERMINAL_IS_INPUT";

/// The line, which is erased when this is dropped.
pub(crate) struct Progress<W: Write> {
    terminal: Option<W>,
    /// When the line may next be written.
    next: Instant,
    is_shown: bool,
}

impl<W: Write> Progress<W> {
    pub(crate) fn new(terminal: Option<W>, start: Instant) -> Self {
        Self { terminal, next: start + QUIET, is_shown: false }
    }

    pub(crate) fn show(&mut self, now: Instant, line: impl Display) {
        if let Some(terminal) = &mut self.terminal
            && now >= self.next
        {
            self.next = now + REFRESH;
            self.is_shown = true;
            _ = write!(terminal, "\r{ERASE}relyguar: {line}\r");
        }
    }
}

impl<W: Write> Drop for Progress<W> {
    fn drop(&mut self) {
        if let Some(terminal) = &mut self.terminal
            && self.is_shown
        {
            _ = write!(terminal, "{ERASE}");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What is written if scenarios of ten schedules end after these many milliseconds.
    fn written(ends: &[u64]) -> String {
        let mut screen = Vec::new();
        let start = Instant::now();
        let mut progress = Progress::new(Some(&mut screen), start);
        for (&end, count) in ends.iter().zip(1..) {
            let line = format!("{count} of at most 9 scenarios, {count}0 schedules");
            progress.show(start + Duration::from_millis(end), line);
        }
        drop(progress);
        String::from_utf8(screen).unwrap()
    }

    #[test]
    fn a_short_run_writes_nothing() {
        assert_eq!(written(&[0, 1999]), "");
    }

    #[test]
    fn a_long_run_rewrites_one_line_now_and_then_and_erases_it() {
        assert_eq!(
            written(&[1999, 2000, 2249, 2250]),
            "\r\x1b[Krelyguar: 2 of at most 9 scenarios, 20 schedules\r\
             \r\x1b[Krelyguar: 4 of at most 9 scenarios, 40 schedules\r\x1b[K"
        );
    }
}
