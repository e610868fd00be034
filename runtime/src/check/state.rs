//! What `#[resource]` says about a state.

use super::Values;
use super::hush::attempt;
use super::report::{Evidence, Source};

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

/// Evaluates a state's conditions until one is false.
pub struct Conditions {
    initial: bool,
    broken: Option<Broken>,
}

pub(super) struct Broken {
    pub(super) source: Source,
    pub(super) evidence: Evidence,
    pub(super) is_invariant: bool,
}

impl Conditions {
    pub(super) fn first_broken(state: &dyn State, initial: bool) -> Option<Broken> {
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
        let verdict = attempt(holds);
        if verdict != Ok(true) {
            let mut values = Values::default();
            let _ = attempt(|| show(&mut values));
            let values = Values::lines(&Values::default(), &values);
            let evidence = Evidence { values, panic: verdict.err() };
            self.broken = Some(Broken { source: Source::here(text), evidence, is_invariant });
        }
    }
}
