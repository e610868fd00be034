//! Faults among many threads, found with the default settings.

use crate::{Cell, refuted};
use relyguar::prelude::*;
use relyguar::{Explorer, thread};

fn set(cell: &Cell, value: u32) {
    with!(cell, |c| c.value = value);
}

fn get(cell: &Cell) -> u32 {
    with!(cell, |ref c| c.value)
}

/// Runs `crowd` on many threads and `single` on one, which is spawned in their midst.
fn among(
    threads: u32,
    crowd: fn(&[Cell; 3], u32),
    single: fn(&[Cell; 3]),
) -> impl Fn() + Send + Sync {
    move || {
        let cells = &Default::default();
        thread::scope(|s| {
            for me in 0..threads {
                s.spawn(
                    move || if me == threads / 3 * 2 { single(cells) } else { crowd(cells, me) },
                );
            }
        });
    }
}

fn publish([a, b, _]: &[Cell; 3], _: u32) {
    set(a, 1);
    set(b, 1);
}

#[test]
fn a_window_that_closes_when_any_thread_finishes_is_found() {
    for threads in [20, 100] {
        refuted(
            "half",
            among(threads, publish, |[a, b, _]| assert!(get(a) <= get(b), "half published")),
        );
    }
}

#[test]
fn a_reader_that_reads_in_the_right_order_passes_among_many_writers() {
    let scenario = among(20, publish, |[a, b, _]| assert!(get(b) <= get(a)));
    let report = Explorer::new().max_schedules(500).explore(scenario);
    assert!(!report.is_exhaustive());
    assert_eq!(report.schedules(), 500);
}

#[test]
fn a_window_that_opens_only_when_every_thread_has_started_is_found() {
    let crowd = |[started, finished, _]: &[Cell; 3], _| {
        with!(started, |c| c.value += 1);
        with!(finished, |c| c.value += 1);
    };
    refuted(
        "all",
        among(60, crowd, |[a, b, _]| assert!((get(a), get(b)) != (59, 0), "all inside")),
    );
}

#[test]
fn a_window_in_one_particular_thread_of_the_crowd_is_found() {
    let crowd = |[flag, noise, _]: &[Cell; 3], me| {
        with!(noise, |c| c.value += 1);
        with!(flag, |c| c.value += u32::from(me == 37));
        with!(flag, |c| c.value -= u32::from(me == 37));
    };
    refuted("seen", among(100, crowd, |[flag, ..]| assert!(get(flag) == 0, "seen")));
}

#[test]
fn a_fault_that_needs_two_switches_is_found() {
    let crowd = |[a, b, noise]: &[Cell; 3], _| {
        with!(noise, |c| c.value += 1);
        set(a, 1);
        set(b, 1);
    };
    let single = |[a, b, _]: &[Cell; 3]| {
        assert!([get(a), get(a), get(b), get(b)] != [0, 1, 0, 1], "both changed")
    };
    refuted("both", among(100, crowd, single));
}

#[test]
fn a_fault_between_the_last_steps_is_found() {
    let crowd = |[count, ..]: &[Cell; 3], _| with!(count, |c| c.value += 1);
    let single =
        |[count, ..]: &[Cell; 3]| assert!([get(count), get(count)] != [48, 49], "the last");
    refuted("the last", among(50, crowd, single));
}

#[test]
fn the_table_shows_only_the_threads_that_matter() {
    let failure = refuted(
        "half",
        among(100, publish, |[a, b, _]| assert!(get(a) <= get(b), "half published")),
    );
    let text = failure.to_string();
    let header = text.lines().find(|line| line.contains("step |")).unwrap();
    assert!(header.contains("thread 67 "), "{text}");
    assert!(header.matches('|').count() <= 4, "{text}");
    assert!(text.lines().count() < 50, "{text}");
}
