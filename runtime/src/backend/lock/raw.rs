//! A mutex around the state and its waiters.
//!
//! The mutex lets newcomers barge, which is fastest. Fairness is layered on top: whoever gets
//! the mutex first reads the mail, and stands aside if the queue has handed the resource over.
//!
//! | mail | sent by | because it cannot |
//! |---|---|---|
//! | `Arrive` | a thread that must not be starved of the mutex | queue without holding the mutex |
//! | `Cancel` | a dropped future | wait for the mutex, which its own thread may hold |

use super::block::Holder;
use crate::backend::place::{Room, Seized};
use crate::check::State;
use crate::check::contract::StateList;
use crate::primitives::{self, AtomicBool, Mutex, MutexGuard, const_fn};
use crate::sched::{Action, CallSite, Point};
use crate::wait::{
    self, Deadline, Fairness, Guard, Key, Predicate, Queue, Signal, Sleeper, ThreadSignal, Woke,
};
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::{Duration, Instant};

/// How long a fair thread competes for the mutex before it claims a place in the queue.
const COMPETE: Duration = Duration::from_millis(1);

/// The nanoseconds between a waiter's tries for the mutex, before it blocks on it.
const BACK_OFF: [u64; 4] = [500, 1000, 2000, 4000];

pub struct RawLock<S> {
    inner: Mutex<Inner<S>>,
    has_mail: AtomicBool,
    #[expect(clippy::box_collection, reason = "keeps every resource two words smaller")]
    mail: Mutex<Option<Box<Vec<Mail>>>>,
}

struct Inner<S> {
    /// Made when someone first waits.
    queue: Option<Box<Queue<S>>>,
    state: S,
}

type Locked<'a, S> = MutexGuard<'a, Inner<S>>;

enum Mail {
    Arrive(Arc<Signal>),
    Cancel(Key),
}

impl<S> RawLock<S> {
    const_fn! {
        pub(super) fn new(state: S) -> Self {
            Self {
                inner: Mutex::new(Inner { queue: None, state }),
                has_mail: AtomicBool::new(false),
                mail: Mutex::new(None),
            }
        }
    }

    pub(super) fn into_state(self) -> S {
        self.inner.into_inner().state
    }

