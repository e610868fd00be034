//! Adds flags to the compilers that cargo runs.

use crate::arguments::{codegen_option, expand_files, extract, is_option, value};
use crate::support::{self, FRAME_POINTERS, INSTRUMENT};
use crate::{Result, process};
use std::env;
use std::ffi::{OsStr, OsString};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// The variables through which the command tells its other roles what is in a [`Wrapper`].
const DIRECTORY: &str = "CARGO_RELYGUAR_DIRECTORY";
const USERS_WRAPPER: &str = "CARGO_RELYGUAR_RUSTC_WRAPPER";
const RUSTDOC: &str = "CARGO_RELYGUAR_RUSTDOC";

/// A name that changes with anything that could change what is built. Cargo does not know that a
/// wrapper adds flags, and would keep what another version of this command has left.
pub(crate) fn fingerprint() -> String {
    let mut hasher = DefaultHasher::new();
    (INSTRUMENT, support::ATOMICS, include_str!("wrapper.rs")).hash(&mut hasher);
    format!("{VERSION}-{:08x}", hasher.finish() as u32)
}

pub(crate) struct Wrapper {
    /// The target directory of the instrumented build.
    pub(crate) directory: PathBuf,
    /// The user's own wrapper of rustc.
    pub(crate) users_wrapper: Option<OsString>,
    pub(crate) rustdoc: OsString,
}

impl Wrapper {
    pub(crate) fn from_environment() -> Option<Self> {
        Some(Self {
            directory: env::var_os(DIRECTORY)?.into(),
            users_wrapper: env::var_os(USERS_WRAPPER).filter(|path| !path.is_empty()),
            rustdoc: env::var_os(RUSTDOC)?,
        })
    }

    /// Has `cargo` run its compilers through `executable`, which is this program.
    pub(crate) fn install(&self, cargo: &mut Command, executable: &Path) {
        cargo.env("RUSTC_WRAPPER", executable).env("RUSTDOC", executable);
        cargo.env(DIRECTORY, &self.directory).env(RUSTDOC, &self.rustdoc);
        cargo.env(USERS_WRAPPER, self.users_wrapper.as_deref().unwrap_or_default());
    }

    /// `line` is the compiler and its arguments. The wrapper for workspace members may come first.
    pub(crate) fn rustc(&self, line: &[OsString]) -> Result<ExitCode> {
        let mut words = self.users_wrapper.iter().chain(line);
        let mut command = Command::new(words.next().expect("the line is not empty"));
        command.args(words);

        // A test may run cargo itself. That build inherits the wrapper, and must stay ordinary.
        let arguments = expand_files(line);
        let output = value(&arguments, "--out-dir");
        if output.is_some_and(|output| Path::new(&output).starts_with(&self.directory)) {
            let programs = arguments.iter().take(2).take_while(|word| !is_option(word));
            let rustc = programs.filter(|word| !word.as_encoded_bytes().ends_with(b".rs")).last();
            let rustc = rustc.unwrap_or(&line[0]);
            let target = value(&arguments, "--target");
            let object = support::prepare(&self.directory, rustc, target.as_deref())?;
            command.args(flags(&arguments, &Package::from_environment())?).arg(link_with(&object));
        }
        process::replace_with(&mut command)
    }

    /// A doctest is not instrumented, but the libraries that it is linked with are.
    pub(crate) fn rustdoc(&self, line: &[OsString]) -> Result<ExitCode> {
        let mut command = Command::new(&self.rustdoc);
        command.args(line);
        let arguments = expand_files(line);
        let is_ours = |path: &OsString| {
            let path = path.to_str().and_then(|path| path.strip_prefix("dependency="));
            path.is_some_and(|path| Path::new(path).starts_with(&self.directory))
        };
        if extract(&arguments, "-L").0.iter().any(is_ours) {
            let target = value(&arguments, "--target");
            command.arg(link_with(&support::object_path(&self.directory, target.as_deref())));
        }
        process::replace_with(&mut command)
    }
}

fn link_with(object: &Path) -> OsString {
    [OsStr::new("-Clink-arg="), object.as_os_str()].into_iter().collect()
}

/// The package that the crate which is being compiled belongs to.
struct Package {
    name: String,
    version: String,
}

impl Package {
    fn from_environment() -> Self {
        Self {
            name: env::var("CARGO_PKG_NAME").unwrap_or_default(),
            version: env::var("CARGO_PKG_VERSION").unwrap_or_default(),
        }
    }
}

