//! A user's program with a broken contract.

use relyguar::prelude::*;

#[resource]
#[derive(Default)]
struct Counter {
    count: u32,
}

#[guar(counter, |c| unchanged(c.count))]
fn add(counter: &Counter) {
    with!(counter, |c| c.count += 1);
}

fn main() {
    add(&Counter::default());
    println!("no violation");
}

#[test]
#[should_panic(expected = "guarantee violated")]
fn the_contract_is_checked() {
    main();
}
