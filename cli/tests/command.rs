//! The command behaves like cargo, in a workspace that knows nothing of relyguar.

#![cfg(target_os = "linux")]

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::Command;

const LIBRARY: &str = r#"
use std::sync::atomic::{AtomicU16, Ordering::SeqCst};

/// ```
/// assert_eq!(library::count(), 7);
/// ```
#[derives::same]
pub fn count() -> u16 {
    let count = AtomicU16::new(env!("FIRST").parse().unwrap());
    count.fetch_add(2, SeqCst);
    count.fetch_max(count.load(SeqCst) + 4, SeqCst);
    count.into_inner()
}

#[inline(never)]
pub fn add(count: &AtomicU16) {
    count.store(count.load(SeqCst) + 1, SeqCst);
}

#[test]
fn passes() {
    assert!(cfg!(from_config) && count() == 7);
}

#[test]
#[ignore]
fn fails() {
    panic!("as it should");
}
"#;

/// A program that sets the hooks itself, and counts the atomic operations of the library.
const COUNTS_HOOKS: &str = r#"
static mut CALLS: u32 = 0;
extern "C" fn before(_: usize, _: bool) { unsafe { CALLS += 1 } }
extern "C" fn after(_: u64, _: u64) {}
#[repr(C)]
struct Hooks(extern "C" fn(usize, bool), extern "C" fn(u64, u64));
unsafe extern "C" { static mut __relyguar_hooks: *const Hooks; }

fn main() {
    unsafe { (&raw mut __relyguar_hooks).write_volatile(&Hooks(before, after)) };
    library::add(std::hint::black_box(&Default::default()));
    println!("{} calls", unsafe { (&raw const CALLS).read_volatile() });
}
"#;

const MACRO: &str = "use proc_macro::TokenStream;
#[proc_macro_attribute] pub fn same(_: TokenStream, item: TokenStream) -> TokenStream { item }";

struct Project(PathBuf);

struct Outcome {
    code: Option<i32>,
    output: String,
}

impl Project {
    fn new(name: &str) -> Self {
        let name = format!("cargo-relyguar-{name}-{}", std::process::id());
        let project = Self(std::env::temp_dir().join(name));
        let package = |name: &str| format!("[package]\nname = '{name}'\nedition = '2024'\n");
        let workspace = "[dependencies]\nderives.path = 'derives'\n[workspace]\n";
        project.write("Cargo.toml", &(package("library") + workspace));
        project.write("src/lib.rs", LIBRARY);
        project.write("build.rs", r#"fn main() { println!("cargo::rustc-env=FIRST=1") }"#);
        project.write("derives/Cargo.toml", &(package("derives") + "[lib]\nproc-macro = true\n"));
        project.write("derives/src/lib.rs", MACRO);
        project.write(".cargo/config.toml", "build.rustflags = ['--cfg=from_config']\n");
        project
    }

    fn write(&self, path: &str, text: &str) {
        let path = self.0.join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, text).unwrap();
        fs::set_permissions(path, fs::Permissions::from_mode(0o755)).unwrap();
    }

    fn run(&self, program: &str, arguments: &str) -> Outcome {
        let mut command = Command::new(program);
        command.current_dir(&self.0).args(arguments.split(' ')).env("CARGO_TERM_COLOR", "never");
        for setting in ["CARGO_TARGET_DIR", "RUSTFLAGS", "RUSTC_WRAPPER", "RUSTC"] {
            command.env_remove(setting);
        }
        let output = command.output().unwrap();
        let text = [output.stderr, output.stdout].concat();
        Outcome { code: output.status.code(), output: String::from_utf8(text).unwrap() }
    }

    /// Asserts the command's exit code, and that it prints `text`.
    #[track_caller]
    fn expect(&self, arguments: &str, code: i32, text: &str) {
        let outcome = self.run(env!("CARGO_BIN_EXE_cargo-relyguar"), arguments);
        assert!(outcome.code == Some(code) && outcome.output.contains(text), "{}", outcome.output);
    }
}

impl Drop for Project {
    fn drop(&mut self) {
        _ = fs::remove_dir_all(&self.0);
    }
}

#[test]
fn arguments_output_and_exit_code_are_cargos_and_the_ordinary_build_stays_fresh() {
    let project = Project::new("plain");
    assert_eq!(project.run(env!("CARGO"), "test --no-run").code, Some(0));
    project.expect("relyguar test", 0, "count (line 4) ... ok");
    project.expect("relyguar test --lib -- --ignored", 101, "as it should");
    project.expect("relyguar test --no-such-option", 1, "unexpected argument");
    assert!(!project.run(env!("CARGO"), "test --no-run").output.contains("Compiling"));
    assert!(project.0.join("target/relyguar").is_dir());
}

#[test]
fn the_users_wrapper_and_target_directory_are_used_in_a_release_build() {
    let project = Project::new("settings");
    project.write("wrapper", "#!/bin/sh\necho \"$@\" >>\"$0.log\"\nexec \"$@\"\n");
    let settings = "[build]\nrustflags = '--cfg from_config'\nrustc-wrapper = './wrapper'\ntarget-dir = 'out'\n";
    project.write(".cargo/config.toml", settings);
    project.expect("relyguar test --release --lib", 0, "out/relyguar/");
    assert!(fs::read_to_string(project.0.join("wrapper.log")).unwrap().contains("tsan"));
    assert!(!project.0.join("target").exists());
}

/// A test only checks its own crate's instrumentation when it starts, and cargo compiles a dependency
/// differently for link-time optimisation.
#[test]
fn a_dependency_is_instrumented_under_link_time_optimisation() {
    let project = Project::new("lto");
    project.write("tests/relyguar.rs", COUNTS_HOOKS);
    let manifest = fs::read_to_string(project.0.join("Cargo.toml")).unwrap();
    // Optimising the test harness too would take much longer.
    let settings = "[[test]]\nname = 'relyguar'\nharness = false\n[profile.release]\nlto = true\n";
    project.write("Cargo.toml", &(manifest + settings));
    project.expect("relyguar test --release --test relyguar", 0, "2 calls");
}

#[test]
fn a_compiler_that_does_not_instrument_is_refused() {
    let project = Project::new("compiler");
    let drops_passes = "#!/bin/sh\nfor a; do shift; case $a in -Cpasses=*) ;; *) set -- \"$@\" \"$a\";; esac; done\n";
    project.write("compiler", &format!("{drops_passes}exec rustc \"$@\"\n"));
    project.write(".cargo/config.toml", "build.rustc = './compiler'\n");
    project.expect("relyguar test", 101, "this compiler does not instrument atomic operations");
}

#[test]
fn help_explains_the_command() {
    let project = Project::new("help");
    project.expect("relyguar --help", 0, "#[relyguar::instrumented_test]");
    project.expect("relyguar test --help", 0, "takes the arguments of `cargo test`");
    project.expect("relyguar build", 101, "no such command: `build`");
}
