//! Runs other programs.

use crate::Result;
use std::process::{Command, ExitCode};

/// Runs `command` in place of this process, so that it gets the signals and sets the exit code.
/// Returns only if it cannot be started.
pub(crate) fn replace_with(command: &mut Command) -> Result<ExitCode> {
    #[cfg(unix)]
    let error = std::os::unix::process::CommandExt::exec(command);
    #[cfg(not(unix))]
    let error = std::io::Error::from(std::io::ErrorKind::Unsupported);
    Err(cannot_run(command, &error))
}

/// What `command` prints. If it fails, the error is what it has printed about that.
pub(crate) fn output(command: &mut Command) -> Result<String> {
    let output = command.output().map_err(|error| cannot_run(command, &error))?;
    if output.status.success() {
        return Ok(String::from_utf8_lossy(&output.stdout).into_owned());
    }
    let complaint = String::from_utf8_lossy(&output.stderr);
    Err(complaint.trim().trim_start_matches("error: ").to_owned())
}

fn cannot_run(command: &Command, error: &std::io::Error) -> String {
    format!("cannot run `{}`: {error}", command.get_program().display())
}
