//! What the calling thread is in the middle of.

use super::{Casualties, Contract, Monitor, Site};
use smallvec::SmallVec;
use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::sync::Arc;

pub(crate) type Contracts = SmallVec<[Arc<Contract>; 4]>;
pub(crate) type Holdings = SmallVec<[Holding; 2]>;

pub(crate) struct Context {
    /// The contracts for which this thread's steps are own steps, innermost last.
    pub(crate) contracts: Contracts,
    /// The resources whose blocks it is inside, innermost last.
    pub(crate) held: Holdings,
    pub(crate) scope: Option<Arc<Casualties>>,
}

#[derive(Clone)]
pub(crate) struct Holding {
    pub(crate) monitor: Arc<Monitor>,
    pub(crate) site: Site,
    /// Whether holding it keeps other threads out.
    pub(crate) exclusive: bool,
    /// Whether it is the owner of the thread's scope that keeps them out.
    pub(crate) inherited: bool,
}

thread_local! {
    // Without a destructor, so that it works inside other thread-locals' destructors. It owns
    // nothing once the thread's calls have returned.
    static CONTEXT: RefCell<ManuallyDrop<Context>> =
        const { RefCell::new(ManuallyDrop::new(Context::new())) };
}

impl Context {
    pub(crate) const fn new() -> Self {
        Self { contracts: SmallVec::new_const(), held: SmallVec::new_const(), scope: None }
    }

    pub(super) fn holding(&self, monitor: &Arc<Monitor>) -> Option<&Holding> {
        self.held.iter().find(|held| Arc::ptr_eq(&held.monitor, monitor))
    }

    pub(super) fn leave(&mut self, contract: &Arc<Contract>) {
        remove_last(&mut self.contracts, |own| Arc::ptr_eq(own, contract));
    }

    pub(super) fn release(&mut self, monitor: &Arc<Monitor>) {
        remove_last(&mut self.held, |held| Arc::ptr_eq(&held.monitor, monitor));
    }
}

fn remove_last<A: smallvec::Array>(list: &mut SmallVec<A>, is_it: impl Fn(&A::Item) -> bool) {
    if list.last().is_some_and(&is_it) {
        list.pop();
    } else if let Some(index) = list.iter().rposition(is_it) {
        list.remove(index);
    }
    if list.is_empty() && list.spilled() {
        *list = SmallVec::new();
    }
}

/// `f` must run no user code.
#[inline(always)]
pub(crate) fn with<R>(f: impl FnOnce(&mut Context) -> R) -> R {
    CONTEXT.with(|context| f(&mut context.borrow_mut()))
}

/// Tells real threads apart while they live.
pub(super) fn token() -> usize {
    CONTEXT.with(|context| std::ptr::from_ref(context).addr())
}

pub(crate) fn replace(new: Context) -> Context {
    with(|context| std::mem::replace(context, new))
}

/// The name of the innermost running operation.
pub(crate) fn operation() -> Option<&'static str> {
    with(|context| context.contracts.last().map(|contract| contract.operation))
}
