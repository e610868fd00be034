//! The user's command.

use crate::arguments::{extract, value};
use crate::wrapper::{self, Wrapper};
use crate::{Result, process, support};
use cargo_config2::Config;
use std::env;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

const HELP: &str = "\
Runs a project's tests, and also those marked #[relyguar::instrumented_test]

Usage: cargo relyguar test [OPTIONS] [TESTNAME] [-- [ARGS]...]

It takes the arguments of `cargo test`: see `cargo test --help`.

An instrumented test explores the thread schedules of code as it is: std's locks and
threads, parking_lot, a real tokio runtime, and any crate that uses them. For that, every
atomic operation is compiled into a call to the explorer. The build has a directory of its
own, under target/relyguar. It needs Linux, and the same version of the relyguar library.

    #[relyguar::instrumented_test]
    fn my_test() {
        relyguar::explore(|| { /* start threads, and assert */ });
    }

Environment:
  RELYGUAR_REPLAY    Runs only the schedule that a failure printed
  RELYGUAR_PATIENCE  The seconds after which a thread that makes no step is stuck [default: 10]

Options:
  -h, --help     Print help
  -V, --version  Print version";

/// `arguments` are those after `cargo relyguar`.
pub(crate) fn run(arguments: &[OsString]) -> Result<ExitCode> {
    let separator = arguments.iter().position(|argument| argument == "--");
    let (own, harness) = arguments.split_at(separator.unwrap_or(arguments.len()));
    let asks_for_help = own.iter().any(|argument| argument == "-h" || argument == "--help");
    match own.first().map(|first| first.to_string_lossy()).as_deref() {
        _ if asks_for_help => println!("{HELP}"),
        None | Some("help") => println!("{HELP}"),
        Some("-V" | "--version") => println!("cargo-relyguar {}", env!("CARGO_PKG_VERSION")),
        Some("test" | "t") => return test(&own[1..], harness),
        Some(other) => {
            return Err(format!("no such command: `{other}`\n  help: run `cargo relyguar test`"));
        }
    }
    Ok(ExitCode::SUCCESS)
}

/// `harness` is empty, or starts with `--`.
fn test(options: &[OsString], harness: &[OsString]) -> Result<ExitCode> {
    if !cfg!(target_os = "linux") {
        return Err(support::unsupported(env::consts::OS));
    }
    let config =
        Config::load().map_err(|error| format!("cannot read cargo's settings: {error}"))?;
    let executable =
        env::current_exe().map_err(|error| format!("cannot find this program: {error}"))?;
    let (mut directories, options) = extract(options, "--target-dir");
    let target = match directories.pop().map(PathBuf::from).or(config.build.target_dir.clone()) {
        Some(target) => std::path::absolute(target).map_err(|error| error.to_string())?,
        None => workspace_root(&options)?.join("target"),
    };
    let directory = target.join("relyguar").join(wrapper::fingerprint());

    let mut cargo = cargo();
    cargo.arg("test").args(&options).arg("--target-dir").arg(&directory);
    // A `build-dir` of the user's would otherwise hold the results of both kinds of build.
    cargo.arg("--config").arg(format!("build.build-dir={:?}", directory.to_string_lossy()));
    cargo.args(harness);
    // If a test runs this command, cargo's settings name this program in place of the user's.
    let wrapper = match Wrapper::from_environment() {
        Some(outer) => Wrapper { directory, ..outer },
        None => Wrapper {
            directory,
            users_wrapper: config.build.rustc_wrapper.map(OsString::from),
            rustdoc: config.build.rustdoc.map_or_else(|| "rustdoc".into(), OsString::from),
        },
    };
    wrapper.install(&mut cargo, &executable);
    process::replace_with(&mut cargo)
}

fn cargo() -> Command {
    Command::new(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()))
}

fn workspace_root(options: &[OsString]) -> Result<PathBuf> {
    let mut cargo = cargo();
    cargo.args(["locate-project", "--workspace", "--message-format=plain"]);
    if let Some(manifest) = value(options, "--manifest-path") {
        cargo.arg("--manifest-path").arg(manifest);
    }
    let manifest = process::output(&mut cargo)?;
    Ok(Path::new(manifest.trim_end()).with_file_name(""))
}
