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
}
