//! A state behind an atomic pointer, with replaced copies reclaimed by `seize`.

use super::pin::{Pin, on_guard};
use super::{Snapshot, Store};
use crate::unwind::contain;
use seize::{Collector, Guard};
use std::marker::PhantomData;
use std::ops::Deref;
use std::sync::OnceLock;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

pub struct Pointer<S> {
    current: Current<S>,
    /// The state until the first commit. It is inline because `const` cannot allocate.
    initial: S,
    /// One for each resource, so that every copy is dropped no later than the handle.
    collector: OnceLock<Box<Collector>>,
}

/// Null, or a box that it owns.
struct Current<S>(AtomicPtr<S>, PhantomData<*mut S>);

// SAFETY: it owns an `S`, as a box would.
unsafe impl<S: Send> Send for Current<S> {}
// SAFETY: through a shared reference, threads read the `S`, and drop ones that others made.
unsafe impl<S: Send + Sync> Sync for Current<S> {}

impl<S> Current<S> {
    fn take(&mut self) -> Option<Box<S>> {
        let pointer = std::mem::take(self.0.get_mut());
        // SAFETY: it came from `Box::into_raw`, was not retired, and `&mut` excludes snapshots.
        (!pointer.is_null()).then(|| unsafe { Box::from_raw(pointer) })
    }
}

impl<S> Drop for Current<S> {
    fn drop(&mut self) {
        self.take();
    }
}

impl<S> Pointer<S> {
    pub const fn new(initial: S) -> Self {
        let current = Current(AtomicPtr::new(std::ptr::null_mut()), PhantomData);
        Self { current, initial, collector: OnceLock::new() }
    }
}

impl<S> Store for Pointer<S> {
    type State = S;
    type Snapshot<'a>
        = Pinned<'a, S>
    where
        S: 'a;

    #[inline(always)]
    fn load(&self) -> Pinned<'_, S> {
        let guard = Pin::enter(self.collector.get_or_init(Box::default));
        Pinned { store: self, seen: on_guard!(&guard, protect(&self.current.0, Acquire)), guard }
    }

    fn announce(&self) {
        self.current.0.fetch_byte_add(0, AcqRel);
    }

    fn into_state(mut self) -> S {
        self.current.take().map_or(self.initial, |current| *current)
    }
}

pub struct Pinned<'a, S> {
    store: &'a Pointer<S>,
    seen: *mut S,
    guard: Pin<'a>,
}

impl<S> Deref for Pinned<'_, S> {
    type Target = S;

    #[inline(always)]
    fn deref(&self) -> &S {
        // SAFETY: the pointer was loaded under `guard`, which keeps it from being reclaimed.
        unsafe { self.seen.as_ref() }.unwrap_or(&self.store.initial)
    }
}

impl<S> Snapshot for Pinned<'_, S> {
    type WorkingCopy = Box<S>;

    #[inline(always)]
    fn copy(&self) -> Box<S>
    where
        S: Clone,
    {
        Box::new(S::clone(self))
    }

    fn is_current(&self) -> bool {
        self.store.current.0.load(Acquire) == self.seen
    }

    /// The address cannot have been reused, since `guard` keeps it allocated. Zero-sized states
    /// share one address, but also one value.
    #[inline(always)]
    fn commit(&self, copy: Box<S>) -> Result<(), Box<S>> {
        let copy = Box::into_raw(copy);
        let current = &self.store.current.0;
        match on_guard!(&self.guard, compare_exchange(current, self.seen, copy, AcqRel, Relaxed)) {
            Ok(replaced) if replaced.is_null() => Ok(()),
            Ok(replaced) => {
                // SAFETY: this thread alone unlinked it, and it came from `Box::into_raw`. The
                // collector goes with the store, so within any lifetime in `S`.
                unsafe { on_guard!(&self.guard, defer_retire(replaced, reclaim)) };
                Ok(())
            }
            // SAFETY: it was never shared.
            Err(_) => Err(unsafe { Box::from_raw(copy) }),
        }
    }
}

/// A destructor's panic belongs to no block, and would leave the collector halfway through a list.
///
/// # Safety
///
/// `state` came from `Box::into_raw`, and nothing else refers to it.
unsafe fn reclaim<S>(state: *mut S, _: &Collector) {
    // SAFETY: as the caller promised.
    let state = unsafe { Box::from_raw(state) };
    _ = contain(|| drop(state));
}
