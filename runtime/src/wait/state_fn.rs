//! A closure over the state, such as a guard, in the form in which other threads evaluate it.
//!
//! A waiter hands it to the queue, and gets it back as it leaves. So a task that is leaked leaves
//! nothing dangling, and a small closure needs no allocation.

use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::ptr::NonNull;

/// Computes a `T` from the state. It borrows its closure for `'a`, or else owns it.
pub struct StateFn<'a, S, T: 'static> {
    /// The closure, or `None` while it is lent to the queue.
    pub(super) erased: Option<ErasedFn<T>>,
    borrow: PhantomData<&'a ()>,
    state: PhantomData<fn(&S)>,
}

/// A [`StateFn`] without its state's type and its lifetime, so that the queue need not be generic.
#[repr(C)]
pub(super) struct ErasedFn<T: 'static> {
    /// In a cell, since a closure may own an atomic.
    closure: UnsafeCell<InlineStorage>,
    vtable: &'static VTable<T>,
}

/// Holds a closure, or a box or a reference that leads to one.
type InlineStorage = MaybeUninit<[usize; 2]>;

/// What depends on the closure's type.
struct VTable<T> {
    call: unsafe fn(*const InlineStorage, NonNull<()>) -> T,
    drop: Option<unsafe fn(*mut InlineStorage)>,
    captures_nothing: bool,
}

// SAFETY: it holds a shared reference to a `Sync` closure, or a closure that is `Send + Sync`.
unsafe impl<T> Send for ErasedFn<T> {}
// SAFETY: as above.
unsafe impl<T> Sync for ErasedFn<T> {}

const fn fits<F>() -> bool {
    size_of::<F>() <= size_of::<InlineStorage>() && align_of::<F>() <= align_of::<InlineStorage>()
}

impl<'a, S, T> StateFn<'a, S, T> {
    #[inline]
    pub(crate) fn borrowing<F: Fn(&S) -> T + Sync>(closure: &'a F) -> Self {
        Self::borrowing_wrapper::<F>(closure)
    }

    /// As `borrowing`, for a closure whose only data is that of the closure `F` which it wraps.
    #[inline]
    pub(crate) fn borrowing_wrapper<F>(wrapper: &'a (impl Fn(&S) -> T + Sync)) -> Self {
        Self::new::<F, _>(wrapper)
    }

    #[inline]
    pub(crate) fn owning<F: Fn(&S) -> T + Send + Sync + 'static>(closure: F) -> Self {
        Self::owning_wrapper::<F, F>(closure)
    }

    /// As `owning`, for a closure whose only data is that of the closure `F` which it wraps.
    #[inline]
    pub(crate) fn owning_wrapper<F, W: Fn(&S) -> T + Send + Sync + 'static>(wrapper: W) -> Self {
        if fits::<W>() { Self::new::<F, _>(wrapper) } else { Self::new::<F, _>(Box::new(wrapper)) }
    }

    /// Stores `callable`, which is the closure `F` or leads to it.
    #[inline(always)]
    fn new<F, H: Fn(&S) -> T + Send + Sync + 'a>(callable: H) -> Self {
        /// # Safety
        ///
        /// The pointers must be valid references to an `H` and an `S`.
        unsafe fn call<H: Fn(&S) -> T, S, T>(
            callable: *const InlineStorage,
            state: NonNull<()>,
        ) -> T {
            // SAFETY: as the caller promised.
            unsafe { (*callable.cast::<H>())(state.cast().as_ref()) }
        }
        /// # Safety
        ///
        /// The storage must hold an `H`, which is not used again.
        unsafe fn drop<H>(callable: *mut InlineStorage) {
            // SAFETY: as the caller promised.
            unsafe { callable.cast::<H>().drop_in_place() }
        }
        let vtable = &const {
            VTable {
                call: call::<H, S, T>,
                drop: if std::mem::needs_drop::<H>() { Some(drop::<H>) } else { None },
                captures_nothing: size_of::<F>() == 0,
            }
        };
        assert!(fits::<H>());
        let mut storage = InlineStorage::uninit();
        // SAFETY: it fits.
        unsafe { storage.as_mut_ptr().cast::<H>().write(callable) };
        let erased = Some(ErasedFn { closure: UnsafeCell::new(storage), vtable });
        Self { erased, borrow: PhantomData, state: PhantomData }
    }

    /// Calls the closure, which must not be lent to the queue.
    #[inline]
    pub(crate) fn call(&self, state: &S) -> T {
        let erased = self.erased.as_ref().expect("the queue has given it back");
        // SAFETY: `self` keeps the closure alive, and it was made for `S`.
        unsafe { erased.call(NonNull::from(state).cast()) }
    }
}

impl<T> ErasedFn<T> {
    /// # Safety
    ///
    /// `state` must be a valid reference to the type that it was made for. If it borrows its
    /// closure, that borrow must still last.
    #[inline]
    unsafe fn call(&self, state: NonNull<()>) -> T {
        // SAFETY: the vtable was made for what the storage holds, and the caller promised the rest.
        unsafe { (self.vtable.call)(self.closure.get(), state) }
    }

    /// What the function has in common with its equals, or `None` if it has captures.
    #[inline]
    pub(super) fn identity(&self) -> Option<Identity> {
        self.vtable.captures_nothing.then_some(Identity(self.vtable.call as usize))
    }
}

/// Shared only by functions that always give the same answer: the same code with no data.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Identity(usize);

impl<T> Drop for ErasedFn<T> {
    #[inline]
    fn drop(&mut self) {
        if let Some(drop) = self.vtable.drop {
            // SAFETY: the vtable was made for what the storage holds. Only a closure that borrows
            // nothing has a destructor.
            unsafe { drop(self.closure.get()) }
        }
    }
}

/// The current state, without its type.
#[derive(Clone, Copy)]
pub(super) struct ErasedState<'a>(NonNull<()>, PhantomData<&'a ()>);

impl<'a> ErasedState<'a> {
    /// # Safety
    ///
    /// It must only be passed to functions that were made for `S`, and whose borrows still last.
    #[inline]
    pub(super) unsafe fn new<S>(state: &'a S) -> Self {
        Self(NonNull::from(state).cast(), PhantomData)
    }

    #[inline]
    pub(super) fn pass_to<T>(self, function: &ErasedFn<T>) -> T {
        // SAFETY: as the caller of `new` promised.
        unsafe { function.call(self.0) }
    }
}
