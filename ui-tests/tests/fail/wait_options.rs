use relyguar::prelude::*;
use std::time::{Duration, Instant};

#[resource]
struct Alarm {
    due: Option<Instant>,
}

#[resource(backend = cas)]
#[derive(Clone)]
struct Word {
    count: u32,
}

#[resource(backend = rwlock)]
struct NotSync(std::cell::Cell<u32>);

static NOT_SYNC: NotSync = NotSync::from_state(NotSyncState(std::cell::Cell::new(0)));

fn misshapen(a: &Alarm, b: &Alarm, now: Instant) {
    with_await!((a, b), |_, _| true, |_, _| {}, order = fifo);
    with_await!((a, b), |_, _| true, |_, _| {}, deadline = |a, _| a.due);
    with_await!(a, |_| true, |_| {}, order = lifo);
    with_await!(a, |_| true, |_| {}, deadline = now, deadline = now);
    with_await!(a, |_| true, |_| {}, timeout = |a| a.due);
    with_await!(a, |_| true, order = fifo, |_| {});
    try_with!(a, |_| {}, timeout = Duration::ZERO);
    try_with!(a, |_| true, |_| {});
}

fn fifo_without_a_lock(word: &Word) {
    with_await!(word, |_| true, |_| {}, order = fifo);
}

fn mixed_up(a: &Alarm, now: Instant) {
    _ = with_await!(a, |_| true, |_| {}, timeout = now);
    _ = with_await!(a, |_| true, |_| {}, deadline = Duration::ZERO);
    _ = with_await!(a, |_| true, |_| {}, deadline = |a| a.due.is_some());
}

fn main() {}
