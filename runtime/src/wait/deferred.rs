//! Keeps wakers from running inside a block.
//!
//! A waker is someone else's code, and may enter any resource: an inline executor polls the task on
//! the spot. So wakers are only called or dropped once the thread has left its outermost block.
//! That block may be waiting for the very task, so the timer thread steps in if it takes too long.

use super::list::Few;
use super::signal::Sleeper;
use super::timer::Alarm;
use crate::primitives::{MODEL, local};
use crate::sched;
use crate::unwind::contain;
use parking_lot::Mutex;
use std::cell::{Cell, RefCell};
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::sync::Arc;
use std::task::{Wake, Waker};
use std::time::{Duration, Instant};

/// How long a wake-up from a nested block waits for the outer block to end.
const LONGEST_DELAY: Duration = Duration::from_millis(1);

/// `DEPTH` goes up by this for each block, which leaves its lowest bit for `HAS_WORK`.
const ONE_BLOCK: usize = 2;
const HAS_WORK: usize = 1;

struct Work {
    wake: Few<Waker>,
    discard: Few<Waker>,
    /// Wake-ups that this thread or the timer will make, whichever comes first.
    shared: Vec<(Arc<SharedWakers>, Alarm)>,
}

// Without destructors, so that they work inside other thread-locals' destructors. They own nothing
// while the thread is in no block.
local! {
    static DEPTH: Cell<usize> = Cell::new(0);
    static WORK: RefCell<ManuallyDrop<Work>> = RefCell::new(ManuallyDrop::new(Work {
        wake: Few::NONE,
        discard: Few::NONE,
        shared: Vec::new(),
    }));
}

struct SharedWakers(Mutex<Few<Waker>>);

impl Wake for SharedWakers {
    fn wake(self: Arc<Self>) {
        let wakers = std::mem::take(&mut *self.0.lock());
        wake_all(wakers);
    }
}

/// A waker that panics costs neither the others their wake-up nor the block its result.
fn wake_all(wakers: Few<Waker>) {
    wakers.for_each(|waker| _ = contain(|| waker.wake()));
}

/// While this lives, the calling thread is in a block.
pub struct InBlock(PhantomData<*const ()>);

impl InBlock {
    #[inline(always)]
    pub(crate) fn new() -> Self {
        DEPTH.with(|depth| depth.set(depth.get() + ONE_BLOCK));
        Self(PhantomData)
    }
}

impl Drop for InBlock {
    #[inline(always)]
    fn drop(&mut self) {
        let depth = DEPTH.with(|depth| (depth.set(depth.get() - ONE_BLOCK), depth.get()).1);
        if depth & HAS_WORK != 0 {
            finish(0);
        }
    }
}

/// A number that no other living thread has. Its highest byte means nothing.
#[inline(always)]
pub(crate) fn thread_token() -> usize {
    DEPTH.with(crate::primitives::thread_token)
}

/// Wakes a thread at once, and a task when the calling thread has left its blocks.
#[inline]
pub(crate) fn wake(sleeper: Sleeper) {
    match sleeper {
        Sleeper::Thread(signal) => signal.raise(),
        Sleeper::Task(waker) => add(|work| work.wake.add(Some(waker))),
    }
}

/// Drops a task's waker when the calling thread has left its blocks.
#[inline]
pub(crate) fn discard(sleeper: Option<Sleeper>) {
    if let Some(Sleeper::Task(waker)) = sleeper {
        add(|work| work.discard.add(Some(waker)));
    }
}

/// The caller must be [`InBlock`].
#[inline]
fn add(add: impl FnOnce(&mut Work)) {
    WORK.with(|work| add(&mut work.borrow_mut()));
    DEPTH.with(|depth| depth.set(depth.get() | HAS_WORK));
}

#[inline(always)]
fn take<T>(take: impl FnOnce(&mut Work) -> T) -> T {
    WORK.with(|work| take(&mut work.borrow_mut()))
}

/// Whether [`finish_early`] has anything to do.
#[inline]
pub(crate) fn has_work() -> bool {
    DEPTH.with(Cell::get) & HAS_WORK != 0
}

/// For a block that holds no lock for now, such as a waiter that is about to sleep.
pub(crate) fn finish_early() {
    finish(ONE_BLOCK);
}

/// Does the work, unless the thread is in more blocks than `harmless` stands for.
#[inline(never)]
fn finish(harmless: usize) {
    // In a scenario a woken task runs whenever the explorer likes, so nothing is lost by waking now.
    if DEPTH.with(Cell::get) & !HAS_WORK > harmless && !sched::exploring() && !MODEL {
        return share_with_timer();
    }
    // A waker counts as a block. So a chain of inline tasks is a loop here, and no recursion.
    DEPTH.with(|depth| depth.set(depth.get() + ONE_BLOCK));
    while DEPTH.with(|depth| depth.replace(depth.get() & !HAS_WORK)) & HAS_WORK != 0 {
        if let Some(shared) =
            take(|work| (!work.shared.is_empty()).then(|| std::mem::take(&mut work.shared)))
        {
            shared.into_iter().for_each(|(wakers, _alarm)| wakers.wake());
        }
        if let Some(wakers) = take(|work| work.wake.take()) {
            wake_all(wakers);
        }
        if let Some(wakers) = take(|work| work.discard.take()) {
            wakers.for_each(|waker| _ = contain(|| drop(waker)));
        }
    }
    DEPTH.with(|depth| depth.set(depth.get() - ONE_BLOCK));
}

#[cold]
fn share_with_timer() {
    if let Some(wakers) = take(|work| work.wake.take()) {
        let wakers = Arc::new(SharedWakers(Mutex::new(wakers)));
        let alarm = Alarm::set(Instant::now() + LONGEST_DELAY, Arc::clone(&wakers).into());
        add(|work| work.shared.push((wakers, alarm)));
    }
}
