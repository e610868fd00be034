//! Follows the termination conditions of the victim's call on the specification.

use super::record::Promise;
use crate::check::contract::Contract;
use crate::sched::{AnyContract, FormulaId};
use std::sync::Arc;

/// The victim's formulas that have held in every window of rounds so far.
#[derive(Default)]
pub(super) struct Formulas(Vec<Followed>);

struct Followed {
    contract: Arc<Contract>,
    id: FormulaId,
    /// The distinct steps that the formula has seen in the current window.
    steps: Vec<u64>,
}

impl Formulas {
    /// Follows the formulas of a function that the victim has called.
    pub(super) fn follow(&mut self, contract: AnyContract) {
        let contract: Arc<Contract> = contract.downcast().expect("a contract");
        for id in contract.formula_ids() {
            self.0.push(Followed { contract: Arc::clone(&contract), id, steps: Vec::new() });
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Adds a step to the current window, if `formula` is one of those that are followed.
    pub(super) fn add_step(&mut self, formula: FormulaId, step: u64) {
        if let Some(followed) = self.0.iter_mut().find(|followed| followed.id == formula)
            && !followed.steps.contains(&step)
        {
            followed.steps.push(step);
        }
    }

    /// Starts a new window, without judging the steps so far.
    pub(super) fn start_window(&mut self) {
        self.0.iter_mut().for_each(|followed| followed.steps.clear());
    }

    /// Drops the formulas that are false if the current window repeats for ever, and starts the
    /// next window. Returns one of the formulas that are left.
    pub(super) fn end_window(&mut self) -> Option<Promise> {
        let mut promise = None;
        self.0.retain(|Followed { contract, id, steps }| {
            let clause = contract
                .find_formula(|formula| formula.id() == *id && formula.holds_if_repeating(steps));
            let Some(clause) = clause else { return false };
            promise.get_or_insert(Promise { function: contract.caller.operation, clause });
            true
        });
        self.start_window();
        promise
    }
}
