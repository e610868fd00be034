//! Keeps wakers from running inside a block.
//!
//! A waker is someone else's code, and may enter any resource: an inline executor polls the task on
//! the spot. So wakers are only called or dropped once the thread has left its outermost block.
//!
//! That is too late if the thread is still in a block that may wait for the very task: an outer
//! block, or a reader's body. Such wakers are shared with the timer thread, which calls them if the
//! block lasts.

use super::parker::Sleeper;
use super::timer::{self, Alarm};
use crate::primitives::{MODEL, Mutex, local};
use crate::sched;
use crate::unwind::contain;
use smallvec::SmallVec;
use std::cell::{Cell, RefCell};
use std::mem::{self, ManuallyDrop};
use std::sync::Arc;
use std::task::{Wake, Waker};
use std::time::{Duration, Instant};

/// How long a shared waker waits for its thread to leave its blocks.
const LONGEST_DELAY: Duration = Duration::from_millis(1);

/// The bit of `DEPTH` that is set while `WORK` is not empty. A block's end so reads only one word.
const HAS_WORK: usize = 1;
/// What each block adds to `DEPTH`.
const ONE_BLOCK: usize = 2;

/// Most blocks have one waker at most.
type Wakers = SmallVec<[Waker; 1]>;

/// What a thread must do once it has left its blocks.
struct Work {
    wake: Wakers,
    discard: Wakers,
    /// Wake-ups that this thread or the timer will make, whichever comes first.
    shared: Vec<(Arc<SharedWakers>, Alarm)>,
}

// Without destructors, so that they work inside other thread-locals' destructors. They own nothing
// while the thread is in no block.
local! {
    static DEPTH: Cell<usize> = Cell::new(0);
    static WORK: RefCell<ManuallyDrop<Work>> = RefCell::new(ManuallyDrop::new(Work {
        wake: Wakers::new_const(),
        discard: Wakers::new_const(),
        shared: Vec::new(),
    }));
}

/// Why `try_with` cannot fail here. It is used because `with` is not marked `#[inline]`, and its calls
/// would make a block look too large for the user's function to be inlined.
const NO_DESTRUCTOR: &str = "a thread-local without a destructor is never destroyed";

#[inline(always)]
fn depth() -> usize {
    DEPTH.try_with(Cell::get).expect(NO_DESTRUCTOR)
}

#[inline(always)]
fn set_depth(depth: usize) {
    DEPTH.try_with(|cell| cell.set(depth)).expect(NO_DESTRUCTOR);
}

struct SharedWakers(Mutex<Wakers>);

impl Wake for SharedWakers {
    fn wake(self: Arc<Self>) {
        let wakers = mem::take(&mut *self.0.lock());
        wakers.into_iter().for_each(call);
    }
}

/// Calls a waker. If it panics, that costs neither the others their wake-up nor the block its result.
#[inline]
fn call(waker: Waker) {
    _ = contain(|| sched::scenario_code(|| waker.wake()));
}

/// While this lives, the calling thread is in a block.
pub struct InBlock(sched::OwnCode);

impl InBlock {
    #[inline(always)]
    pub(crate) fn new() -> Self {
        set_depth(depth() + ONE_BLOCK);
        Self(sched::runtime_code())
    }

    /// Ends this without calling any waker, for a caller that is about to make another.
    pub(crate) fn leave_work_to_next(self) {
        mem::forget(self);
        sched::OwnCode::end_forgotten();
        set_depth(depth() - ONE_BLOCK);
    }
}

impl Drop for InBlock {
    #[inline]
    fn drop(&mut self) {
        let depth = depth() - ONE_BLOCK;
        set_depth(depth);
        if depth & HAS_WORK != 0 {
            finish(0);
        }
    }
}

/// A number that no other living thread has. Its highest byte means nothing.
#[inline(always)]
pub(crate) fn thread_token() -> usize {
    DEPTH.try_with(crate::primitives::thread_token).expect(NO_DESTRUCTOR)
}

/// Wakes a thread at once, and a task when the calling thread has left its blocks.
pub(crate) fn wake(sleeper: Sleeper) {
    match sleeper {
        Sleeper::Thread(parker) => parker.unpark(),
        Sleeper::Task(waker) => wake_task(waker),
    }
}

