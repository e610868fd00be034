//! What a block costs in a debug build, where users mostly run it.

use crate::harness::{quartiles, time};
use relyguar::prelude::*;
use std::hint::black_box;
use std::process::Command;

/// The argument that makes this program time its own blocks, and print the result.
pub const CHILD_PROCESS: &str = "--time-blocks";

const BLOCKS: u32 = 50_000;
const ROUNDS: usize = 15;

#[resource]
#[derive(Default)]
struct Plain {
    count: u64,
}

#[resource(invariant = |c| c.count < u64::MAX)]
#[derive(Default)]
struct WithInvariant {
    count: u64,
}

#[resource(backend = cas)]
#[derive(Clone, Default)]
struct Word {
    count: u64,
}

/// The blocks that are timed, in the order of `time_blocks`. No contract watches any of them.
const KINDS: [&str; 5] =
    ["`with!`", "`with!`, with an invariant", "`with_await!`", "`with!` on `cas`", "std's `Mutex`"];

/// Prints the CPU nanoseconds that each of the [`KINDS`] takes.
pub fn time_blocks() {
    let (plain, with_invariant, word) =
        (Plain::default(), WithInvariant::default(), Word::default());
    let mutex = std::sync::Mutex::new(0_u64);
    let blocks: [&dyn Fn(); KINDS.len()] = [
        &|| with!(plain, |c| c.count += 1),
        &|| with!(with_invariant, |c| c.count += 1),
        &|| with_await!(plain, |c| c.count < u64::MAX, |c| c.count += 1),
        &|| with!(word, |c| c.count += 1),
        &|| *black_box(&mutex).lock().unwrap() += 1,
    ];
    for block in blocks {
        let sample = time(|| (0..BLOCKS).for_each(|_| block()));
        println!("{}", sample.cpu.as_nanos() as f64 / f64::from(BLOCKS));
    }
}

/// `RELYGUAR_CHECKS` is read once in a process, so each side runs in a debug build of its own.
pub fn measure() {
    let program = crate::build::debug_build();
    let run = |setting| -> Vec<f64> {
        let mut command = Command::new(&program);
        let output = command.arg(CHILD_PROCESS).env("RELYGUAR_CHECKS", setting).output().unwrap();
        assert!(output.status.success());
        String::from_utf8(output.stdout)
            .unwrap()
            .lines()
            .map(|line| line.parse().unwrap())
            .collect()
    };
    let rounds: Vec<_> = (0..ROUNDS).map(|_| (run("on"), run("off"))).collect();
    println!("| block | checks on, ns | checks off, ns | ratio (target 4) |");
    println!("|---|--:|--:|---|");
    for (index, kind) in KINDS.iter().enumerate() {
        let [_, on, _] = quartiles(rounds.iter().map(|(on, _)| on[index]));
        let [_, off, _] = quartiles(rounds.iter().map(|(_, off)| off[index]));
        let [low, ratio, high] = quartiles(rounds.iter().map(|(on, off)| on[index] / off[index]));
        println!("| {kind} | {on:.0} | {off:.0} | **{ratio:.2}** ({low:.2} to {high:.2}) |");
    }
}
