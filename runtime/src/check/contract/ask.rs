//! The queries that the runtime puts to a clause, and the copies that the clause answers with.
//!
//! The macros turn a clause into a single closure, since each closure costs build time. For
//! `|c| c.n > old(c.n)` it is, in outline:
//!
//! ```text
//! move |ask| {
//!     let c = ask.states().last();
//!     if ask.wants_old() { return ask.set_old(/* a clone of `c.n` */); }
//!     if let Some(values) = ask.values() { /* show `c.n` */ return true; }
//!     let old = ask.old();
//!     c.n > old.0.0.value
//! }
//! ```

use super::state::States;
use crate::check::report::{Compare, Copies, Values};
use parking_lot::Mutex;
use std::marker::PhantomData;
use std::ops::Range;
use std::sync::Arc;

/// States whose types are the list `K`, last target first.
pub struct TypedStates<'a, K>(States<'a>, PhantomData<fn(K) -> K>);

impl<'a, S: 'a, Rest> TypedStates<'a, (S, Rest)> {
    /// The state of the last target.
    pub fn last(&self) -> &'a S {
        let last = self.0.last().expect("one state for each type");
        // SAFETY: the caller of `Clause::new` promised that the states have the types `K`.
        unsafe { &*std::ptr::from_ref(*last).cast::<S>() }
    }

    /// The states of the targets before the last.
    pub fn rest(&self) -> TypedStates<'a, Rest> {
        TypedStates(&self.0[..self.0.len() - 1], PhantomData)
    }
}

impl<K> TypedStates<'_, K> {
    /// Makes one copy. A copy that borrows from the state is refused here, at its own tokens.
    pub fn copy<T>(&self, copy: impl FnOnce(TypedStates<'_, K>) -> T) -> T {
        copy(TypedStates(self.0, PhantomData))
    }
}

/// What the runtime wants of one call of a clause's closure.
pub(in crate::check) enum ClauseQuery<'a> {
    /// Copy the `old(..)` values.
    Old,
    /// Copy the same expressions after the step, to compare or show them.
    Again,
    /// Give the verdict. A clause that is judged at the return copies what it will need instead.
    Holds,
    /// Show what the clause read, for a report.
    Values(&'a mut Values),
}

/// The argument of a clause's closure: a query, the states that it is about, and room for the answer.
pub struct Ask<'a, K, Old, New> {
    states: States<'a>,
    query: ClauseQuery<'a>,
    copies: &'a mut CopyStore<Old, New>,
    types: PhantomData<fn(K) -> K>,
}

impl<'a, K, Old, New> Ask<'a, K, Old, New> {
    pub(super) fn new(
        states: States<'a>,
        query: ClauseQuery<'a>,
        copies: &'a mut CopyStore<Old, New>,
    ) -> Self {
        Self { states, query, copies, types: PhantomData }
    }

    pub fn states(&self) -> TypedStates<'a, K> {
        TypedStates(self.states, PhantomData)
    }

    /// Whether the clause is to answer with `set_old`.
    pub fn wants_old(&self) -> bool {
        matches!(self.query, ClauseQuery::Old | ClauseQuery::Again)
    }

    /// Stores the `old(..)` values, and returns `true` for the closure to return. Copies that were not
    /// asked for are dropped, since nothing would `forget` them.
    pub fn set_old(&mut self, copies: Old) -> bool {
        match self.query {
            ClauseQuery::Old => self.copies.old = Some(copies),
            ClauseQuery::Again => self.copies.again = Some(copies),
            ClauseQuery::Holds | ClauseQuery::Values(_) => {}
        }
        true
    }

    /// Stores what a clause that names the result reads after the step, as `set_old` does.
    pub fn set_new(&mut self, copies: New) -> bool {
        if let ClauseQuery::Holds = self.query {
            self.copies.new = Some(copies);
        }
        true
    }

    /// Where to show what the clause reads, if that is the query.
    pub fn values(&mut self) -> Option<&mut Values> {
        if let ClauseQuery::Values(values) = &mut self.query { Some(values) } else { None }
    }

    /// The `old(..)` values from before the step.
    pub fn old(&self) -> &Old {
        self.copies.old.as_ref().expect("copied before the step")
    }
}

