//! Taking a lock that is not free.
//!
//! Newcomers may barge, which is fastest. A thread spins for a moment, then parks until it is woken
//! to compete again. One that must not starve becomes *urgent*, and is then handed the lock.

use super::word::{self, HOLDERS, LockWord, WRITER};
use crate::backend::waiter::Request;
use crate::primitives::MODEL;
use crate::sched::{self, Action, Point};
use crate::wait::attention::{CLOSED, HANDED};
use crate::wait::{
    self, Deadline, Fairness, Key, Linger, Lingered, QueueCell, Spinner, ThreadSignal, Woke,
};
use std::time::Duration;

/// How long a fair thread competes for the lock before it is urgent. Handing over leaves the lock
/// idle until one particular thread is scheduled, so it is kept for those who need it.
const COMPETE: Duration = Duration::from_millis(1);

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
        park(word, queue, role, request);
    }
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
fn park<S>(word: &LockWord, queue: &QueueCell<S>, role: Role, request: &Request<'_>) {
    let shared = role == Role::Reader;
    let spare = request.signal.is_none().then(ThreadSignal::take);
    let signal = request.signal.or(spare.as_deref()).expect("one or the other");
    let (mut urgent_at, mut place, mut torn_down) = (urgent_at(request), None::<Key>, false);
    let (mut has_lock, mut lingered) = (false, Lingered::default());
    loop {
        let mut queue = queue.get().lock();
        queue.experience.learn(lingered);
        let mut barred = word::barring(shared);
        if torn_down || queue.is_handed_to(request.key, place) {
            barred &= !(HANDED | CLOSED);
        } else if place.is_some_and(|place| queue.entrants.is_competing(place)) {
            // The waiting writers came after this reader.
            barred &= !CLOSED;
        }
        if place.is_none() && word.take(shared, barred) {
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
            has_lock = word.take(shared, barred);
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
