//! Locks of every kind of fairness, for the tests of termination.

use relyguar::prelude::*;
use relyguar::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize, Ordering::SeqCst};
use relyguar::sync::{Condvar, Mutex};
use relyguar::task::block_on;
use relyguar::thread;
use relyguar::time::Instant;
use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

pub trait Lock: Sync {
    fn lock(&self);
    fn unlock(&self);
}

/// Defines a lock that is one resource, whose `lock` has these attributes and these options.
macro_rules! resource_lock {
    ($name:ident: $(#[$clause:meta])* $($option:ident = $value:ident)?) => {
        #[resource]
        #[derive(Default)]
        pub struct $name {
            is_held: bool,
        }

        impl Lock for $name {
            $(#[$clause])*
            fn lock(&self) {
                with_await!(self, |l| !l.is_held, |l| l.is_held = true $(, $option = $value)?)
            }

            #[requires(|l| l.is_held)]
            fn unlock(&self) {
                with!(self, |l| l.is_held = false)
            }
        }
    };
}

resource_lock!(NoFormula:);
resource_lock!(Fifo: order = fifo);
resource_lock!(WeaklyFair: #[terminates_if(eventually(always(|l| !l.is_held)))]);

#[resource]
#[derive(Default)]
pub struct StronglyFair {
    is_held: bool,
}

impl Lock for StronglyFair {
    #[terminates_if(always(eventually(|l| !l.is_held)))]
    fn lock(&self) {
        with_await!(self, |l| l.is_held = true)
    }

    #[requires(|l| l.is_held)]
    fn unlock(&self) {
        with!(self, |l| l.is_held = false)
    }
}

#[resource]
#[derive(Default)]
pub struct StronglyFairTasks {
    is_held: bool,
}

impl StronglyFairTasks {
    #[terminates_if(always(eventually(|l| !l.is_held)))]
    async fn acquire(&self) {
        with_async!(self, |l| l.is_held = true).await
    }
}

impl Lock for StronglyFairTasks {
    fn lock(&self) {
        block_on(self.acquire())
    }

    fn unlock(&self) {
        with!(self, |l| l.is_held = false)
    }
}

#[derive(Default)]
pub struct TestAndSet(AtomicBool);

impl Lock for TestAndSet {
    fn lock(&self) {
        while self.0.swap(true, SeqCst) {}
    }

    fn unlock(&self) {
        self.0.store(false, SeqCst)
    }
}

/// Whoever comes first after an `unlock` gets the lock.
#[derive(Default)]
pub struct Barging {
    is_held: Mutex<bool>,
    freed: Condvar,
}

impl Lock for Barging {
    fn lock(&self) {
        *self.freed.wait_while(self.is_held.lock().unwrap(), |is_held| *is_held).unwrap() = true;
    }

    fn unlock(&self) {
        *self.is_held.lock().unwrap() = false;
        self.freed.notify_one();
    }
}

#[derive(Default)]
pub struct SpinningTickets {
    next: AtomicU32,
    serving: AtomicU32,
}

impl Lock for SpinningTickets {
    fn lock(&self) {
        let mine = self.next.fetch_add(1, SeqCst);
        while self.serving.load(SeqCst) != mine {}
    }

    fn unlock(&self) {
        self.serving.fetch_add(1, SeqCst);
    }
}

/// Even its tickets are taken under a mutex, which is not fair by itself.
#[derive(Default)]
pub struct SleepingTickets {
    /// The next ticket, and the one that is being served.
    tickets: Mutex<(u32, u32)>,
    advanced: Condvar,
}

impl Lock for SleepingTickets {
    fn lock(&self) {
        let mut tickets = self.tickets.lock().unwrap();
        let mine = tickets.0;
        tickets.0 += 1;
        drop(self.advanced.wait_while(tickets, |tickets| tickets.1 != mine));
    }

    fn unlock(&self) {
        self.tickets.lock().unwrap().1 += 1;
        self.advanced.notify_all();
    }
}

/// Anderson's queue lock: each waiter spins on a slot of its own.
#[derive(Default)]
pub struct SpinningQueue {
    tail: AtomicUsize,
    head: AtomicUsize,
    /// A slot lets its waiter in when it holds that waiter's position.
    slots: [AtomicUsize; 4],
}

impl Lock for SpinningQueue {
    fn lock(&self) {
        let position = self.tail.fetch_add(1, SeqCst);
        while self.slots[position % 4].load(SeqCst) != position {
            thread::yield_now();
        }
    }

    fn unlock(&self) {
        let next = self.head.fetch_add(1, SeqCst) + 1;
        self.slots[next % 4].store(next, SeqCst);
    }
}

/// `unlock` hands the lock to the oldest waiter, or to the newest.
#[derive(Default)]
pub struct HandingOver<const TO_OLDEST: bool> {
    /// `None` while the lock is free. Each waiter has a flag, which is set when it gets the lock.
    waiters: Mutex<Option<VecDeque<Arc<AtomicBool>>>>,
    handed: Condvar,
}

pub type SleepingQueue = HandingOver<true>;
pub type SleepingStack = HandingOver<false>;

impl<const TO_OLDEST: bool> Lock for HandingOver<TO_OLDEST> {
    fn lock(&self) {
        let mut waiters = self.waiters.lock().unwrap();
        let Some(queue) = &mut *waiters else {
            *waiters = Some(VecDeque::new());
            return;
        };
        let is_mine = Arc::new(AtomicBool::new(false));
        queue.push_back(Arc::clone(&is_mine));
        drop(self.handed.wait_while(waiters, |_| !is_mine.load(SeqCst)));
    }

    fn unlock(&self) {
        let mut waiters = self.waiters.lock().unwrap();
        let Some(queue) = &mut *waiters else { return };
        let next = if TO_OLDEST { queue.pop_front() } else { queue.pop_back() };
        match next {
            Some(is_theirs) => is_theirs.store(true, SeqCst),
            None => *waiters = None,
        }
        self.handed.notify_all();
    }
}

/// A waiter competes like any newcomer until it has lost `LOSSES` times and waited `MILLISECONDS`.
/// Then it joins a queue, which newcomers do not pass.
#[derive(Default)]
pub struct FairInTheEnd<const LOSSES: u32, const MILLISECONDS: u64> {
    state: Mutex<Patience>,
    freed: Condvar,
}

#[derive(Default)]
struct Patience {
    is_held: bool,
    queue: VecDeque<thread::ThreadId>,
}

impl<const LOSSES: u32, const MILLISECONDS: u64> Lock for FairInTheEnd<LOSSES, MILLISECONDS> {
    fn lock(&self) {
        let me = thread::current().id();
        let start = Instant::now();
        let mut losses = 0;
        let mut state = self.state.lock().unwrap();
        while state.is_held || state.queue.front().is_some_and(|first| *first != me) {
            let is_overdue = start.elapsed() >= Duration::from_millis(MILLISECONDS);
            if losses >= LOSSES && is_overdue && !state.queue.contains(&me) {
                state.queue.push_back(me);
            }
            losses += 1;
            state = self.freed.wait(state).unwrap();
        }
        state.queue.retain(|waiter| *waiter != me);
        state.is_held = true;
    }

    fn unlock(&self) {
        self.state.lock().unwrap().is_held = false;
        self.freed.notify_all();
    }
}

/// Is handed to the waiter in the lowest slot. That is the oldest one, unless a slot has been reused.
#[resource]
#[derive(Default)]
pub struct LowestSlot {
    is_held: bool,
    slots: [Slot; 4],
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Slot {
    #[default]
    Free,
    Waiting,
    Granted,
}

impl Lock for LowestSlot {
    fn lock(&self) {
        let slot = with!(self, |l| {
            if !std::mem::replace(&mut l.is_held, true) {
                return None;
            }
            let slot = l.slots.iter().position(|slot| *slot == Slot::Free).unwrap();
            l.slots[slot] = Slot::Waiting;
            Some(slot)
        });
        if let Some(slot) = slot {
            with_await!(self, |l| l.slots[slot] == Slot::Granted, |l| l.slots[slot] = Slot::Free)
        }
    }

    fn unlock(&self) {
        with!(self, |l| match l.slots.iter_mut().find(|slot| **slot == Slot::Waiting) {
            Some(slot) => *slot = Slot::Granted,
            None => l.is_held = false,
        })
    }
}

/// Is handed to the first of a list of waiters. `swap_remove` keeps the order of two, but not of three.
#[resource]
#[derive(Default)]
pub struct WaiterList<const KEEPS_ORDER: bool> {
    holder: Option<u64>,
    arrivals: u64,
    waiters: Vec<u64>,
}

impl<const KEEPS_ORDER: bool> Lock for WaiterList<KEEPS_ORDER> {
    fn lock(&self) {
        let ticket = with!(self, |l| {
            l.arrivals += 1;
            match l.holder {
                None => l.holder = Some(l.arrivals),
                Some(_) => l.waiters.push(l.arrivals),
            }
            l.arrivals
        });
        with_await!(self, |l| l.holder == Some(ticket), |ref _l| {})
    }

    fn unlock(&self) {
        let take = if KEEPS_ORDER { Vec::remove } else { Vec::swap_remove };
        with!(self, |l| l.holder = (!l.waiters.is_empty()).then(|| take(&mut l.waiters, 0)))
    }
}