/// The flags to add for one crate.
fn flags(arguments: &[OsString], package: &Package) -> Result<Vec<&'static str>> {
    let name = value(arguments, "--crate-name").unwrap_or_default();
    let name = name.to_string_lossy();
    let crate_type = value(arguments, "--crate-type").unwrap_or_default();
    // The crate's name alone would not do: a user may well call a test `tests/relyguar.rs`.
    match (&*package.name, &*name) {
        ("relyguar", "relyguar") => return library_flags(arguments, &package.version),
        ("relyguar-macros", "relyguar_macros") => return Ok(vec!["--cfg=relyguar_instrumented"]),
        _ => {}
    }
    if crate_type == "proc-macro" || (crate_type == "bin" && name.starts_with("build_script_")) {
        return Ok(Vec::new());
    }

    let mut flags = INSTRUMENT.to_vec();
    // Reports need each frame's place and whole name, from within the executable.
    flags.extend([FRAME_POINTERS, "-Cstrip=none", "-Csplit-debuginfo=off"]);
    if !matches!(codegen_option(arguments, "debuginfo").as_deref(), Some("2" | "full")) {
        flags.push("-Cdebuginfo=1");
    }
    // By default rustc optimises a crate once more, after it has been instrumented. That turns some calls
    // of the hooks into jumps, and a report then lacks the line that has made them.
    if ["lto", "linker-plugin-lto"].iter().all(|name| codegen_option(arguments, name).is_none()) {
        flags.push("-Clto=off");
    }
    Ok(flags)
}

/// relyguar itself is not instrumented, and is optimised in every profile.
///
/// That makes schedules several times faster, but it is also needed for soundness. Below level 2, a
/// crate lends its instances of generic functions, such as `atomic_load::<u32>`, to the crates that
/// depend on it. Those would then silently use uninstrumented atomics.
fn library_flags(arguments: &[OsString], version: &str) -> Result<Vec<&'static str>> {
    if version != VERSION {
        return Err(format!(
            "this project uses relyguar {version}, and `cargo relyguar` is version {VERSION}\n  \
             help: the two must be the same: `cargo install cargo-relyguar --version {version}`"
        ));
    }
    let mut flags = vec!["--cfg=relyguar_instrumented", "-Copt-level=2", FRAME_POINTERS];
    // No report shows its frames, and describing optimised code is slow.
    flags.push("-Cdebuginfo=0");
    // Cargo leaves this out where it follows from the level that has just been replaced.
    let is_unoptimised = codegen_option(arguments, "opt-level").is_none_or(|level| level == "0");
    if is_unoptimised && codegen_option(arguments, "debug-assertions").is_none() {
        flags.push("-Cdebug-assertions=on");
    }
    Ok(flags)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::arguments::words;

    fn package(name: &str, version: &str) -> Package {
        Package { name: name.to_owned(), version: version.to_owned() }
    }

    fn added(line: &str) -> Vec<&'static str> {
        flags(&words(line), &package("relyguar", VERSION)).unwrap()
    }

    #[test]
    fn a_users_crate_is_instrumented_whatever_its_name() {
        for name in ["relyguar", "relyguar_macros", "build_script_tools"] {
            let line = words(&format!("--crate-name {name} --test"));
            assert!(flags(&line, &package("theirs", "3.0.0")).unwrap().contains(&INSTRUMENT[0]));
        }
    }

    #[test]
    fn what_only_runs_during_the_build_is_left_alone() {
        assert!(added("--crate-name tokio --crate-type lib").contains(&INSTRUMENT[0]));
        assert_eq!(added("--crate-name serde_derive --crate-type proc-macro"), [""; 0]);
        assert_eq!(added("--crate-name build_script_build --crate-type bin"), [""; 0]);
    }

    #[test]
    fn link_time_optimisation_is_off_unless_the_profile_asks_for_it() {
        assert!(added("--crate-name a -C opt-level=3").contains(&"-Clto=off"));
        assert!(!added("--crate-name a -C lto=fat").contains(&"-Clto=off"));
        assert!(!added("--crate-name a -C linker-plugin-lto").contains(&"-Clto=off"));
    }

    #[test]
    fn full_debug_information_is_kept() {
        assert!(added("--crate-name a -C debuginfo=0").contains(&"-Cdebuginfo=1"));
        assert!(!added("--crate-name a -C debuginfo=2").contains(&"-Cdebuginfo=1"));
    }

    #[test]
    fn optimising_the_library_does_not_change_its_debug_assertions() {
        let turns_them_on = |line| added(line).contains(&"-Cdebug-assertions=on");
        assert!(turns_them_on("--crate-name relyguar"));
        assert!(!turns_them_on("--crate-name relyguar -C debug-assertions=off"));
        assert!(!turns_them_on("--crate-name relyguar -C opt-level=3"));
    }

    #[test]
    fn a_library_of_another_version_is_refused() {
        let error =
            flags(&words("--crate-name relyguar"), &package("relyguar", "99.0.0")).unwrap_err();
        assert!(error.contains("cargo install cargo-relyguar --version 99.0.0"), "{error}");
    }
}
