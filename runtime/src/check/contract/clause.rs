//! One clause, with its types and lifetimes erased so that any thread can evaluate it.

use super::ask::{AnyCopyStore, Ask, ClauseQuery, CopyStore};
use super::state::States;
use crate::check::report::{Copies, Evidence, Values, catch_silently};
use crate::sched::ClauseSource;
use smallvec::SmallVec;
use std::cell::RefCell;
use std::marker::PhantomData;

/// The clauses of one kind. There is seldom more than one.
pub(in crate::check) type ClauseList = SmallVec<[Clause; 1]>;

/// [`TypedClause`] without its types. It is compiled once for each clause, and so kept small.
pub(in crate::check) trait AnyClause {
    fn ask(&mut self, states: States<'_>, query: ClauseQuery<'_>) -> bool;
    fn store(&mut self) -> &mut dyn AnyCopyStore;
}

/// A clause with its types.
pub(in crate::check) struct TypedClause<K, Old, New, F> {
    /// The closure that the macro made of the clause.
    pub(in crate::check) answer: F,
    pub(in crate::check) copies: CopyStore<Old, New>,
    pub(in crate::check) types: PhantomData<fn(K) -> K>,
}

impl<K, Old: Copies, New, F> AnyClause for TypedClause<K, Old, New, F>
where
    F: Fn(&mut Ask<'_, K, Old, New>) -> bool,
{
    fn ask(&mut self, states: States<'_>, query: ClauseQuery<'_>) -> bool {
        (self.answer)(&mut Ask::new(states, query, &mut self.copies))
    }

    fn store(&mut self) -> &mut dyn AnyCopyStore {
        &mut self.copies
    }
}

/// One clause of a running operation. It is evaluated in three parts: `before` a step, `holds` after
/// the step, and then `forget`.
pub(crate) struct Clause {
    pub(in crate::check) source: ClauseSource,
    /// Whether the clause has any `old(..)` or `unchanged(..)`.
    pub(super) uses_old: bool,
    relation: RefCell<Box<dyn AnyClause>>,
    /// The message, if its latest evaluation panicked.
    panic: Option<Box<str>>,
}

// SAFETY: `new` requires the closure to be `Send`, and `CopyStore::postcondition` the history.
// Other copies exist only between `before` and `forget`, which one thread calls for one step.
unsafe impl Send for Clause {}

impl Clause {
    /// Erases the lifetimes of a clause.
    ///
    /// # Safety
    ///
    /// - `relation` must be a [`TypedClause`] whose closure is `Send`.
    /// - Every [`States`] passed to the clause must have the types `K`.
    /// - The clause must not be used or dropped after a lifetime in `F` ends, nor keep copies
    ///   beyond a step after a lifetime in `Old` or `New` ends.
    /// - The thread that calls `before` must call `forget` before another uses or drops the clause.
    pub(in crate::check) unsafe fn new(
        source: ClauseSource,
        mut relation: Box<dyn AnyClause + '_>,
    ) -> Self {
        let uses_old = relation.store().uses_old();
        // SAFETY: only the lifetime changes, and the caller answers for that.
        let relation =
            unsafe { std::mem::transmute::<Box<dyn AnyClause + '_>, Box<dyn AnyClause>>(relation) };
        Self { source, uses_old, relation: RefCell::new(relation), panic: None }
    }

    /// Copies the `old(..)` values from the states before a step.
    pub(in crate::check) fn before(&mut self, states: States<'_>) {
        let copied = catch_silently(|| self.relation.get_mut().ask(states, ClauseQuery::Old));
        self.panic = copied.err().map(String::into_boxed_str);
    }

    /// Evaluates the clause in the states after the step. A clause that panics is false.
    pub(in crate::check) fn holds(&mut self, states: States<'_>) -> bool {
        let relation = self.relation.get_mut();
        relation.store().has_old()
            && catch_silently(|| relation.ask(states, ClauseQuery::Holds)).unwrap_or_else(|panic| {
                self.panic = Some(panic.into());
                false
            })
    }

    /// Whether the step changed the values of the clause's `old(..)` expressions.
    pub(in crate::check) fn changed(&self, states: States<'_>) -> bool {
        let mut relation = self.relation.borrow_mut();
        let _ = catch_silently(|| relation.ask(states, ClauseQuery::Again));
        catch_silently(|| relation.store().changed()).unwrap_or(true)
    }

    /// The values that a report shows of the clause. `states` are those after the step.
    pub(in crate::check) fn evidence(&self, states: States<'_>) -> Evidence {
        let mut before = Values::default();
        let mut after = Values::default();
        let mut relation = self.relation.borrow_mut();
        let _ = catch_silently(|| relation.ask(states, ClauseQuery::Again));
        let _ = catch_silently(|| relation.store().show(&mut before, &mut after));
        let _ = catch_silently(|| relation.ask(states, ClauseQuery::Values(&mut after)));
        Evidence {
            values: Values::lines(&before, &after),
            panic: self.panic.clone().map(String::from),
        }
    }

    /// Drops the step's copies.
    pub(in crate::check) fn forget(&mut self) {
        let _ = catch_silently(|| self.relation.get_mut().store().forget());
    }

    /// Evaluates the clause with `states` as both before and after. `Err` says why it is false.
    pub(in crate::check) fn evaluate_without_change(
        &mut self,
        states: States<'_>,
    ) -> Result<(), Evidence> {
        self.before(states);
        let verdict = if self.holds(states) { Ok(()) } else { Err(self.evidence(states)) };
        self.forget();
        verdict
    }

    /// Keeps the step's copies as those of one more candidate, if the clause names the result.
    pub(super) fn keep_as_candidate(&mut self) {
        self.relation.get_mut().store().keep_as_candidate();
    }

    /// Keeps the copies as those of the latest state, if the clause names the result.
    pub(super) fn keep_as_latest(&mut self) {
        let _ = catch_silently(|| self.relation.get_mut().store().keep_as_latest());
    }

    /// Drops the copies that were kept for this range of candidates.
    pub(in crate::check) fn discard(&mut self, range: std::ops::Range<usize>) {
        let _ = catch_silently(|| self.relation.get_mut().store().discard(range));
    }
}
