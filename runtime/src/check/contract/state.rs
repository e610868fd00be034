//! What `#[resource]` says about a state.

use crate::check::ShortList;
use crate::check::report::{Evidence, Values, catch_silently};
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
pub(crate) type StateList<'a> = ShortList<&'a dyn State>;

/// Names one checked resource. It is never reused.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(in crate::check) struct ResourceId(u64);

impl ResourceId {
    pub(in crate::check) fn unique() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self(NEXT.fetch_add(1, Relaxed))
    }
}

/// Evaluates a state's conditions until one is false.
pub struct Conditions {
    /// Whether this is the first state, so that `initially` counts too.
    initial: bool,
    broken: Option<BrokenCondition>,
}

/// A condition that is false.
pub(in crate::check) struct BrokenCondition {
    pub(in crate::check) source: ClauseSource,
    pub(in crate::check) evidence: Evidence,
    pub(in crate::check) is_invariant: bool,
}

impl Conditions {
    pub(in crate::check) fn first_broken(state: &dyn State, initial: bool) -> Option<BrokenCondition> {
        let mut conditions = Self { initial, broken: None };
        state.conditions(&mut conditions);
        conditions.broken
    }

    /// Submits a clause: an invariant, or else one that only holds initially.
    #[track_caller]
    pub fn submit(
        &mut self,
        is_invariant: bool,
        text: &'static str,
        holds: impl FnOnce() -> bool,
        show: impl FnOnce(&mut Values),
    ) {
        if self.broken.is_some() || !(is_invariant || self.initial) {
            return;
        }
        let verdict = catch_silently(holds);
        if !matches!(verdict, Ok(true)) {
            let mut values = Values::default();
            let _ = catch_silently(|| show(&mut values));
            let values = Values::lines(&Values::default(), &values);
            let evidence = Evidence { values, panic: verdict.err() };
            self.broken = Some(BrokenCondition { source: ClauseSource::here(text), evidence, is_invariant });
        }
    }
}
