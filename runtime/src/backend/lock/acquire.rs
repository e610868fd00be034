//! Taking a lock that is not free.
//!
//! Newcomers may barge, which is fastest. A thread spins for a moment, then parks until it is woken
//! to compete again. One that must not starve becomes *urgent*, and is then handed the lock.
//!
//! A waiter that was handed the lock does not barge with its next wait, but *gives way* once. If it
//! did barge, it would find its guard false again, and a full queue would stay full: each item would
//! cost a hand-over. Left alone, the other threads make their steps in runs.

use super::word::{self, HOLDERS, LockWord, WRITER};
use crate::backend::waiter::Request;
use crate::primitives::{MODEL, local};
use crate::sched::{self, Action, Point};
use crate::wait::attention::{CLOSED, HANDED};
use crate::wait::{
    self, Deadline, Fairness, Key, Linger, Lingered, QueueCell, Spinner, ThreadSignal, Woke,
};
use std::cell::Cell;
use std::time::Duration;

/// How long a fair thread competes for the lock before it is urgent. Handing over leaves the lock
/// idle until one particular thread is scheduled, so it is kept for those who need it.
const COMPETE: Duration = Duration::from_millis(1);

local! {
    // The lock that was last handed to one of this thread's waits. It is only ever compared.
    static SERVED_BY: Cell<*const LockWord> = Cell::new(std::ptr::null());
}

/// How a thread wants to hold the lock.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Reader,
    /// On an `rwlock`. It keeps new readers out while it waits.
    Writer,
    /// On a lock that is never shared. Closing that would keep blocks off their quick path for nothing.
    Sole,
}

/// Returns `false` if the calling thread holds the lock already.
#[inline(never)]
pub(super) fn acquire<S>(
    word: &LockWord,
    queue: &QueueCell<S>,
    role: Role,
    request: &Request<'_>,
) -> bool {
    let shared = role == Role::Reader;
    let barred = word::barring(shared);
    if word.get() & HOLDERS == word::this_writer() && !sched::exploring() {
        return false;
    }
    if request.fairness == Fairness::InOrder || !compete(word, shared, barred) {
        park(word, queue, role, request, false);
    }
    true
}

/// Whether the calling thread has yet to give way after being handed this lock.
#[inline(always)]
pub(super) fn was_served_by(word: &LockWord) -> bool {
    std::ptr::eq(SERVED_BY.with(Cell::get), word)
}

/// Takes the lock after the threads that wait for it. `false` means that none is on its way, and the
/// lock has not been taken.
#[cold]
pub(super) fn give_way<S>(
    word: &LockWord,
    queue: &QueueCell<S>,
    role: Role,
    request: &Request<'_>,
) -> bool {
    SERVED_BY.with(|served_by| served_by.set(std::ptr::null()));
    if word.get() & HOLDERS == word::this_writer() || !queue.get().lock().entrants.has_competitor()
    {
        return false;
    }
    // If they need this core, that lets them run for as long as they can.
    wait::yield_once();
    park(word, queue, role, request, true);
    true
}

fn compete(word: &LockWord, shared: bool, barred: u64) -> bool {
    let mut spinner = Spinner::default();
    while word.get() & HANDED == 0 && spinner.pause() {
        if word.take(shared, barred) {
            return true;
        }
    }
    false
}

/// When the thread stops competing.
fn urgent_at(request: &Request<'_>) -> Deadline {
    // Being urgent only rules out schedules, so the explorer needs it just for liveness.
    let has_no_clock = MODEL || sched::exploring();
    match request.fairness {
        Fairness::InOrder => Deadline::Now,
        Fairness::Strong if has_no_clock => Deadline::Now,
        _ if request.expired && !sched::exploring() => Deadline::Now,
        Fairness::Weak | Fairness::Strong if !has_no_clock => Deadline::after(Some(COMPETE)),
        _ => Deadline::Never,
    }
}

#[cold]
fn park<S>(
    word: &LockWord,
    queue: &QueueCell<S>,
    role: Role,
    request: &Request<'_>,
    gives_way: bool,
) {
    let shared = role == Role::Reader;
    let spare = request.signal.is_none().then(ThreadSignal::take);
    let signal = request.signal.or(spare.as_deref()).expect("one or the other");
    // A model has no clock, and an urgent thread would not depend on the competitor.
    let mut urgent_at = if MODEL && gives_way { Deadline::Never } else { urgent_at(request) };
    let (mut place, mut torn_down) = (None::<Key>, false);
    let (mut has_lock, mut lingered) = (false, Lingered::default());
    loop {
        let mut queue = queue.get().lock();
        queue.experience.learn(lingered);
        let mut barred = word::barring(shared);
        if queue.is_handed_to(request.key, None) && !sched::exploring() {
            SERVED_BY.with(|served_by| served_by.set(word));
        }
        if torn_down || queue.is_handed_to(request.key, place) {
            barred &= !(HANDED | CLOSED);
        } else if place.is_some_and(|place| queue.entrants.is_competing(place)) {
            // The waiting writers came after this reader.
            barred &= !CLOSED;
        }
        // A competitor will take the lock, and wake the next thread as it lets go.
        let may_try = !(gives_way && place.is_none() && queue.entrants.has_competitor());
        if may_try && place.is_none() && word.take(shared, barred) {
            return;
        }
        let key = *place
            .get_or_insert_with(|| queue.add_entrant(signal, role == Role::Writer, request.key));
        if !has_lock {
            if urgent_at.has_passed() {
                queue.entrants.make_urgent(key, request.expired);
                urgent_at = Deadline::Never;
            }
            queue.entrants.back_to_sleep(key);
            // From here on whoever unlocks wakes somebody, so one more try closes the gap.
            word.publish(queue.attention());
            has_lock = may_try && word.take(shared, barred);
        }
        if has_lock {
            queue.remove_entrant(key, shared);
            return word.publish(queue.attention());
        }
        // A hand-over is usually quick, and nothing has been spun for yet.
        let linger = if word.get() & HANDED != 0 { queue.experience.advise() } else { Linger::NOT };
        drop(queue);
        lingered = linger.on(signal, urgent_at);
        if !lingered.was_woken() {
            let free = &|| word.get() & if shared { WRITER } else { HOLDERS } == 0;
            let point = Point { free, ..Point::new(Action::Wake, request.site) };
            torn_down = wait::sleep(signal, urgent_at, &point) == Woke::TornDown;
        }
        if !urgent_at.has_passed() && request.fairness != Fairness::InOrder {
            let barred = word::barring(shared) & !CLOSED;
            has_lock = word.take(shared, barred) || compete(word, shared, barred);
        }
    }
}
