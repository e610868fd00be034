//! How the explorer tells stand-ins apart, and notices one that outlives a schedule.

use crate::{beside, proved, refuted};
use relyguar::sync::atomic::{Ordering::SeqCst, *};
use relyguar::sync::{Arc, Condvar, Mutex};
use relyguar::{Report, choose, explore};
use std::alloc::Layout;

#[test]
fn each_atomic_has_the_layout_of_stds() {
    macro_rules! assert_layouts {
        ($($name:ident $(<$parameter:ty>)?),*) => {$(
            assert_eq!(
                Layout::new::<$name $(<$parameter>)?>(),
                Layout::new::<std::sync::atomic::$name $(<$parameter>)?>()
            );
        )*};
    }
    assert_layouts!(AtomicBool, AtomicPtr<u8>, AtomicUsize, AtomicIsize);
    assert_layouts!(AtomicU8, AtomicU16, AtomicU32, AtomicU64);
    assert_layouts!(AtomicI8, AtomicI16, AtomicI32, AtomicI64);
}

#[test]
fn a_const_fn_can_move_an_atomic_out_of_a_struct_and_drop_another() {
    struct Pair(AtomicU8, #[expect(dead_code)] AtomicBool);
    const fn first(pair: Pair) -> u8 {
        pair.0.into_inner()
    }
    assert_eq!(const { first(Pair(AtomicU8::new(7), AtomicBool::new(true))) }, 7);
}

fn add_in_two_steps(count: &AtomicU8) {
    count.store(count.load(SeqCst) + 1, SeqCst);
}

#[test]
fn neighbouring_atomics_are_different_objects() {
    let schedules = proved(|| {
        let counts = [AtomicU8::new(0), AtomicU8::new(0)];
        beside(|| add_in_two_steps(&counts[0]), || add_in_two_steps(&counts[1]));
    });
    assert_eq!(schedules, 1);
}

#[test]
fn a_race_on_an_atomic_that_has_been_used_and_moved_is_found() {
    refuted("lost", || {
        let count = AtomicU8::new(0);
        add_in_two_steps(&count);
        let count = Box::new(count);
        beside(|| add_in_two_steps(&count), || add_in_two_steps(&count));
        assert!(count.load(SeqCst) == 3, "lost");
    });
}

#[test]
fn a_scenario_repeats_itself_whether_or_not_an_address_is_used_again() {
    let runs = std::sync::atomic::AtomicU8::new(0);
    proved(move || {
        let mut places = [Some(AtomicU8::new(0)), None];
        places.iter().flatten().for_each(add_in_two_steps);
        places[0] = None;
        // Stands for an allocator, which chooses differently from run to run.
        let place = &mut places[usize::from(runs.fetch_add(1, SeqCst) % 2)];
        let count = &*place.insert(AtomicU8::new(0));
        beside(|| add_in_two_steps(count), || add_in_two_steps(count));
    });
}

#[test]
fn a_scenario_repeats_itself_whether_or_not_an_atomic_is_moved() {
    let scenario = |add: fn(&AtomicU8)| {
        let runs = std::sync::atomic::AtomicU8::new(0);
        move || {
            let mut places = [Some(AtomicU8::new(0)), None];
            places.iter().flatten().for_each(add);
            // Stands for a `Vec` that grows, in place or not.
            if runs.fetch_add(1, SeqCst).is_multiple_of(2) {
                places.swap(0, 1);
            }
            let count = places.iter().flatten().next().unwrap();
            beside(|| add(count), || add(count));
            assert!(places.into_iter().flatten().all(|count| count.into_inner() == 3), "lost");
        }
    };
    proved(scenario(|count| _ = count.fetch_add(1, SeqCst)));
    refuted("lost", scenario(add_in_two_steps));
}

fn kept_warnings(report: &Report) -> Vec<&str> {
    report.warnings().filter(|text| text.contains("kept from one schedule to the next")).collect()
}

fn race_to_raise(peak: &AtomicU8) {
    let raise = |to: u8| peak.store(peak.load(SeqCst).max(to), SeqCst);
    beside(|| raise(1), || raise(2));
}

#[test]
fn a_static_or_captured_atomic_is_named_and_the_pass_is_not_exhaustive() {
    static PEAK: AtomicU8 = AtomicU8::new(0);
    let captured = Arc::new(AtomicU8::new(0));
    for report in [explore(|| race_to_raise(&PEAK)), explore(move || race_to_raise(&captured))] {
        let [warning] = kept_warnings(&report)[..] else { panic!("{report}") };
        assert!(warning.contains("identity.rs"), "{report}");
        assert!(warning.contains("`static`"), "{report}");
        assert!(!report.is_exhaustive(), "{report}");
    }
}

#[test]
fn an_atomic_that_starts_afresh_gets_no_warning() {
    static RESET: AtomicU8 = AtomicU8::new(0);
    let scenarios: [fn(); 3] = [
        || {
            RESET.store(0, SeqCst);
            race_to_raise(&RESET);
        },
        || race_to_raise(Box::leak(Box::default())),
        || {
            let moved = AtomicU8::new(choose([0, 2]));
            race_to_raise(&moved);
            moved.into_inner();
        },
    ];
    for scenario in scenarios {
        let report = explore(scenario);
        assert!(report.is_exhaustive(), "{report}");
        assert!(report.warnings().count() == 0, "{report}");
    }
}

#[test]
fn a_static_mutex_is_named_unless_it_holds_nothing() {
    static LOG: Mutex<Vec<u8>> = Mutex::new(Vec::new());
    static TURN: Mutex<()> = Mutex::new(());
    let log = || LOG.lock().unwrap().push(1);
    let report = explore(move || beside(log, log));
    let [warning] = kept_warnings(&report)[..] else { panic!("{report}") };
    assert!(warning.contains("`Mutex`"), "{report}");
    assert!(warning.contains("identity.rs"), "{report}");

    let take_turn = || drop(TURN.lock());
    let report = explore(move || beside(take_turn, take_turn));
    assert_eq!(report.warnings().count(), 0, "{report}");
}

#[test]
fn the_poison_of_a_failed_schedule_does_not_reach_the_next() {
    static TURN: Mutex<()> = Mutex::new(());
    let failure = refuted("overwritten", || {
        let cell = AtomicU8::new(0);
        beside(
            || cell.store(2, SeqCst),
            || {
                let _turn = TURN.lock().unwrap();
                cell.store(1, SeqCst);
                assert!(cell.load(SeqCst) == 1, "overwritten");
            },
        );
    });
    let text = failure.to_string();
    assert!(text.contains("step |"), "{text}");
    assert!(!text.contains("not deterministic"), "{text}");
}

#[test]
fn an_ordinary_thread_that_uses_a_stand_in_is_named() {
    let scenario = |is_ordinary: bool| {
        move || {
            let mutex = Mutex::new(());
            let changed = Condvar::new();
            changed.notify_one();
            if is_ordinary {
                std::thread::scope(|s| drop(s.spawn(|| changed.notify_one())));
            }
            drop(changed.wait_while(mutex.lock().unwrap(), |()| true));
        }
    };
    let complaint = "used the scenario's `Condvar` at runtime/tests/explore/stand_ins/identity.rs";
    assert!(refuted("deadlock", scenario(true)).to_string().contains(complaint));
    assert!(!refuted("deadlock", scenario(false)).to_string().contains("`std::thread`"));
}
