//! What `#[resource]` says about a state.

use crate::check::ShortList;
use crate::check::report::{Evidence, FailureKind, Values, catch_silently};
use crate::sched::ClauseSource;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Implemented by `#[resource]` for the state struct.
pub trait State {
    /// The handle's name.
    fn name() -> &'static str
    where
        Self: Sized;
    /// Submits each `invariant` and `initially` clause.
    fn conditions(&self, conditions: &mut Conditions);
    /// Shows each field that is `Debug`.
    fn describe(&self, values: &mut Values);
}

/// The states of a block's resources, or of a contract's targets, in their order.
pub(crate) type States<'a> = &'a [&'a dyn State];
/// An owned list of [`States`].
pub(crate) type StateList<'a> = ShortList<&'a dyn State>;

/// Names one checked resource. An id is never reused.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(in crate::check) struct ResourceId(u64);

impl ResourceId {
    pub(in crate::check) fn unique() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self(NEXT.fetch_add(1, Relaxed))
    }
}

/// Evaluates the conditions that a state submits, until one is false.
pub struct Conditions {
    /// Whether this is the resource's first state, so that `initially` counts too.
    is_initial: bool,
    broken: Option<BrokenCondition>,
}

/// An `invariant` or an `initially` that is false.
pub(in crate::check) struct BrokenCondition {
    /// [`FailureKind::Invariant`] or [`FailureKind::Initially`].
    pub(in crate::check) kind: FailureKind,
    pub(in crate::check) source: ClauseSource,
    pub(in crate::check) evidence: Evidence,
}

impl Conditions {
    /// The first `invariant` that is false of `state`.
    #[inline(always)]
    pub(in crate::check) fn broken_invariant(state: &dyn State) -> Option<BrokenCondition> {
        let mut conditions = Self { is_initial: false, broken: None };
        state.conditions(&mut conditions);
        conditions.broken
    }

    /// The first `invariant` or `initially` that is false of a resource's first state.
    pub(in crate::check) fn broken_initial_condition(state: &dyn State) -> Option<BrokenCondition> {
        let mut conditions = Self { is_initial: true, broken: None };
        state.conditions(&mut conditions);
        conditions.broken
    }

    /// Submits an `invariant` clause. `show` gives the values for a report.
    #[inline(always)]
    #[track_caller]
    pub fn invariant(
        &mut self,
        text: &'static str,
        holds: impl FnOnce() -> bool,
        show: impl FnOnce(&mut Values),
    ) {
        self.evaluate(FailureKind::Invariant, text, holds, show);
    }

    /// Submits an `initially` clause. `show` gives the values for a report.
    #[track_caller]
    pub fn initially(
        &mut self,
        text: &'static str,
        holds: impl FnOnce() -> bool,
        show: impl FnOnce(&mut Values),
    ) {
        if self.is_initial {
            self.evaluate(FailureKind::Initially, text, holds, show);
        }
    }

    #[track_caller]
    fn evaluate(
        &mut self,
        kind: FailureKind,
        text: &'static str,
        holds: impl FnOnce() -> bool,
        show: impl FnOnce(&mut Values),
    ) {
        if self.broken.is_some() {
            return;
        }
        let verdict = catch_silently(holds);
        if !matches!(verdict, Ok(true)) {
            let mut values = Values::default();
            let _ = catch_silently(|| show(&mut values));
            let values = Values::lines(&Values::default(), &values);
            let evidence = Evidence { values, panic: verdict.err() };
            self.broken =
                Some(BrokenCondition { kind, source: ClauseSource::here(text), evidence });
        }
    }
}
