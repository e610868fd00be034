use relyguar::prelude::*;

#[resource]
union Phase {
    start: u8,
}

#[resource(invariants = |s| s.0 > 0, backend = spin)]
struct Options(u32);

#[resource(invariant = |s| s.0 >= old(s.0), initially = self.0 == 0)]
struct Conditions(u32);

fn main() {
    // The items survive their errors.
    let _ = (Phase { start: 0 }, Options::from_state(OptionsState(1)));
}
