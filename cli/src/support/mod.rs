//! Checks the compiler, and builds the object that every program is linked with.
//!
//! `atomics.rs` and `probe.rs` in this folder are not modules of this crate. They are compiled on the user's
//! machine, by the compiler of the build.

use crate::{Result, process};
use std::ffi::OsStr;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

pub(crate) const ATOMICS: &str = include_str!("atomics.rs");
const PROBE: &str = include_str!("probe.rs");

/// The flags that turn atomic operations into calls.
///
/// LLVM's ThreadSanitizer pass does that, and leaves all else alone in a function that lacks the
/// sanitizer's attribute. It passes over `fetch_min` and `fetch_max`. So those are then expanded into
/// compare-and-swap loops, and the pass runs again.
pub(crate) const INSTRUMENT: [&str; 3] = [
    "-Cpasses=function(tsan) function(atomic-expand) function(tsan)",
    "-Cllvm-args=-tsan-instrument-func-entry-exit=0",
    "-Cllvm-args=-tsan-instrument-memintrinsics=0",
];

/// The explorer tells places apart by walking the stack.
pub(crate) const FRAME_POINTERS: &str = "-Cforce-frame-pointers=yes";

/// Where the object for `target` is kept. `None` is the host.
pub(crate) fn object_path(directory: &Path, target: Option<&OsStr>) -> PathBuf {
    let name = target.and_then(|target| Path::new(target).file_name()).unwrap_or("host".as_ref());
    directory.join("support").join(name).join("atomics.o")
}

/// Makes sure that the object for `target` exists, and returns its path.
pub(crate) fn prepare(directory: &Path, rustc: &OsStr, target: Option<&OsStr>) -> Result<PathBuf> {
    let object = object_path(directory, target);
    if object.exists() {
        return Ok(object);
    }
    let folder = object.parent().expect("it is in a folder");
    let cannot_write = |error| format!("cannot write to {}: {error}", folder.display());
    fs::create_dir_all(folder).map_err(cannot_write)?;
    // Cargo starts several compilers at once.
    let lock = File::create(folder.join("lock")).map_err(cannot_write)?;
    lock.lock().map_err(cannot_write)?;
    if !object.exists() {
        let compiler = Compiler { rustc, target, folder };
        check_platform(&process::output(compiler.command().args(["--print", "cfg"]))?)?;
        compiler.check_instrumentation()?;
        let flags = [FRAME_POINTERS, "-Cforce-unwind-tables=yes"];
        fs::rename(compiler.compile("shim", ATOMICS, &flags)?, &object).map_err(cannot_write)?;
    }
    Ok(object)
}

/// `cfg` is what rustc prints about a target.
fn check_platform(cfg: &str) -> Result<()> {
    let value = |key: &str| {
        let quoted = cfg.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix('='));
        quoted.unwrap_or_default().trim_matches('"')
    };
    match (value("target_os"), value("target_env"), value("target_arch")) {
        ("linux", "gnu", "x86_64" | "aarch64") => Ok(()),
        (system, library, processor) => {
            Err(unsupported(&format!("{processor} {system} {library}")))
        }
    }
}

pub(crate) fn unsupported(platform: &str) -> String {
    format!(
        "`cargo relyguar test` needs Linux with glibc, on x86-64 or AArch64, and this is {}\n  \
         help: run it in a container; `cargo test` runs all other tests here",
        platform.trim()
    )
}

struct Compiler<'a> {
    rustc: &'a OsStr,
    target: Option<&'a OsStr>,
    folder: &'a Path,
}

impl Compiler<'_> {
    fn command(&self) -> Command {
        let mut command = Command::new(self.rustc);
        if let Some(target) = self.target {
            command.arg("--target").arg(target);
        }
        command
    }

    /// Returns the path of the object.
    fn compile(&self, name: &str, source: &str, flags: &[&str]) -> Result<PathBuf> {
        let path = self.folder.join(name).with_extension("rs");
        fs::write(&path, source)
            .map_err(|error| format!("cannot write {}: {error}", path.display()))?;
        let object = path.with_extension("o");
        let mut command = self.command();
        command.args(["--edition=2024", "--crate-type=lib", "--emit=obj", "--cap-lints=allow"]);
        command.args(["-Copt-level=2", "-Cpanic=abort", "-Ccodegen-units=1"]).args(flags);
        process::output(command.arg(&path).arg("-o").arg(&object))?;
        Ok(object)
    }

    fn check_instrumentation(&self) -> Result<()> {
        let complaint = |reason: &str| {
            format!(
                "this compiler does not instrument atomic operations, so no test could be trusted: \
                 {reason}\n  help: use a release of rustc with its own LLVM, as rustup installs it"
            )
        };
        let path = self.compile("probe", PROBE, &INSTRUMENT).map_err(|error| complaint(&error))?;
        let object = fs::read(path).map_err(|error| complaint(&error.to_string()))?;
        for operation in ["load", "store", "fetch_add", "compare_exchange"] {
            let symbol = format!("__tsan_atomic32_{operation}");
            if !object.windows(symbol.len()).any(|bytes| bytes == symbol.as_bytes()) {
                return Err(complaint(&format!("it has left `{operation}` as it was")));
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cfg(processor: &str, system: &str, library: &str) -> String {
        format!("unix\ntarget_arch={processor:?}\ntarget_env={library:?}\ntarget_os={system:?}\n")
    }

    #[test]
    fn only_linux_with_glibc_is_accepted() {
        assert_eq!(check_platform(&cfg("x86_64", "linux", "gnu")), Ok(()));
        let musl = check_platform(&cfg("x86_64", "linux", "musl")).unwrap_err();
        assert!(musl.contains("this is x86_64 linux musl\n"), "{musl}");
        let mac = check_platform(&cfg("aarch64", "macos", "")).unwrap_err();
        assert!(mac.contains("needs Linux") && mac.contains("aarch64 macos\n"), "{mac}");
    }
}