    /// Takes the resource for a block at `site`.
    #[inline(always)]
    pub(super) fn acquire(&self, fairness: Fairness, site: CallSite) -> Held<'_, S> {
        let inner = if fairness == Fairness::None {
            Some(self.inner.lock())
        } else {
            self.inner.try_lock()
        };
        self.settle(inner, fairness, site)
    }

    /// As `acquire`, for a block with a guard.
    #[inline(always)]
    pub(super) fn acquire_guarded(&self, fairness: Fairness, site: CallSite) -> Held<'_, S> {
        if primitives::MODEL {
            return self.acquire(fairness, site);
        }
        self.settle(self.inner.try_lock(), fairness, site)
    }

    /// Goes on from a first try for the mutex.
    #[inline(always)]
    fn settle<'a>(
        &'a self,
        inner: Option<Locked<'a, S>>,
        fairness: Fairness,
        site: CallSite,
    ) -> Held<'a, S> {
        let is_plain = |inner: &Locked<'_, S>| {
            !self.has_mail.load(Relaxed)
                && !inner.queue.as_deref().is_some_and(Queue::is_handed_over)
        };
        let inner = match inner {
            Some(inner) if is_plain(&inner) => inner,
            other => self.acquire_slowly(other, fairness, site),
        };
        Held { lock: self, inner: Some(inner), wrote: false }
    }

    /// Takes the mutex, whoever's turn it is.
    pub(super) fn lock(&self) -> Held<'_, S> {
        if primitives::MODEL {
            return self.hold(self.inner.lock());
        }
        self.hold(self.inner.try_lock().unwrap_or_else(|| self.back_off()))
    }

    /// Leaves the mutex alone for a moment. Threads that feed each other then make their steps in
    /// runs, instead of passing the state from core to core for each one.
    #[cold]
    fn back_off(&self) -> Locked<'_, S> {
        for pause in BACK_OFF {
            let start = Instant::now();
            while start.elapsed() < Duration::from_nanos(pause) {
                std::hint::spin_loop();
            }
            if let Some(inner) = self.inner.try_lock() {
                return inner;
            }
        }
        self.inner.lock()
    }

    pub(super) fn try_lock(&self) -> Option<Held<'_, S>> {
        self.inner.try_lock().map(|inner| self.hold(inner))
    }

    /// Whether `test` is true of the state and of a block's right to it. For the explorer.
    pub(super) fn peek(&self, guarded: bool, test: impl FnOnce(&S) -> bool) -> bool {
        self.inner.try_lock().is_some_and(|inner| {
            let held_back = if guarded { Queue::is_reserved } else { Queue::is_handed_over };
            !inner.queue.as_deref().is_some_and(held_back) && test(&inner.state)
        })
    }

    #[inline]
    fn hold<'a>(&'a self, inner: Locked<'a, S>) -> Held<'a, S> {
        let mut held = Held { lock: self, inner: Some(inner), wrote: false };
        if self.has_mail.load(Relaxed) {
            self.read_mail(held.inner_mut());
        }
        held
    }

    #[cold]
    fn read_mail(&self, Inner { queue, state }: &mut Inner<S>) {
        let queue = queue.get_or_insert_default();
        let mut mailbox = self.mail.lock();
        self.has_mail.store(false, Relaxed);
        for mail in mailbox.iter_mut().flat_map(|mailbox| mailbox.drain(..)) {
            match mail {
                Mail::Arrive(signal) => {
                    _ = queue.push(Guard::Entry, Fairness::Strong, Sleeper::Thread(signal))
                }
                Mail::Cancel(key) => queue.cancel(key),
            }
        }
        drop(mailbox);
        queue.pass_turn(state);
    }

    fn send(&self, mail: Mail) {
        let mut mailbox = self.mail.lock();
        mailbox.get_or_insert_default().push(mail);
        self.has_mail.store(true, Relaxed);
    }

    /// Passes the bare guard both ways, which keeps the fast path in registers.
    #[cold]
    fn acquire_slowly<'a>(
        &'a self,
        inner: Option<Locked<'a, S>>,
        fairness: Fairness,
        site: CallSite,
    ) -> Locked<'a, S> {
        let inner = inner.or_else(|| match fairness {
            Fairness::None => Some(self.back_off()),
            Fairness::Weak | Fairness::Strong => self.inner.try_lock_for(COMPETE),
            Fairness::InOrder => None,
        });
        let mut held = match inner {
            Some(inner) => {
                let mut held = self.hold(inner);
                if held.is_handed_over() {
                    let signal = ThreadSignal::take();
                    held.queue().push(Guard::Entry, fairness, Sleeper::Thread(Arc::clone(&signal)));
                    held = self.await_entry(held, &signal, site);
                }
                held
            }
            None => {
                let signal = ThreadSignal::take();
                self.send(Mail::Arrive(Arc::clone(&signal)));
                self.await_entry(self.lock(), &signal, site)
            }
        };
        held.inner.take().expect("present until dropped")
    }

    /// Waits, already queued under `signal`, until the resource is not someone else's.
    fn await_entry<'a>(
        &'a self,
        mut held: Held<'a, S>,
        signal: &Arc<Signal>,
        site: CallSite,
    ) -> Held<'a, S> {
        let key = Key::of(signal);
        let mut torn_down = false;
        loop {
            held.queue().claim(key);
            if torn_down || !held.is_handed_over() {
                held.queue().remove(key);
                return held;
            }
            let linger = held.queue().lingering.advise();
            drop(held);
            let paid_off = linger.on(signal);
            if !paid_off {
                let point = Point { free: &|| self.is_free(), ..Point::new(Action::Wake, site) };
                torn_down = wait::sleep(signal, Deadline::Never, &point) == Woke::TornDown;
            }
            held = self.lock();
            held.queue().lingering.learn(paid_off);
        }
    }

    /// Unlocks, and then wakes whoever's turn it is.
    #[inline(never)]
    fn release<'a>(&'a self, mut inner: Locked<'a, S>, wrote: bool) {
        let Inner { queue: Some(queue), state } = &mut *inner else { return };
        queue.end_block(state, wrote);
        let (deferred, has_tasks) = (queue.take_deferred(), queue.has_tasks());
        drop(inner);
        if has_tasks {
            // Pairs with the fence in `cancel`: it sees the mutex free, or this sees its mail.
            primitives::fence(SeqCst);
            if self.has_mail.load(Relaxed) {
                drop(self.try_lock());
            }
        }
        if let Some(deferred) = deferred {
            deferred.run();
        }
    }
}

