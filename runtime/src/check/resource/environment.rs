//! A simulated environment, which is asked at each moment when other threads could get in.
//!
//! It belongs to one thread, and is also asked by the threads of that thread's scopes: exactly
//! those whose steps are an operation's own.

#![cfg_attr(not(feature = "testing"), allow(dead_code))]

use super::record::Record;
use crate::check::contract::{Contract, States};
use crate::check::report::panic_hook::is_in_clause;
use crate::sched::{self, CallSite};
use std::cell::Cell;
use std::sync::Arc;

/// Stands for every other thread while one call is checked alone. Except within a step, it may
/// make steps on any resource that the calling thread does not hold.
pub(crate) trait Environment: Sync {
    /// A contract on these targets is about to see their states.
    fn before_call(&self, targets: &[Arc<Record>], site: CallSite);
    /// The contract has accepted those states. `first` is its function's first contract.
    fn after_call(&self, contract: &Arc<Contract>, targets: &[Arc<Record>], first: &Arc<Contract>);
    fn before_block(&self, records: &[Arc<Record>], site: CallSite);
    /// Whether a `try_with!` finds these resources taken. It is asked after `before_block`.
    fn holds_any(&self, records: &[Arc<Record>], site: CallSite) -> bool;
    /// A step of the calling thread begins in `states`.
    fn before_step(&self, records: &[Arc<Record>], states: States<'_>);
    /// A step of the calling thread has ended in `states`, and still holds its resources.
    fn after_step(&self, records: &[Arc<Record>], states: States<'_>, writes: bool, site: CallSite);
    fn before_return(&self, contract: &Contract, targets: &[Arc<Record>], site: CallSite);
    /// No own step has satisfied a postcondition, so the state at the return must.
    fn needs_state_at_return(&self);
    /// The thread's task is pending, and is about to wait for its waker.
    fn before_suspension(&self, site: CallSite);
}

/// An environment, for as long as [`lend`] runs.
#[derive(Clone, Copy)]
pub(crate) struct LentEnvironment(*const dyn Environment);

// SAFETY: it stands for a shared reference, and an `Environment` is `Sync`.
unsafe impl Send for LentEnvironment {}
// SAFETY: as above.
unsafe impl Sync for LentEnvironment {}

thread_local! {
    static CURRENT: Cell<Option<LentEnvironment>> = const { Cell::new(None) };
}

/// Puts the thread's environment back when it is dropped.
struct Restore(Option<LentEnvironment>);

impl Drop for Restore {
    fn drop(&mut self) {
        CURRENT.set(self.0);
    }
}

/// Runs `call` with `environment` as the calling thread's.
pub(crate) fn lend<R>(environment: &dyn Environment, call: impl FnOnce() -> R) -> R {
    // SAFETY: only the lifetime changes, and `tell` says why the pointer is not used beyond it.
    let erased = unsafe {
        std::mem::transmute::<*const (dyn Environment + '_), *const dyn Environment>(environment)
    };
    let _restore = Restore(CURRENT.replace(Some(LentEnvironment(erased))));
    call()
}

/// The calling thread's environment, for the threads of a scope that it opens.
pub(crate) fn current() -> Option<LentEnvironment> {
    CURRENT.get()
}

/// Runs the `work` of a scoped thread with the environment of the scope's owner.
///
/// # Safety
///
/// The thread that got `environment` from [`current`] must wait for `work` before its caller
/// returns.
pub(crate) unsafe fn inherit<R>(
    environment: Option<LentEnvironment>,
    work: impl FnOnce() -> R,
) -> R {
    let _restore = Restore(CURRENT.replace(environment));
    work()
}

/// Asks the calling thread's environment, if it has one. What that does is not shown to it in turn.
#[inline]
pub(crate) fn ask<R>(question: impl FnOnce(&dyn Environment) -> R) -> Option<R> {
    // A step of the environment may raise a violation, which would abort a thread that is unwinding.
    tell(|environment| (!sched::is_unwinding()).then(|| question(environment))).flatten()
}

/// As [`ask`], but also while a panic unwinds, which the operation may yet catch. So the environment
/// must make no step in answer.
#[inline]
pub(crate) fn tell<R>(news: impl FnOnce(&dyn Environment) -> R) -> Option<R> {
    let scheduler = sched::current()?;
    let lent = CURRENT.take()?;
    let _restore = Restore(Some(lent));
    if is_in_clause() || scheduler.is_over() {
        return None;
    }
    let _runtime = sched::runtime_code();
    // SAFETY: a thread only has the pointer while it is inside `lend`, or inside `inherit`, which
    // ends before `lend` does.
    Some(news(unsafe { &*lent.0 }))
}
