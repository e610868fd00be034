//! A closure over the state, such as a guard, in the form in which other threads evaluate it.

use std::marker::PhantomData;
use std::ptr::NonNull;
use std::sync::Arc;

/// Computes a `T` from the state. It borrows its closure for `'a`, or else shares it.
pub struct Query<'a, S, T> {
    erased: Erased<T>,
    borrow: PhantomData<&'a ()>,
    state: PhantomData<fn(&S)>,
}

/// A [`Query`] without its state's type and its lifetime, so that the queue need not be generic.
pub(super) struct Erased<T> {
    closure: NonNull<()>,
    call: unsafe fn(NonNull<()>, NonNull<()>) -> T,
    /// A task may be leaked, so the queue shares ownership of its closure.
    owner: Option<Arc<dyn Send + Sync>>,
    captures_nothing: bool,
}

// SAFETY: it is a shared reference to a `Sync` closure, whose owner, if any, is `Send + Sync`.
unsafe impl<T> Send for Erased<T> {}
// SAFETY: as above.
unsafe impl<T> Sync for Erased<T> {}

impl<'a, S, T> Query<'a, S, T> {
    #[inline]
    pub(crate) fn borrowing<F: Fn(&S) -> T + Sync>(closure: &'a F) -> Self {
        Self::new(NonNull::from(closure), None)
    }

    pub(crate) fn owning<F: Fn(&S) -> T + Send + Sync + 'static>(closure: F) -> Self {
        if size_of::<F>() == 0 && !std::mem::needs_drop::<F>() {
            // It takes no space, so leaking it makes no allocation.
            return Self::new(NonNull::from(Box::leak(Box::new(closure))), None);
        }
        let closure = Arc::new(closure);
        Self::new(NonNull::from(&*closure), Some(closure))
    }

    /// `closure` must stay valid for `'a`, or for as long as `owner` lives.
    #[inline]
    fn new<F: Fn(&S) -> T>(closure: NonNull<F>, owner: Option<Arc<dyn Send + Sync>>) -> Self {
        /// # Safety
        ///
        /// The pointers must be valid references to an `F` and an `S`.
        unsafe fn call<F: Fn(&S) -> T, S, T>(closure: NonNull<()>, state: NonNull<()>) -> T {
            // SAFETY: as the caller promised.
            unsafe { closure.cast::<F>().as_ref()(state.cast().as_ref()) }
        }
        let (closure, captures_nothing) = (closure.cast(), size_of::<F>() == 0);
        let erased = Erased { closure, call: call::<F, S, T>, owner, captures_nothing };
        Self { erased, borrow: PhantomData, state: PhantomData }
    }

    pub(crate) fn evaluate(&self, state: &S) -> T {
        // SAFETY: `self` keeps the closure alive, and it was made for `S`.
        unsafe { self.erased.evaluate(state) }
    }

    pub(super) fn erase(&self) -> Erased<T> {
        Erased { owner: self.erased.owner.clone(), ..self.erased }
    }
}

impl<T> Erased<T> {
    /// # Safety
    ///
    /// It must have been made for `S`, and if it borrows its closure, that borrow must still last.
    pub(super) unsafe fn evaluate<S>(&self, state: &S) -> T {
        // SAFETY: as the caller promised.
        unsafe { (self.call)(self.closure, NonNull::from(state).cast()) }
    }

    /// A number that it shares only with queries that always give the same answer: the same code
    /// with no data. `None` if it has captures.
    pub(super) fn identity(&self) -> Option<usize> {
        self.captures_nothing.then_some(self.call as usize)
    }
}
