//! How many schedules it takes, and what the report claims.

use crate::{Cell, proved};
use relyguar::prelude::*;
use relyguar::{Explorer, explore, thread};
use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

#[resource(invariant = |q| q.items.len() <= 2)]
#[derive(Default)]
struct Queue {
    items: VecDeque<u32>,
}

impl Queue {
    #[guar(|q| q.items.len() >= old(q.items.len()))]
    fn write(&self, value: u32) {
        with_await!(self, |q| q.items.len() < 2, |q| q.items.push_back(value));
    }

    #[guar(|q| q.items.len() <= old(q.items.len()))]
    fn read(&self) -> u32 {
        with_await!(self, |q| !q.items.is_empty(), |q| q.items.pop_front().unwrap())
    }

    #[terminates_if(eventually(|q| q.items.len() < 2))]
    fn write_in_turn(&self, value: u32) {
        with_await!(self, |q| q.items.push_back(value));
    }

    #[terminates_if(eventually(|q| !q.items.is_empty()))]
    fn read_in_turn(&self) -> u32 {
        with_await!(self, |q| q.items.pop_front().unwrap())
    }
}

fn four_messages(write: fn(&Queue, u32), read: fn(&Queue) -> u32) -> usize {
    proved(move || {
        let queue = Queue::default();
        thread::scope(|s| {
            s.spawn(|| (0..4).for_each(|n| write(&queue, n)));
            s.spawn(|| (0..4).for_each(|n| assert_eq!(read(&queue), n)));
        });
    })
}

#[test]
fn a_queue_takes_one_schedule_for_each_order_of_its_blocks() {
    assert_eq!(four_messages(Queue::write, Queue::read), 8);
}

#[test]
fn fair_waiters_add_the_orders_in_which_they_queue() {
    assert!((9..=50).contains(&four_messages(Queue::write, Queue::read_in_turn)));
    assert!((9..=50).contains(&four_messages(Queue::write_in_turn, Queue::read_in_turn)));
}

fn on_threads(threads: usize, steps: usize, step: fn(&[Cell], usize)) -> impl Fn() + Send + Sync {
    move || {
        let cells: Vec<Cell> = (0..threads).map(|_| Cell::default()).collect();
        thread::scope(|s| {
            for me in 0..threads {
                let cells = &cells;
                s.spawn(move || (0..steps).for_each(|_| step(cells, me)));
            }
        });
    }
}

fn write_first(cells: &[Cell], _: usize) {
    with!(cells[0], |c| c.value += 1);
}

#[test]
fn independent_steps_are_not_reordered() {
    assert_eq!(proved(on_threads(6, 3, |cells, me| with!(cells[me], |c| c.value += 1))), 1);
    assert_eq!(
        proved(on_threads(6, 3, |cells, _| with!(cells[0], |ref c| assert_eq!(c.value, 0)))),
        1
    );
}

#[test]
fn dependent_steps_are_tried_once_in_each_order() {
    assert_eq!(proved(on_threads(5, 1, write_first)), 120);
    assert_eq!(proved(on_threads(3, 2, write_first)), 90);
}

#[test]
fn a_scenario_that_just_fits_the_budget_is_covered() {
    let report = Explorer::new().max_schedules(720).explore(on_threads(6, 1, write_first));
    assert!(report.is_exhaustive(), "{report}");
}

#[test]
fn a_scenario_that_does_not_fit_the_budget_is_not_called_exhaustive() {
    let runs = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&runs);
    let scenario = on_threads(5, 1, write_first);
    let report = Explorer::new().max_schedules(119).explore(move || {
        counter.fetch_add(1, Relaxed);
        scenario();
    });
    assert!(!report.is_exhaustive());
    assert_eq!(report.schedules(), 119);
    assert_eq!(runs.load(Relaxed), 119);
}

#[rely(cell, |c| c.value >= old(c.value))]
#[guar(cell, |c| c.value >= old(c.value))]
fn grow(cell: &Cell) {
    with!(cell, |c| c.value += 1);
}

#[test]
fn a_rely_that_saw_no_environment_is_listed_as_untested() {
    let report = explore(|| grow(&Cell::default()));
    let [untested] = report.untested() else { panic!("{report}") };
    assert_eq!(untested.clause(), "#[rely(cell, |c| c.value >= old(c.value))]");
    assert!(untested.location().file().ends_with("coverage.rs"));
    assert!(report.to_string().contains("never put to the test: #[rely("), "{report}");
}

#[test]
fn a_rely_that_saw_an_environment_step_is_not_listed_as_untested() {
    let report = explore(|| {
        let cell = Cell::default();
        thread::scope(|s| {
            s.spawn(|| grow(&cell));
            grow(&cell);
        });
    });
    assert!(report.untested().is_empty(), "{report}");
}
