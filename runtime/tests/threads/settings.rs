//! What belongs to the whole process: `RELYGUAR_CHECKS`, and the panic hook.

use crate::common::child::{Child, is_child};
use crate::common::{OnDrop, unchecked};
use crate::support::{Cell, Count, bounded, fails, get, passes_in_child, set};
use relyguar::prelude::*;

#[requires(value > 0)]
#[guar(cell, |c| checks.tick(unchanged(c.value)))]
fn violate(cell: &Cell, value: i32, checks: &Count) {
    set(cell, value);
}

#[test]
fn checks_can_be_switched_off_except_in_scenarios() {
    passes_in_child(&[("RELYGUAR_CHECKS", "off")], || {
        let cell = Cell::default();
        let checks = Count::default();
        violate(&cell, -1, &checks);
        assert_eq!(get(&cell), -1);
        assert_eq!(checks.get(), 0);
        #[cfg(feature = "testing")]
        for (value, heading) in [(1, "guarantee violated"), (-1, "precondition violated")] {
            let explored =
                relyguar::try_explore(move || violate(&Cell::default(), value, &Count::default()));
            assert!(explored.unwrap_err().message().starts_with(heading));
        }
    });
}

#[test]
fn checks_can_be_left_on() {
    passes_in_child(&[("RELYGUAR_CHECKS", "on")], || {
        fails(&["guarantee violated"], || violate(&Cell::default(), 1, &Count::default()));
    });
}

#[test]
fn an_unknown_setting_is_an_error() {
    passes_in_child(&[("RELYGUAR_CHECKS", "0")], || {
        fails(&["RELYGUAR_CHECKS=0 is not a setting", "`off`"], || get(&Cell::default()));
    });
}

#[resource]
struct Log(u32);

#[test]
fn a_panic_hook_may_use_a_resource_while_another_thread_first_does() {
    static LOG: Log = Log::from_state(LogState(0));
    passes_in_child(&[], || {
        let progress: &Count = Box::leak(Box::default());
        std::panic::set_hook(Box::new(|_| {
            progress.tick(());
            progress.reach(2);
            (0..1000).for_each(|_| std::thread::yield_now());
            with!(LOG, |l| l.0 += 1);
        }));
        let other = std::thread::spawn(|| panic!());
        progress.reach(1);
        progress.tick(());
        with!(LOG, |l| l.0 += 1);
        other.join().unwrap_err();
        assert_eq!(with!(LOG, |ref l| l.0), 2);
    });
}

#[resource(crate = unchecked)]
struct PlainLog(u32);

#[test]
fn a_panic_hook_does_not_hang_on_the_resource_whose_block_panicked() {
    static LOG: PlainLog = PlainLog::from_state(PlainLogState(0));
    passes_in_child(&[], || {
        std::panic::set_hook(Box::new(|_| with!(LOG, |l| l.0 += 1)));
        fails(&["outside"], || panic!("outside"));
        fails(&["inside"], || with!(LOG, |_| panic!("inside")));
        drop(std::panic::take_hook());
        assert_eq!(with!(LOG, |ref l| l.0), 1);
    });
}

#[test]
fn re_entry_panics_even_without_checks() {
    let log = PlainLog::from_state(PlainLogState(0));
    let add = || with!(log, |l| l.0 += 1);
    fails(&["deadlock", "`PlainLog`", "settings.rs"], || with!(log, |_| add()));
    add();
    assert_eq!(log.into_state().0, 1);
}

/// No value can be made up, and the thread cannot panic again. So the process ends, and says why.
#[test]
fn a_body_does_not_run_on_a_false_guard_even_to_spare_an_abort() {
    if is_child() {
        return bounded(|| {
            let cell = Cell::default();
            let _waits = OnDrop(|| {
                _ = with_await!(cell, |c| c.value < 0, |c| {
                    println!("the body ran");
                    c.value
                });
            });
            violate(&cell, 1, &Count::default());
        });
    }
    let Child { stdout, stderr, .. } = Child::run(&[]);
    assert!(stderr.contains("must yield a value"), "{stderr}");
    assert!(!stdout.contains("the body ran"), "{stdout}");
}
