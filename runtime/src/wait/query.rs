//! A closure over the state, such as a guard, in the form in which other threads evaluate it.
//!
//! A waiter hands it to the queue, and gets it back as it leaves. So a task that is leaked leaves
//! nothing dangling, and a small closure needs no allocation.

use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::ptr::NonNull;

/// Computes a `T` from the state. It borrows its closure for `'a`, or else owns it.
pub struct Query<'a, S, T: 'static> {
    /// `None` while the queue has it.
    pub(super) erased: Option<Erased<T>>,
    borrow: PhantomData<&'a ()>,
    state: PhantomData<fn(&S)>,
}

/// A [`Query`] without its state's type and its lifetime, so that the queue need not be generic.
#[repr(C)]
pub(super) struct Erased<T: 'static> {
    /// In a cell, since a closure may own an atomic.
    closure: UnsafeCell<Room>,
    table: &'static Table<T>,
}

/// Holds a closure, or a box or a reference that leads to one.
type Room = MaybeUninit<[usize; 2]>;

/// What depends on the closure's type.
struct Table<T> {
    call: unsafe fn(*const Room, NonNull<()>) -> T,
    drop: Option<unsafe fn(*mut Room)>,
    captures_nothing: bool,
}

// SAFETY: it holds a shared reference to a `Sync` closure, or a closure that is `Send + Sync`.
unsafe impl<T> Send for Erased<T> {}
// SAFETY: as above.
unsafe impl<T> Sync for Erased<T> {}

const fn fits<F>() -> bool {
    size_of::<F>() <= size_of::<Room>() && align_of::<F>() <= align_of::<Room>()
}

impl<'a, S, T> Query<'a, S, T> {
    #[inline]
    pub(crate) fn borrowing<F: Fn(&S) -> T + Sync>(closure: &'a F) -> Self {
        Self::new::<F, _>(closure)
    }

    #[inline]
    pub(crate) fn owning<F: Fn(&S) -> T + Send + Sync + 'static>(closure: F) -> Self {
        match fits::<F>() {
            true => Self::new::<F, _>(closure),
            false => Self::new::<F, _>(Box::new(closure)),
        }
    }

    /// `holder` is the closure `F`, or a pointer to it.
    #[inline(always)]
    fn new<F, H: Fn(&S) -> T + Send + Sync + 'a>(holder: H) -> Self {
        /// # Safety
        ///
        /// The pointers must be valid references to an `H` and an `S`.
        unsafe fn call<H: Fn(&S) -> T, S, T>(holder: *const Room, state: NonNull<()>) -> T {
            // SAFETY: as the caller promised.
            unsafe { (*holder.cast::<H>())(state.cast().as_ref()) }
        }
        /// # Safety
        ///
        /// The room must hold an `H`, which is not used again.
        unsafe fn drop<H>(holder: *mut Room) {
            // SAFETY: as the caller promised.
            unsafe { holder.cast::<H>().drop_in_place() }
        }
        let table = &const {
            Table {
                call: call::<H, S, T>,
                drop: if std::mem::needs_drop::<H>() { Some(drop::<H>) } else { None },
                captures_nothing: size_of::<F>() == 0,
            }
        };
        assert!(fits::<H>());
        let mut room = Room::uninit();
        // SAFETY: it fits.
        unsafe { room.as_mut_ptr().cast::<H>().write(holder) };
        let erased = Some(Erased { closure: UnsafeCell::new(room), table });
        Self { erased, borrow: PhantomData, state: PhantomData }
    }

    /// The queue must not have it.
    #[inline]
    pub(crate) fn evaluate(&self, state: &S) -> T {
        let erased = self.erased.as_ref().expect("the queue has given it back");
        // SAFETY: `self` keeps the closure alive, and it was made for `S`.
        unsafe { erased.evaluate(NonNull::from(state).cast()) }
    }
}

impl<T> Erased<T> {
    /// # Safety
    ///
    /// `state` must be a valid reference to the type that it was made for. If it borrows its
    /// closure, that borrow must still last.
    #[inline]
    unsafe fn evaluate(&self, state: NonNull<()>) -> T {
        // SAFETY: the table was made for what the room holds, and the caller promised the rest.
        unsafe { (self.table.call)(self.closure.get(), state) }
    }

    /// A number that it shares only with queries that always give the same answer: the same code
    /// with no data. `None` if it has captures.
    #[inline]
    pub(super) fn identity(&self) -> Option<usize> {
        self.table.captures_nothing.then_some(self.table.call as usize)
    }
}

impl<T> Drop for Erased<T> {
    #[inline]
    fn drop(&mut self) {
        if let Some(drop) = self.table.drop {
            // SAFETY: the table was made for what the room holds. Only a closure that borrows
            // nothing has a destructor.
            unsafe { drop(self.closure.get()) }
        }
    }
}

/// The current state, without its type.
#[derive(Clone, Copy)]
pub(super) struct AnyState<'a>(NonNull<()>, PhantomData<&'a ()>);

impl<'a> AnyState<'a> {
    /// # Safety
    ///
    /// It must only be asked queries that were made for `S`, and whose borrows still last.
    #[inline]
    pub(super) unsafe fn new<S>(state: &'a S) -> Self {
        Self(NonNull::from(state).cast(), PhantomData)
    }

    #[inline]
    pub(super) fn ask<T>(self, query: &Erased<T>) -> T {
        // SAFETY: as the caller of `new` promised.
        unsafe { query.evaluate(self.0) }
    }
}
