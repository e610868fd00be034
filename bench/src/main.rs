//! relyguar beside the code that it replaces.
//!
//! `cargo run --release -p relyguar-bench [-- words]` prints the rows whose names contain a word.
//! The words `idle`, `pinned` and `busy` choose among the conditions instead.

mod asynchronous;
#[cfg(feature = "explore")]
mod bugs;
mod build;
mod burst;
mod cas;
mod checked;
#[cfg(feature = "explore")]
mod components;
mod conditions;
mod counter;
mod debug;
#[cfg(feature = "explore")]
mod explorer;
mod harness;
mod memory;
mod queue;
mod readers;
mod stack;
mod turns;
mod waiting;
mod work;

use conditions::Condition;
use relyguar::prelude::*;

#[resource(invariant = |_| false)]
#[derive(Default)]
struct Canary;

fn main() {
    let mut words: Vec<String> = std::env::args().skip(1).collect();
    if words == [conditions::BUSY_PROCESS] {
        return conditions::be_busy();
    }
    if words == [debug::CHILD_PROCESS] {
        return debug::time_blocks();
    }
    #[cfg(feature = "explore")]
    if words == ["explorer"] {
        return explorer::measure();
    }
    #[cfg(feature = "explore")]
    if words == ["bugs"] {
        return bugs::measure();
    }
    #[cfg(feature = "explore")]
    if words.first().is_some_and(|word| word == "components") {
        return components::measure(&words[1..]);
    }
    let unchecked = std::panic::catch_unwind(|| with!(Canary::default(), |_| {}));
    assert!(unchecked.is_ok(), "checks are on: build with --release and without features");

    let mut conditions = Vec::from(Condition::ALL);
    if conditions.iter().any(|condition| words.iter().any(|word| word == condition.name())) {
        conditions
            .retain(|condition| words.extract_if(.., |word| word == condition.name()).count() > 0);
    }
    let wanted = |name: &str| words.is_empty() || words.iter().any(|word| name.contains(word));
    let families = [
        counter::rows,
        queue::rows,
        turns::rows,
        readers::rows,
        cas::rows,
        stack::rows,
        asynchronous::rows,
        burst::rows,
        checked::rows,
        waiting::rows,
    ];
    let rows: Vec<_> =
        families.iter().flat_map(|rows| rows()).filter(|row| wanted(&row.work)).collect();
    conditions.into_iter().for_each(|condition| harness::compare(&rows, condition));

    let others: [(&str, fn()); 10] = [
        ("debug build", debug::measure),
        ("waking a thread", waiting::waking),
        ("blocked threads", waiting::idle),
        ("worst wait", waiting::worst_wait),
        ("blocked waiters", waiting::crowds),
        ("peak memory", memory::peak),
        ("sizes", memory::sizes),
        ("explorer", build::explorer),
        ("instrumented", build::instrumented),
        ("build time", build::clean_build),
    ];
    for (name, measure) in others.into_iter().filter(|(name, _)| wanted(name)) {
        println!("\n{name}:");
        measure();
    }
}