/// The copies that a clause which names the result keeps for the return. The clause and its
/// operation share them.
pub(in crate::check) type ResultHistory<Old, New> = Arc<Mutex<ResultCopies<Old, New>>>;

/// The contents of a [`ResultHistory`].
pub(in crate::check) struct ResultCopies<Old, New> {
    /// The copies from before and after each step that may yet explain the result.
    pub(in crate::check) candidates: Vec<(Old, New)>,
    /// The copies from the latest state that may be the one at the return.
    pub(in crate::check) latest: Option<(Old, New)>,
}

impl<Old, New> Default for ResultCopies<Old, New> {
    fn default() -> Self {
        Self { candidates: Vec::new(), latest: None }
    }
}

/// A clause's copies. Clauses that copy the same types share this code.
pub(in crate::check) struct CopyStore<Old, New> {
    /// The `old(..)` values from before the step in progress.
    old: Option<Old>,
    /// The values of the same expressions after that step.
    again: Option<Old>,
    /// What a clause that names the result has copied after that step.
    new: Option<New>,
    /// Compares two sets of `old(..)` values. Only `ensures` needs them to be comparable.
    ///
    /// The function is no `Option`, since boxing a value that is all zeros is compiled to `calloc`, which in
    /// glibc bypasses the thread's cache.
    differs: fn(&Old, &Old) -> bool,
    /// Present if the clause is judged at the return.
    history: Option<ResultHistory<Old, New>>,
}

impl<Old, New> CopyStore<Old, New> {
    /// The store of any clause but an `ensures`.
    pub(in crate::check) const RELATION: Self =
        Self { old: None, again: None, new: None, differs: |_, _| true, history: None };

    /// The store of an `ensures`, which has a `history` if it names the result.
    pub(in crate::check) fn postcondition(history: Option<ResultHistory<Old, New>>) -> Self
    where
        Old: Compare + Send,
        New: Send,
    {
        Self { old: None, again: None, new: None, differs: Old::differs, history }
    }
}

/// [`CopyStore`] without its types.
pub(in crate::check) trait AnyCopyStore {
    /// Whether the `old(..)` values are there. They are not if copying them panicked.
    fn has_old(&self) -> bool;
    /// Compares the answers to `Old` and `Again`, and drops the second.
    fn changed(&mut self) -> bool;
    /// Shows the answers to `Old` and `Again`, and drops the second.
    fn show(&mut self, before: &mut Values, after: &mut Values);
    /// Drops the step's copies.
    fn forget(&mut self);
    /// Whether the clause has any `old(..)` expression.
    fn uses_old(&self) -> bool;
    /// Moves the step's copies to the history, as those of one more candidate.
    fn keep_as_candidate(&mut self);
    /// Moves the step's copies to the history, in place of those of the latest state.
    fn keep_as_latest(&mut self);
    /// Drops the copies of some of the candidates.
    fn discard(&mut self, range: Range<usize>);
}

impl<Old: Copies, New> AnyCopyStore for CopyStore<Old, New> {
    fn has_old(&self) -> bool {
        self.old.is_some()
    }

    fn changed(&mut self) -> bool {
        match (&self.old, self.again.take()) {
            (Some(before), Some(after)) => (self.differs)(before, &after),
            (before, after) => before.is_some() != after.is_some(),
        }
    }

    fn show(&mut self, before: &mut Values, after: &mut Values) {
        let again = self.again.take();
        if let Some(old) = &self.old {
            old.show(before);
            if let Some(again) = again {
                again.show(after);
            }
        }
    }

    fn forget(&mut self) {
        // Both are taken before either destructor can panic.
        let _old = self.old.take();
        let _new = self.new.take();
    }

    fn uses_old(&self) -> bool {
        !Old::IS_EMPTY
    }

    fn keep_as_candidate(&mut self) {
        let copies = self.old.take().zip(self.new.take());
        if let Some(history) = &self.history {
            history.lock().candidates.extend(copies);
        }
    }

    fn keep_as_latest(&mut self) {
        let copies = self.old.take().zip(self.new.take());
        if let Some(history) = &self.history {
            history.lock().latest = copies;
        }
    }

    fn discard(&mut self, range: Range<usize>) {
        if let Some(history) = &self.history {
            history.lock().candidates.drain(range);
        }
    }
}
