//! relyguar beside the code that it replaces.
//!
//! `cargo run --release -p relyguar-bench [-- words]` prints the rows whose names contain a word.

mod asynchronous;
mod build;
mod cas;
mod checked;
mod counter;
#[cfg(feature = "explore")]
mod explorer;
mod harness;
mod memory;
mod queue;
mod stack;
mod turns;
mod waiting;

use relyguar::prelude::*;

#[resource(invariant = |_| false)]
#[derive(Default)]
struct Canary;

fn main() {
    let words: Vec<String> = std::env::args().skip(1).collect();
    #[cfg(feature = "explore")]
    if words == ["explorer"] {
        return explorer::measure();
    }
    let unchecked = std::panic::catch_unwind(|| with!(Canary::default(), |_| {}));
    assert!(unchecked.is_ok(), "checks are on: build with --release and without features");

    let wanted = |name: &str| words.is_empty() || words.iter().any(|word| name.contains(word));
    let families = [
        counter::rows,
        queue::rows,
        turns::rows,
        cas::rows,
        stack::rows,
        asynchronous::rows,
        checked::rows,
        waiting::rows,
    ];
    harness::compare(families.iter().flat_map(|rows| rows()).filter(|row| wanted(&row.work)));

    let others: [(&str, fn()); 7] = [
        ("idle waiter", waiting::idle),
        ("worst wait", waiting::worst_wait),
        ("blocked waiters", waiting::crowds),
        ("peak memory", memory::peak),
        ("sizes", memory::sizes),
        ("explorer", build::explorer),
        ("build time", build::clean_build),
    ];
    for (name, measure) in others.into_iter().filter(|(name, _)| wanted(name)) {
        println!("\n{name}:");
        measure();
    }
}
