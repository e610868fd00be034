//! One clause, with its types and lifetimes erased so that any thread can evaluate it.
//!
//! The macros turn a clause into a single closure, so that its captures are cloned once. The
//! closure answers one question at a time through [`Ask`].

use super::state::States;
use crate::check::report::{Compare, Copies, Evidence, Values, attempt};
use crate::sched::ClauseSource;
use parking_lot::Mutex;
use std::marker::PhantomData;
use std::sync::Arc;

/// States whose types are the list `K`, last target first.
pub struct TypedStates<'a, K>(States<'a>, PhantomData<fn(K) -> K>);

impl<'a, S: 'a, Rest> TypedStates<'a, (S, Rest)> {
    pub fn split(self) -> (&'a S, TypedStates<'a, Rest>) {
        let (last, rest) = self.0.split_last().expect("one state for each type");
        // SAFETY: the caller of `Clause::new` promised that the states have the types `K`.
        let state = unsafe { &*std::ptr::from_ref(*last).cast::<S>() };
        (state, TypedStates(rest, PhantomData))
    }
}

impl<K> TypedStates<'_, K> {
    /// Makes one copy. A copy that borrows from the state is refused here, at its own tokens.
    pub fn copy<T>(&self, copy: impl FnOnce(TypedStates<'_, K>) -> T) -> T {
        copy(TypedStates(self.0, PhantomData))
    }
}

