//! What reaches the panic hook. The hook is the process's, so this test has one to itself.

use relyguar::prelude::*;
use std::panic::{self, catch_unwind};
use std::sync::Mutex;

#[resource]
#[derive(Default)]
struct Permits {
    free: u32,
}

/// Its postcondition panics in a state with no permit.
#[ensures(permits, |p| p.free == old(p.free).strict_sub(1))]
fn take(permits: &Permits, meanwhile: fn(&Permits)) {
    std::thread::scope(|s| drop(s.spawn(|| meanwhile(permits))));
    with!(permits, |p| p.free = p.free.saturating_sub(1));
}

#[test]
fn a_panic_in_a_clause_is_only_shown_as_part_of_a_report() {
    static SEEN: Mutex<Vec<String>> = Mutex::new(Vec::new());
    panic::set_hook(Box::new(|info| {
        SEEN.lock().unwrap().push(info.payload_as_str().unwrap().to_owned());
    }));
    let scenarios: [fn(); 3] = [
        || take(&Permits::default(), |permits| with!(permits, |p| p.free += 1)),
        || take(&Permits::default(), |_| {}),
        || with!(Permits::default(), |_| panic!("in a body")),
    ];
    let passed = scenarios.map(|scenario| catch_unwind(scenario).is_ok());
    drop(panic::take_hook());

    assert_eq!(passed, [true, false, false]);
    let [report, body] = &SEEN.lock().unwrap().clone()[..] else { panic!("{SEEN:?}") };
    assert!(report.starts_with("postcondition violated"), "{report}");
    assert!(report.contains("overflow"), "{report}");
    assert_eq!(body, "in a body");
}
