//! Spawns and joins.
//!
//! Every thread of a schedule's process starts here, those that the engine starts too. Each gets a
//! stack whose address only depends on the threads before it, for the same reason as the scenario has
//! a [heap](super::heap) of its own.

use super::crash::{GUARD_SIZE, use_handler_stack};
use super::heap;
use super::real::{self, StartRoutine};
use super::state::{RANDOM, STACK, STATE, enter_engine, is_active, mode};
use super::step::{HookCall, STACK_RESERVE, scheduler};
use crate::explore::engine::baton::{self, Participant};
use crate::explore::engine::instrumented::places::Stack;
use crate::explore::engine::scheduler::EngineScheduler;
use crate::sched::{self, Action, Mode, ThreadId};
use libc::{c_int, c_void, pthread_attr_t, pthread_t};
use std::mem::MaybeUninit;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering::Relaxed};

/// The address that the next stack is asked for at.
static NEXT_STACK: AtomicUsize = AtomicUsize::new(0x30_0000_0000);

/// The size of a stack for which none is given. It is libc's usual one.
const DEFAULT_STACK_SIZE: usize = 8 << 20;

/// A key whose destructor is the last thing that a thread runs.
static EXIT_KEY: AtomicU32 = AtomicU32::new(0);

/// libc runs the destructors of keys after those of Rust's thread-locals, in this many rounds. std
/// still drops the thread's handle in the second.
const DESTRUCTOR_ROUNDS: usize = 4;

unsafe extern "C" {
    fn pthread_attr_getdetachstate(attributes: *const pthread_attr_t, state: *mut c_int) -> c_int;
}

/// What `pthread_create` hands to the new thread.
struct Start {
    routine: StartRoutine,
    argument: *mut c_void,
    stack: Stack,
    random: u64,
    /// `None` for a thread of the engine's, which enters the scenario by itself.
    participant: Option<Participant>,
}

pub(super) fn prepare() {
    let mut key = 0;
    // SAFETY: `key` is valid to write, and the destructor takes any value.
    let status = unsafe { libc::pthread_key_create(&raw mut key, Some(end)) };
    assert_eq!(status, 0, "cannot make a thread-local key");
    EXIT_KEY.store(key, Relaxed);
}

/// Has libc call [`end`] with `round`, in its next round of the calling thread's destructors.
fn run_end_in_round(round: usize) {
    // SAFETY: the key exists, and its value is only used as a number.
    unsafe {
        libc::pthread_setspecific(EXIT_KEY.load(Relaxed), std::ptr::without_provenance(round))
    };
}

/// The first function of each thread.
///
/// # Safety
///
/// `start` must be a leaked `Box<Start>`, whose routine may be called with its argument.
unsafe extern "C" fn begin(start: *mut c_void) -> *mut c_void {
    // SAFETY: `pthread_create` has leaked this box for this thread.
    let Start { routine, argument, stack, random, participant } =
        *unsafe { Box::from_raw(start.cast()) };
    STACK.set(Some(stack));
    RANDOM.set(random);
    use_handler_stack();
    run_end_in_round(1);
    if let Some(participant) = participant {
        participant.enter(&EngineScheduler);
        let _engine = enter_engine();
        HookCall::plain().pass(Action::Edge);
    }
    // SAFETY: it is the call that the creator has asked for.
    unsafe { routine(argument) }
}

/// The destructor of [`EXIT_KEY`]. In the last round, it ends the thread's part in the scenario.
extern "C" fn end(round: *mut c_void) {
    if round.addr() < DESTRUCTOR_ROUNDS {
        run_end_in_round(round.addr() + 1);
    } else if sched::exploring() {
        STATE.lock().living -= 1;
        baton::leave();
    }
}

/// Maps a stack with room for `size` bytes and the reserve, and a guard below it.
fn new_stack(size: usize) -> Option<Stack> {
    let size =
        size.checked_add(STACK_RESERVE + GUARD_SIZE)?.checked_next_multiple_of(GUARD_SIZE)?;
    let start = heap::map(NEXT_STACK.load(Relaxed), size)?;
    NEXT_STACK.fetch_add(size, Relaxed);
    // A gap would not do as the guard: the kernel may have put the stack elsewhere, or fill the gap later.
    let guard = std::ptr::with_exposed_provenance_mut(start);
    // SAFETY: the memory has just been mapped, and nothing uses it.
    let status = unsafe { libc::mprotect(guard, GUARD_SIZE, libc::PROT_NONE) };
    (status == 0).then_some(Stack { bottom: start + GUARD_SIZE, top: start + size })
}

