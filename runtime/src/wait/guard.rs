//! A waiter's guard, in the form in which other threads evaluate it.

use std::ptr::NonNull;
use std::sync::Arc;

pub(crate) type Predicate<'a, S> = dyn Fn(&S) -> bool + Sync + 'a;

pub enum Guard<S> {
    /// The waiter only wants to enter.
    Entry,
    /// The guard spans several resources, so its owner tests it after each write.
    Joint,
    /// A blocked thread's guard, on that thread's stack.
    Lent(Loan<S>),
    /// A task's guard. The task may be leaked, so the queue shares ownership.
    Shared(Arc<dyn Fn(&S) -> bool + Send + Sync>),
}

pub struct Loan<S>(NonNull<Predicate<'static, S>>);

// SAFETY: a loan is a shared reference to a `Sync` closure.
unsafe impl<S> Send for Loan<S> {}

impl<S> Guard<S> {
    /// # Safety
    ///
    /// The result must not be evaluated after the borrow of `guard` ends.
    pub(crate) unsafe fn lend(guard: &Predicate<'_, S>) -> Self {
        // SAFETY: only the lifetime changes, and the caller answers for that.
        Self::Lent(Loan(unsafe {
            std::mem::transmute::<NonNull<Predicate<'_, S>>, NonNull<Predicate<'static, S>>>(
                NonNull::from(guard),
            )
        }))
    }

    pub(super) fn holds(&self, state: &S) -> bool {
        match self {
            Self::Entry => true,
            Self::Joint => false,
            // SAFETY: the caller of `lend` keeps the closure borrowed while it can be evaluated.
            Self::Lent(loan) => (unsafe { loan.0.as_ref() })(state),
            Self::Shared(guard) => guard(state),
        }
    }
}