/// What a clause is asked, and where its answer goes.
enum Question<'a, Old, New> {
    /// Copy the `old(..)` values.
    Old(&'a mut Option<Old>),
    /// Copy the `new(..)` values, for a clause that is judged once the result exists.
    New(&'a mut Option<New>),
    Holds(&'a Old, &'a mut bool),
    /// Show what the clause read, for a report.
    Values(&'a mut Values),
}

/// A question to a clause. Each method runs its closure only if that is what is being asked.
pub struct Ask<'a, K, Old, New> {
    states: States<'a>,
    question: Question<'a, Old, New>,
    types: PhantomData<fn(K) -> K>,
}

impl<'a, K, Old, New> Ask<'a, K, Old, New> {
    pub fn old(&mut self, copy: impl FnOnce(TypedStates<'a, K>) -> Old) {
        if let Question::Old(slot) = &mut self.question {
            **slot = Some(copy(TypedStates(self.states, PhantomData)));
        }
    }

    pub fn after(&mut self, copy: impl FnOnce(TypedStates<'a, K>) -> New) {
        if let Question::New(slot) = &mut self.question {
            **slot = Some(copy(TypedStates(self.states, PhantomData)));
        }
    }

    pub fn holds(&mut self, test: impl FnOnce(TypedStates<'a, K>, &'a Old) -> bool) {
        if let Question::Holds(old, verdict) = &mut self.question {
            **verdict = test(TypedStates(self.states, PhantomData), old);
        }
    }

    pub fn values(&mut self, show: impl FnOnce(TypedStates<'a, K>, &mut Values)) {
        if let Question::Values(values) = &mut self.question {
            show(TypedStates(self.states, PhantomData), values);
        }
    }
}

/// The copies from before and after each step that may yet explain an operation's result.
pub(in crate::check) type History<Old, New> = Arc<Mutex<Vec<(Old, New)>>>;

/// [`Typed`] without its types. [`Clause`] describes the methods.
trait Relation {
    fn before(&mut self, states: States<'_>);
    fn holds(&mut self, states: States<'_>) -> bool;
    fn changed(&self, states: States<'_>) -> bool;
    fn show(&self, states: States<'_>, before: &mut Values, after: &mut Values);
    fn forget(&mut self);
    fn keep(&mut self);
    fn discard(&mut self, range: std::ops::Range<usize>);
}

/// A clause with its types.
pub(in crate::check) struct Typed<K, Old, New, F> {
    /// The closure that the macro made of the clause.
    answer: F,
    /// The copies of the step in progress.
    old: Option<Old>,
    new: Option<New>,
    /// Compares two sets of `old(..)` values. Only `ensures` needs them to be comparable.
    differs: fn(&Old, &Old) -> bool,
    /// Present if the clause names the result.
    history: Option<History<Old, New>>,
    types: PhantomData<fn(K) -> K>,
}

impl<K, Old, New, F: Fn(&mut Ask<'_, K, Old, New>)> Typed<K, Old, New, F> {
    pub(in crate::check) fn relation(answer: F) -> Self {
        let differs = |_: &Old, _: &Old| false;
        Self { answer, old: None, new: None, differs, history: None, types: PhantomData }
    }

    pub(in crate::check) fn postcondition(answer: F, history: Option<History<Old, New>>) -> Self
    where
        Old: Compare + Send,
        New: Send,
    {
        Self { differs: Old::differs, history, ..Self::relation(answer) }
    }

    fn ask(&self, states: States<'_>, question: Question<'_, Old, New>) {
        (self.answer)(&mut Ask { states, question, types: PhantomData });
    }

    fn copy_old(&self, states: States<'_>) -> Option<Old> {
        let mut old = None;
        self.ask(states, Question::Old(&mut old));
        old
    }
}

impl<K, Old: Copies, New, F: Fn(&mut Ask<'_, K, Old, New>)> Relation for Typed<K, Old, New, F> {
    fn before(&mut self, states: States<'_>) {
        self.old = self.copy_old(states);
    }

    fn holds(&mut self, states: States<'_>) -> bool {
        let Some(old) = &self.old else { return false };
        let (mut verdict, mut new) = (true, None);
        match self.history {
            Some(_) => self.ask(states, Question::New(&mut new)),
            None => self.ask(states, Question::Holds(old, &mut verdict)),
        }
        self.new = new;
        verdict
    }

    fn changed(&self, states: States<'_>) -> bool {
        match (&self.old, attempt(|| self.copy_old(states)).ok().flatten()) {
            (Some(before), Some(after)) => (self.differs)(before, &after),
            (before, after) => before.is_some() != after.is_some(),
        }
    }

    fn show(&self, states: States<'_>, before: &mut Values, after: &mut Values) {
        if let Some(old) = &self.old {
            old.show(before);
            let _ = attempt(|| self.copy_old(states).map(|now| now.show(after)));
        }
        self.ask(states, Question::Values(after));
    }

    fn forget(&mut self) {
        let _copies = (self.old.take(), self.new.take());
    }

    fn keep(&mut self) {
        if let (Some(history), Some(old), Some(new)) =
            (&self.history, self.old.take(), self.new.take())
        {
            history.lock().push((old, new));
        }
    }

    fn discard(&mut self, range: std::ops::Range<usize>) {
        if let Some(history) = &self.history {
            history.lock().drain(range);
        }
    }
}

/// A clause is evaluated in three parts: `before` a step, `holds` after it, then `forget`.
pub(crate) struct Clause {
    pub(in crate::check) source: ClauseSource,
    relation: Box<dyn Relation>,
    /// The message, if its latest evaluation panicked.
    panic: Option<String>,
}

// SAFETY: `new` requires the closure to be `Send`, and `Typed::postcondition` the history.
// Other copies exist only between `before` and `forget`, which one thread calls for one step.
unsafe impl Send for Clause {}

impl Clause {
    /// # Safety
    ///
    /// - Every [`States`] passed to the clause must have the types `K`.
    /// - The clause must not be used or dropped after a lifetime in `F` ends, nor keep copies
    ///   beyond a step after a lifetime in `Old` or `New` ends.
    /// - The thread that calls `before` must call `forget` before another uses or drops the clause.
    pub(in crate::check) unsafe fn new<K, Old: Copies, New, F>(
        source: ClauseSource,
        typed: Typed<K, Old, New, F>,
    ) -> Self
    where
        F: Fn(&mut Ask<'_, K, Old, New>) + Send,
    {
        let relation: Box<dyn Relation + '_> = Box::new(typed);
        // SAFETY: only the lifetime changes, and the caller answers for that.
        let relation =
            unsafe { std::mem::transmute::<Box<dyn Relation + '_>, Box<dyn Relation>>(relation) };
        Self { source, relation, panic: None }
    }

    pub(in crate::check) fn before(&mut self, states: States<'_>) {
        self.panic = attempt(|| self.relation.before(states)).err();
    }

    pub(in crate::check) fn holds(&mut self, states: States<'_>) -> bool {
        attempt(|| self.relation.holds(states)).unwrap_or_else(|panic| {
            self.panic = Some(panic);
            false
        })
    }

    /// Whether the step changed the values of the clause's `old(..)` expressions.
    pub(in crate::check) fn changed(&self, states: States<'_>) -> bool {
        attempt(|| self.relation.changed(states)).unwrap_or(true)
    }

    pub(in crate::check) fn evidence(&self, states: States<'_>) -> Evidence {
        let (mut before, mut after) = (Values::default(), Values::default());
        let _ = attempt(|| self.relation.show(states, &mut before, &mut after));
        Evidence { values: Values::lines(&before, &after), panic: self.panic.clone() }
    }

    pub(in crate::check) fn forget(&mut self) {
        let _ = attempt(|| self.relation.forget());
    }

    /// Evaluates the clause over no change. `Err` says why it is false.
    pub(in crate::check) fn at_rest(&mut self, states: States<'_>) -> Result<(), Evidence> {
        self.before(states);
        let verdict = if self.holds(states) { Ok(()) } else { Err(self.evidence(states)) };
        self.forget();
        verdict
    }

    /// Appends the step's copies to the history, if the clause has one.
    pub(in crate::check) fn keep(&mut self) {
        self.relation.keep();
    }

    pub(in crate::check) fn discard(&mut self, range: std::ops::Range<usize>) {
        let _ = attempt(|| self.relation.discard(range));
    }
}
