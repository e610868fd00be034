//! The measurements that need another run of cargo.

use crate::harness::{quartiles, time};
use std::path::{Path, PathBuf};
use std::process::Command;

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

fn scratch(name: &str) -> PathBuf {
    root().join("target").join(name)
}

fn cargo(arguments: &[&str], target: &Path) {
    let mut command = Command::new(env!("CARGO"));
    command.current_dir(root()).env("CARGO_TARGET_DIR", target).args(arguments);
    assert!(command.status().unwrap().success());
}

/// The explorer turns checks on everywhere, so it gets a build of its own.
pub fn explorer() {
    let arguments = [
        "run",
        "--quiet",
        "--release",
        "-p",
        "relyguar-bench",
        "--features",
        "explore",
        "--",
        "explorer",
    ];
    cargo(&arguments, &scratch("bench-explorer"));
}

/// Times the build of `bench/instrumented` with `cargo test` and with `cargo relyguar test`, and then runs
/// the measurements in it.
pub fn instrumented() {
    let target = scratch("bench-instrumented");
    let command = ["run", "--quiet", "-p", "cargo-relyguar", "--"];
    let test = ["test", "--quiet", "-p", "relyguar-instrumented-tests", "--test", "measure"];
    let source = std::fs::File::open(root().join("bench/instrumented/measure.rs")).unwrap();
    cargo(&[&command[..], &["--version"]].concat(), &target);
    for (name, prefix) in [("cargo test", &[][..]), ("cargo relyguar test", &command)] {
        let time_build = || {
            let before = children_cpu_time();
            cargo(&[prefix, &test, &["--no-run"]].concat(), &target);
            children_cpu_time() - before
        };
        let clean = time_build();
        source.set_modified(std::time::SystemTime::now()).unwrap();
        let again = time_build();
        println!(
            "{name}: {clean:.0} s of CPU time to build, and {again:.1} s once the test is touched"
        );
    }
    cargo(&[&command[..], &test, &["--", "--nocapture", "--test-threads=1"]].concat(), &target);
    std::fs::remove_dir_all(target).unwrap();
}

/// Builds this program without optimisation, and returns its path.
pub fn debug_build() -> PathBuf {
    let target = scratch("bench-debug");
    cargo(&["build", "--quiet", "-p", "relyguar-bench"], &target);
    target.join("debug").join("relyguar-bench")
}

fn time_to_build(profile: &str) -> f64 {
    let target = scratch("bench-build");
    let seconds =
        time(|| cargo(&["build", "--quiet", "--profile", profile, "-p", "relyguar"], &target))
            .wall
            .as_secs_f64();
    std::fs::remove_dir_all(target).unwrap();
    seconds
}

pub fn clean_build() {
    for profile in ["dev", "release"] {
        let [_, median, _] = quartiles((0..3).map(|_| time_to_build(profile)));
        println!("{profile}: {median:.1} s for relyguar and its default dependencies");
    }
    contracts();
}

/// A program of fifty operations, with four clauses each or with none.
fn program(has_contracts: bool) -> String {
    const FIELDS: [(&str, &str); 5] =
        [("a", "u64"), ("b", "u32"), ("c", "usize"), ("d", "i64"), ("e", "u16")];
    let (mut operations, mut calls) = (String::new(), String::new());
    for index in 0..50 {
        let (field, ty) = FIELDS[index % FIELDS.len()];
        if has_contracts {
            operations += &format!(
                "#[requires(|s| s.{field} < {ty}::MAX - {index})]
                #[rely(|s| s.{field} >= old(s.{field}))]
                #[guar(|s| s.log.len() >= old(s.log.len()))]
                #[ensures(|s| s.{field} == old(s.{field}) + n)]\n"
            );
        }
        operations += &format!(
            "fn add{index}(&self, n: {ty}) -> {ty} {{
                with!(self, |s| {{ s.{field} += n; s.log.push({index}); s.{field} }})
            }}\n"
        );
        calls += &format!("black_box(counters.add{index}(black_box(1)));\n");
    }
    let fields = FIELDS.map(|(field, ty)| format!("{field}: {ty}")).join(", ");
    format!(
        "use relyguar::prelude::*;
        use std::hint::black_box;
        #[resource]
        #[derive(Default)]
        struct Counters {{ {fields}, log: Vec<u8> }}
        impl Counters {{ {operations} }}
        fn main() {{ let counters = Counters::default(); {calls} }}"
    )
}

/// The user and system time of this process's finished children, in seconds.
fn children_cpu_time() -> f64 {
    // SAFETY: zeroes are a valid `rusage`, and the pointer is to a live one.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        assert_eq!(libc::getrusage(libc::RUSAGE_CHILDREN, &raw mut usage), 0);
        usage
    };
    [usage.ru_utime, usage.ru_stime].iter().map(|t| t.tv_sec as f64 + t.tv_usec as f64 / 1e6).sum()
}

/// What contracts add to the compiler's CPU time, with relyguar itself already built.
fn contracts() {
    const ROUNDS: usize = 9;
    let target = scratch("bench-contracts");
    for (profile, directory, flag, limit) in
        [("dev", "debug", "-Cdebuginfo=2", 3.0), ("release", "release", "-Copt-level=3", 1.5)]
    {
        cargo(&["build", "--quiet", "--profile", profile, "-p", "relyguar"], &target);
        let compile = |has_contracts| {
            std::fs::write(target.join("program.rs"), program(has_contracts)).unwrap();
            let mut rustc = Command::new(std::env::var_os("RUSTC").unwrap_or("rustc".into()));
            rustc.current_dir(&target).args(["--edition=2024", flag, "program.rs"]);
            rustc.arg(format!("--extern=relyguar={directory}/librelyguar.rlib"));
            rustc.arg(format!("-Ldependency={directory}/deps"));
            let before = children_cpu_time();
            assert!(rustc.status().unwrap().success());
            children_cpu_time() - before
        };
        let rounds: Vec<_> = (0..ROUNDS).map(|_| (compile(false), compile(true))).collect();
        let [_, bare, _] = quartiles(rounds.iter().map(|(bare, _)| *bare));
        let [_, full, _] = quartiles(rounds.iter().map(|(_, full)| *full));
        let [low, ratio, high] = quartiles(rounds.iter().map(|(bare, full)| full / bare));
        println!(
            "{profile}: 50 operations with 4 clauses each take {full:.2} s of CPU time, and {bare:.2} s \
             bare: {ratio:.2} times ({low:.2} to {high:.2}; target {limit})"
        );
    }
    std::fs::remove_dir_all(target).unwrap();
}