/// Wakes a task when the calling thread, which must be [`InBlock`], has left its blocks.
#[inline]
pub(super) fn wake_task(waker: Waker) {
    add_work(|work| work.wake.push(waker));
}

/// Drops a waker when the calling thread, which must be [`InBlock`], has left its blocks.
#[inline]
pub(crate) fn discard(waker: Option<Waker>) {
    if let Some(waker) = waker {
        add_work(|work| work.discard.push(waker));
    }
}

#[inline(always)]
fn add_work(add: impl FnOnce(&mut Work)) {
    debug_assert!(depth() >= ONE_BLOCK, "nobody would do the work");
    with_work(add);
    set_depth(depth() | HAS_WORK);
}

/// Lends out the thread's work. `f` must neither call nor drop a waker.
#[inline(always)]
fn with_work<T>(f: impl FnOnce(&mut Work) -> T) -> T {
    WORK.try_with(|work| f(&mut work.borrow_mut())).expect(NO_DESTRUCTOR)
}

/// Whether the calling thread has wakers to call or to drop.
#[inline(always)]
pub(crate) fn has_work() -> bool {
    depth() & HAS_WORK != 0
}

/// Does the work of a block that holds no lock for now, such as a waiter that is about to sleep.
pub(crate) fn finish_early() {
    finish(1);
}

/// Has the timer call the pending wakers at once, for a queued thread that may be handed its lock.
/// If that thread called them itself, a task that is polled on the spot could come to wait for the
/// lock that is kept for the very thread beneath it. Returns `false` if the thread must call them
/// after all, as in a scenario or a model, where no timer runs by itself.
pub(crate) fn leave_to_timer() -> bool {
    !sched::exploring() && !MODEL && share_with_timer(Duration::ZERO)
}

/// Sees that the tasks which a reader has let in are woken while its body runs, if that is long.
/// With no timer thread they are woken after the body, and so run one after another.
pub(crate) fn wake_during_body() {
    if sched::exploring() {
        do_work();
    } else {
        share_with_timer(LONGEST_DELAY);
    }
}

/// Does the work, unless the thread is in more than `harmless_blocks` blocks.
#[inline(never)]
fn finish(harmless_blocks: usize) {
    let is_nested = depth() / ONE_BLOCK > harmless_blocks;
    // In a scenario a woken task runs whenever the explorer likes, so nothing is lost by waking it
    // now. With no timer thread, waking it now is the only way not to risk a hang.
    if !is_nested || sched::exploring() || !share_with_timer(LONGEST_DELAY) {
        do_work();
    }
}

#[inline]
fn do_work() {
    // A waker counts as a block. So a chain of inline tasks is a loop here, and no recursion.
    set_depth(depth() + ONE_BLOCK);
    while has_work() {
        set_depth(depth() & !HAS_WORK);
        if let Some(waker) = with_work(take_lone_waker) {
            call(waker);
        } else {
            do_mixed_work();
        }
    }
    set_depth(depth() - ONE_BLOCK);
}

/// Takes the usual work, which is to wake one task. Returns `None` if there is any other.
#[inline]
fn take_lone_waker(work: &mut Work) -> Option<Waker> {
    // A list that has been on the heap must be dropped, since `WORK` has no destructor.
    let is_usual = !work.wake.spilled() && work.discard.is_empty() && work.shared.is_empty();
    if is_usual { work.wake.pop() } else { None }
}

#[inline(never)]
fn do_mixed_work() {
    let shared = with_work(|work| mem::take(&mut work.shared));
    let wake = with_work(|work| mem::take(&mut work.wake));
    let discard = with_work(|work| mem::take(&mut work.discard));
    for (wakers, _alarm) in shared {
        wakers.wake();
    }
    wake.into_iter().for_each(call);
    for waker in discard {
        _ = contain(|| drop(waker));
    }
}

/// Has the timer call the pending wakers after `delay`, unless this thread does so first. Returns `false` if
/// there are some, but there can be no timer thread.
#[cold]
fn share_with_timer(delay: Duration) -> bool {
    if with_work(|work| work.wake.is_empty()) {
        return true;
    }
    if !timer::try_start() {
        return false;
    }
    let wakers = Arc::new(SharedWakers(Mutex::new(with_work(|work| mem::take(&mut work.wake)))));
    let alarm = Alarm::set(Instant::now() + delay, Arc::clone(&wakers).into());
    with_work(|work| work.shared.push((wakers, alarm)));
    true
}
