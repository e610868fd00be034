//! Sets `cfg(snapshot_compiler)` on the compiler that the snapshots in `tests/fail` were made with.

use std::process::Command;

/// The start of that compiler's `rustc --version`.
const SNAPSHOT_COMPILER: &str = "rustc 1.95.";

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-check-cfg=cfg(snapshot_compiler)");
    let rustc = std::env::var_os("RUSTC").expect("cargo sets it");
    let version = Command::new(rustc).arg("--version").output().expect("rustc runs").stdout;
    if version.starts_with(SNAPSHOT_COMPILER.as_bytes()) {
        println!("cargo::rustc-cfg=snapshot_compiler");
    }
}
