use relyguar::prelude::*;

#[resource]
enum Phase {
    Start,
}

#[resource(invariants = |s| s.0 > 0, backend = spin)]
struct Options(u32);

#[resource(invariant = |s| s.0 >= old(s.0), initially = self.0 == 0)]
struct Conditions(u32);

fn main() {
    // The items survive their errors.
    let _ = (Phase::Start, Options::from_state(OptionsState(1)));
}