impl<S> Room for RawLock<S> {
    type State = S;
    type Seized<'a>
        = Held<'a, S>
    where
        S: 'a;

    fn seize(&self) -> Held<'_, S> {
        self.lock()
    }

    fn is_free(&self) -> bool {
        self.inner.try_lock().is_some()
    }

    fn cancel(&self, key: Key) {
        self.send(Mail::Cancel(key));
        // Pairs with the fence in `release`.
        primitives::fence(SeqCst);
        drop(self.try_lock());
    }
}

/// The locked mutex. Dropping it ends a block.
pub struct Held<'a, S> {
    lock: &'a RawLock<S>,
    inner: Option<Locked<'a, S>>,
    wrote: bool,
}

impl<S> Holder for Held<'_, S>
where
    S: State,
{
    type Inside = S;

    #[inline(always)]
    fn inside(&self) -> &S {
        self.state()
    }

    #[inline(always)]
    fn inside_mut(&mut self) -> &mut S {
        self.wrote = true;
        &mut self.inner_mut().state
    }

    fn states(&self) -> StateList<'_> {
        smallvec::smallvec![self.state() as _]
    }

    #[inline(always)]
    fn release(self) {
        std::mem::ManuallyDrop::new(self).unlock();
    }
}

impl<S> Held<'_, S> {
    #[inline(always)]
    pub(super) fn state(&self) -> &S {
        &self.inner.as_ref().expect("present until dropped").state
    }

    #[inline(always)]
    fn unlock(&mut self) {
        if let Some(inner) = self.inner.take()
            && inner.queue.as_ref().is_some_and(|queue| !queue.is_idle())
        {
            self.lock.release(inner, self.wrote);
        }
    }

    pub(super) fn is_handed_over(&self) -> bool {
        self.queue_if(Queue::is_handed_over)
    }

    /// Whether a guarded block must leave the resource to someone else.
    #[inline]
    pub(super) fn is_reserved(&self) -> bool {
        self.queue_if(Queue::is_reserved)
    }

    #[inline]
    fn inner_mut(&mut self) -> &mut Inner<S> {
        self.inner.as_mut().expect("present until dropped")
    }

    #[inline]
    fn queue_if(&self, test: impl FnOnce(&Queue<S>) -> bool) -> bool {
        self.inner.as_ref().and_then(|inner| inner.queue.as_deref()).is_some_and(test)
    }
}

impl<S> Seized<S> for Held<'_, S> {
    fn queue(&mut self) -> &mut Queue<S> {
        self.inner_mut().queue.get_or_insert_default()
    }

    fn admits(&mut self, guard: &Predicate<'_, S>) -> bool {
        !self.is_reserved() && guard(self.state())
    }
}

impl<S> Drop for Held<'_, S> {
    #[inline]
    fn drop(&mut self) {
        self.unlock();
    }
}
