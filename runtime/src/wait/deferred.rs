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
use std::mem::{self, ManuallyDrop};
use std::sync::Arc;
use std::task::{Wake, Waker};
use std::time::{Duration, Instant};

/// How long a wake-up from a nested block waits for the outer block to end.
const LONGEST_DELAY: Duration = Duration::from_millis(1);

/// `DEPTH` goes up by this for each block, which leaves its lowest bits to say what work there is.
const ONE_BLOCK: usize = 4;
const HAS_FIRST: usize = 1;
const HAS_MORE: usize = 2;
const ANY_WORK: usize = HAS_FIRST | HAS_MORE;

/// The work beyond waking one task, which is all that most blocks have.
struct More {
    wake: Vec<Waker>,
    discard: Few<Waker>,
    /// Wake-ups that this thread or the timer will make, whichever comes first.
    shared: Vec<(Arc<SharedWakers>, Alarm)>,
}

// Without destructors, so that they work inside other thread-locals' destructors. They own nothing
// while the thread is in no block.
local! {
    static DEPTH: Cell<usize> = Cell::new(0);
    static FIRST: Cell<ManuallyDrop<Option<Waker>>> = Cell::new(ManuallyDrop::new(None));
    static MORE: RefCell<ManuallyDrop<More>> = RefCell::new(ManuallyDrop::new(More {
        wake: Vec::new(),
        discard: Few::NONE,
        shared: Vec::new(),
    }));
}

struct SharedWakers(Mutex<Vec<Waker>>);

impl Wake for SharedWakers {
    fn wake(self: Arc<Self>) {
        let wakers = mem::take(&mut *self.0.lock());
        wakers.into_iter().for_each(call);
    }
}

/// A waker that panics costs neither the others their wake-up nor the block its result.
#[inline(always)]
fn call(waker: Waker) {
    _ = contain(|| waker.wake());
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
        if depth & ANY_WORK != 0 {
            finish_last(depth);
        }
    }
}

/// Whether the calling thread's block is inside another.
pub(super) fn is_nested() -> bool {
    is_deeper_than(ONE_BLOCK)
}

/// Whether the calling thread is in more blocks than `depth` stands for.
fn is_deeper_than(depth: usize) -> bool {
    DEPTH.with(Cell::get) & !ANY_WORK > depth
}

/// A number that no other living thread has. Its highest byte means nothing.
#[inline(always)]
pub(crate) fn thread_token() -> usize {
    DEPTH.with(crate::primitives::thread_token)
}

/// Wakes a thread at once, and a task when the calling thread has left its blocks.
pub(crate) fn wake(sleeper: Sleeper) {
    match sleeper {
        Sleeper::Thread(signal) => signal.raise(),
        Sleeper::Task(waker) => wake_task(waker),
    }
}

/// Wakes a task when the calling thread, which must be [`InBlock`], has left its blocks.
#[inline(always)]
pub(super) fn wake_task(waker: Waker) {
    let depth = DEPTH.with(Cell::get);
    if depth & ANY_WORK != 0 {
        return add(|more| more.wake.push(waker));
    }
    DEPTH.with(|cell| cell.set(depth | HAS_FIRST));
    let waker = ManuallyDrop::new(Some(waker));
    FIRST.with(|first| first.set(waker));
}

/// Drops a waker when the calling thread, which must be [`InBlock`], has left its blocks.
#[inline]
pub(crate) fn discard(waker: Option<Waker>) {
    if let Some(waker) = waker {
        add(|more| more.discard.add(waker));
    }
}

#[inline(never)]
fn add(add: impl FnOnce(&mut More)) {
    MORE.with(|more| add(&mut more.borrow_mut()));
    DEPTH.with(|depth| depth.set(depth.get() | HAS_MORE));
}

#[inline(always)]
fn take_first() -> Option<Waker> {
    ManuallyDrop::into_inner(FIRST.with(Cell::take))
}

fn take<T>(take: impl FnOnce(&mut More) -> T) -> T {
    MORE.with(|more| take(&mut more.borrow_mut()))
}

/// Whether [`finish_early`] has anything to do.
#[inline]
pub(crate) fn has_work() -> bool {
    DEPTH.with(Cell::get) & ANY_WORK != 0
}

/// For a block that holds no lock for now, such as a waiter that is about to sleep.
pub(crate) fn finish_early() {
    finish(ONE_BLOCK);
}

/// Does the work as a block ends. `depth` is the new value of `DEPTH`.
#[inline(never)]
fn finish_last(depth: usize) {
    if depth == HAS_FIRST {
        DEPTH.with(|depth| depth.set(ONE_BLOCK));
        take_first().into_iter().for_each(call);
        if DEPTH.with(|depth| (depth.set(depth.get() - ONE_BLOCK), depth.get()).1) == 0 {
            return;
        }
    }
    finish(0);
}

/// Does the work, unless the thread is in more blocks than `harmless` stands for.
#[inline(never)]
fn finish(harmless: usize) {
    // In a scenario a woken task runs whenever the explorer likes, so nothing is lost by waking now.
    if is_deeper_than(harmless) && !sched::exploring() && !MODEL {
        return share_with_timer();
    }
    // A waker counts as a block. So a chain of inline tasks is a loop here, and no recursion.
    DEPTH.with(|depth| depth.set(depth.get() + ONE_BLOCK));
    while DEPTH.with(|depth| depth.replace(depth.get() & !ANY_WORK)) & ANY_WORK != 0 {
        let (shared, wake, discard) = take(|more| {
            (mem::take(&mut more.shared), mem::take(&mut more.wake), more.discard.take())
        });
        let first = take_first();
        shared.into_iter().for_each(|(wakers, _alarm)| wakers.wake());
        first.into_iter().chain(wake).for_each(call);
        if let Some(wakers) = discard {
            wakers.for_each(|waker| _ = contain(|| drop(waker)));
        }
    }
    DEPTH.with(|depth| depth.set(depth.get() - ONE_BLOCK));
}

#[cold]
fn share_with_timer() {
    let wakers: Vec<_> =
        take_first().into_iter().chain(take(|more| mem::take(&mut more.wake))).collect();
    if !wakers.is_empty() {
        let wakers = Arc::new(SharedWakers(Mutex::new(wakers)));
        let alarm = Alarm::set(Instant::now() + LONGEST_DELAY, Arc::clone(&wakers).into());
        add(|more| more.shared.push((wakers, alarm)));
    }
}