/// Starts a thread on a new stack. Of the `requested` attributes, it only heeds the stack's size and
/// whether the thread is detached.
///
/// # Safety
///
/// `handle` and `requested` must be fit for `pthread_create`, and so must the routine of the start.
unsafe fn create(
    handle: *mut pthread_t,
    requested: *const pthread_attr_t,
    start: impl FnOnce(Stack) -> Start,
) -> c_int {
    let mut size = DEFAULT_STACK_SIZE;
    let mut detach_state = libc::PTHREAD_CREATE_JOINABLE;
    let mut attributes = MaybeUninit::uninit();
    // SAFETY: `requested` is null or valid, and `attributes` is initialised before it is used. The stack is
    // fresh, and never unmapped. The box is only taken back if no thread has been started to take it.
    unsafe {
        if !requested.is_null() {
            libc::pthread_attr_getstacksize(requested, &raw mut size);
            pthread_attr_getdetachstate(requested, &raw mut detach_state);
        }
        let Some(stack) = new_stack(size) else { return libc::EAGAIN };
        let attributes = attributes.as_mut_ptr();
        libc::pthread_attr_init(attributes);
        libc::pthread_attr_setdetachstate(attributes, detach_state);
        let bottom = std::ptr::with_exposed_provenance_mut(stack.bottom);
        libc::pthread_attr_setstack(attributes, bottom, stack.top - stack.bottom);
        let start = Box::into_raw(Box::new(start(stack)));
        let status = real::pthread_create(handle, attributes, begin, start.cast());
        libc::pthread_attr_destroy(attributes);
        if status != 0 {
            drop(Box::from_raw(start));
        }
        status
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn pthread_create(
    handle: *mut pthread_t,
    requested: *const pthread_attr_t,
    routine: StartRoutine,
    argument: *mut c_void,
) -> c_int {
    if !is_active() {
        // SAFETY: the arguments are the caller's.
        return unsafe { real::pthread_create(handle, requested, routine, argument) };
    }
    let mode = mode();
    let _engine = enter_engine();
    let engine = baton::participant(|participant| Arc::clone(&participant.engine))
        .filter(|_| mode != Mode::Engine);
    let participant = engine.as_ref().map(|engine| engine.next_participant());
    let slot = participant.as_ref().map(|participant| Arc::clone(&participant.slot));

    // No new thread uses the state before it is given the baton.
    let mut state = STATE.lock();
    let thread = ThreadId(state.handles.len() as u32);
    let random =
        fastrand::Rng::with_seed(u64::from(state.seed) << 32 | u64::from(thread.0)).u64(..);
    let start = |stack| Start { routine, argument, stack, random, participant };
    // SAFETY: the arguments are the caller's.
    let status = unsafe { create(handle, requested, start) };
    if status != 0 {
        return status;
    }
    // SAFETY: a successful call has written the handle.
    state.handles.push(unsafe { *handle });
    state.living += 1;
    drop(state);

    if let Some((engine, slot)) = engine.zip(slot) {
        engine.enrol(slot, None, None);
        let call = HookCall::plain();
        if let Some((journal, position)) = STATE.lock().journal.as_mut().zip(call.position.as_ref())
        {
            journal.spawned(thread, position);
        }
        if mode == Mode::Scenario {
            call.pass(Action::Edge);
        }
    }
    0
}

#[unsafe(no_mangle)]
unsafe extern "C" fn pthread_join(handle: pthread_t, result: *mut *mut c_void) -> c_int {
    let is_explored = mode() != Mode::Engine;
    let _engine = enter_engine();
    // A stack is never reused, and so neither is a handle.
    let find = || STATE.lock().handles.iter().position(|known| *known == handle);
    let thread = is_explored.then(find).flatten().map(|index| ThreadId(index as u32));
    // libc reports a thread that joins itself.
    if let Some(thread) = thread.filter(|thread| *thread != scheduler().thread()) {
        HookCall::plain().join(&|| scheduler().has_ended(thread));
        scheduler().joined(thread, sched::Joined::Thread);
    }
    // SAFETY: the arguments are the caller's. The thread is past its last hook, and ends by itself.
    unsafe { real::pthread_join(handle, result) }
}

/// libc knows of no guard below a stack that it has not made, and std refuses to run without one.
#[unsafe(no_mangle)]
unsafe extern "C" fn pthread_attr_getguardsize(
    attributes: *const pthread_attr_t,
    size: *mut usize,
) -> c_int {
    // SAFETY: the arguments are the caller's, and a successful call has written `size`.
    unsafe {
        let status = real::pthread_attr_getguardsize(attributes, size);
        if status == 0 && *size == 0 && is_active() {
            *size = GUARD_SIZE;
        }
        status
    }
}
