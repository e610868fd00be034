//! A state behind an atomic pointer. A replaced copy is dropped as soon as no block can see it.
//!
//! A block announces the copy that it is about to use in a slot, and then checks that this is still
//! the current one: a hazard pointer (Michael, IEEE TPDS 2004). A writer that has replaced a copy
//! looks through the slots. It gives each block that it finds there a counted share, by marking its
//! slot, and the last to give up a share drops the copy. Usually it finds none, and drops it itself.
//!
//! The block's claim and check, and the writer's swap and search, are sequentially consistent. So the
//! block sees the swap and starts again, or the writer sees the claim.

use super::hazards::{Claimed, Hazards, Slot};
use super::store::{Snapshot, Store};
use crate::primitives::{self, AtomicPtr, AtomicUsize, RaceDetector, const_fn, model_fence};
use crate::unwind::contain;
use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};
use std::ptr::{null_mut, without_provenance_mut};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};

/// Stands for the initial copy, whose address changes when the resource moves.
const INITIAL: *mut () = without_provenance_mut(2);

/// The bit that a writer sets in a slot whose block it has given a share.
const SHARED: usize = 1;

/// One copy of the state.
#[repr(align(4))]
struct Version<S> {
    /// One for being current, which its replacer takes over, and one for each marked slot.
    shares: AtomicUsize,
    state: UnsafeCell<S>,
    uses: RaceDetector,
}

impl<S> Version<S> {
    const_fn! {
        fn new(state: S) -> Self {
            Self { shares: AtomicUsize::new(1), state: UnsafeCell::new(state), uses: RaceDetector::new() }
        }
    }
}

pub struct Pointer<S> {
    /// [`INITIAL`], or a boxed [`Version`].
    current: AtomicPtr<()>,
    hazards: Hazards,
    /// It is inline because `const` cannot allocate. Once replaced, its state is dropped in place.
    initial: ManuallyDrop<Version<S>>,
    owns: PhantomData<S>,
}

// SAFETY: through a shared reference, threads read the `S`, and drop ones that others made.
unsafe impl<S: Send + Sync> Sync for Pointer<S> {}

impl<S> Pointer<S> {
    const_fn! {
        pub fn new(initial: S) -> Self {
            let initial = ManuallyDrop::new(Version::new(initial));
            Self { current: AtomicPtr::new(INITIAL), hazards: Hazards::new(), initial, owns: PhantomData }
        }
    }

    const_fn! {
        /// As [`Word::packed`](super::Word::packed), for a state that cannot be copied as bits.
        pub fn packed(_: u64, initial: S) -> Self {
            Self::new(initial)
        }
    }

    /// # Safety
    ///
    /// `version` must have been current, and be kept alive by a slot or a share while this is used.
    #[inline(always)]
    unsafe fn resolve(&self, version: *mut ()) -> &Version<S> {
        // SAFETY: as the caller promised.
        if version == INITIAL { &self.initial } else { unsafe { &*version.cast() } }
    }

    /// Moves the state out of `version`.
    ///
    /// # Safety
    ///
    /// It must have been current, and nobody may use it again.
    #[inline(always)]
    unsafe fn take(&self, version: *mut ()) -> S {
        if version == INITIAL {
            self.initial.uses.write();
            // SAFETY: nobody else uses it, and `ManuallyDrop` keeps it from being dropped twice.
            return unsafe { self.initial.state.get().read() };
        }
        // SAFETY: it came from `Box::into_raw`, and nobody else uses it.
        let version = unsafe { Box::from_raw(version.cast::<Version<S>>()) };
        version.uses.write();
        version.state.into_inner()
    }

    /// # Safety
    ///
    /// As for `take`.
    #[inline(always)]
    unsafe fn destroy(&self, version: *mut ()) {
        // SAFETY: as the caller promised. A destructor's panic belongs to no block.
        _ = contain(|| drop(unsafe { self.take(version) }));
    }

    /// # Safety
    ///
    /// The caller must have a share of `version`, which this uses up.
    #[cold]
    unsafe fn give_up_share(&self, version: *mut ()) {
        // SAFETY: the share keeps it alive until the subtraction, and only the last goes on.
        unsafe {
            if self.resolve(version).shares.fetch_sub(1, AcqRel) == 1 {
                self.destroy(version);
            }
        }
    }

    /// Frees a slot, and gives up the share that a writer may have left in it.
    #[inline(always)]
    fn release(&self, slot: &Slot) {
        let seen = slot.swap(null_mut(), AcqRel);
        if seen.addr() & SHARED != 0 {
            // SAFETY: the writer that set the bit counted a share for this slot.
            unsafe { self.give_up_share(seen.map_addr(|address| address & !SHARED)) };
        }
    }

    /// # Safety
    ///
    /// The caller must be the one that replaced `version`, and call this once.
    #[inline(always)]
    unsafe fn retire(&self, version: *mut ()) {
        model_fence();
        let mut is_shared = false;
        self.hazards.for_each(|slot| {
            if slot.load(SeqCst) == version {
                // SAFETY: the caller's share keeps it alive.
                let shares = unsafe { &self.resolve(version).shares };
                shares.fetch_add(1, Relaxed);
                let marked = version.map_addr(|address| address | SHARED);
                match slot.compare_exchange(version, marked, AcqRel, Acquire) {
                    Ok(_) => is_shared = true,
                    Err(_) => _ = shares.fetch_sub(1, Relaxed),
                }
            }
        });
        // SAFETY: no new block can reach it, and each that has either has left or has a share.
        unsafe { if is_shared { self.give_up_share(version) } else { self.destroy(version) } }
    }

    /// Takes the current state out, unless that has been done.
    fn take_current(&mut self) -> Option<S> {
        let current = self.current.swap(null_mut(), Relaxed);
        // SAFETY: `&mut` excludes snapshots, and it is current no more.
        (!current.is_null()).then(|| unsafe { self.take(current) })
    }
}

impl<S> Drop for Pointer<S> {
    fn drop(&mut self) {
        self.take_current();
    }
}

impl<S> Store for Pointer<S> {
    type State = S;
    type Snapshot<'a>
        = Protected<'a, S>
    where
        S: 'a;

    type Stale<'a>
        = Stale<'a, S>
    where
        S: 'a;

    #[inline(always)]
    fn try_load(&self) -> Result<Protected<'_, S>, Stale<'_, S>> {
        let seen = self.current.load(Relaxed);
        let claimed = self.hazards.claim(seen);
        model_fence();
        // The address may have been freed and used again, so only this load's pointer is valid.
        let version = self.current.load(SeqCst);
        if version == seen {
            Ok(Protected { store: self, version, claimed, has_replaced: false })
        } else {
            Err(Stale { store: self, claimed })
        }
    }

    fn announce(&self) {
        primitives::rewrite_pointer(&self.current);
    }

    fn into_state(mut self) -> S {
        self.take_current().expect("only taken here, or when dropped")
    }
}

/// A slot whose copy was replaced as it was claimed. The writer may have left a share in it.
pub struct Stale<'a, S> {
    store: &'a Pointer<S>,
    claimed: Claimed<'a>,
}

impl<S> Drop for Stale<'_, S> {
    #[cold]
    fn drop(&mut self) {
        self.store.release(self.claimed.slot());
    }
}

pub struct Protected<'a, S> {
    store: &'a Pointer<S>,
    version: *mut (),
    /// Holds `version`, and so keeps it alive.
    claimed: Claimed<'a>,
    /// Whether this snapshot's commit is what replaced `version`.
    has_replaced: bool,
}

impl<S> Deref for Protected<'_, S> {
    type Target = S;

    #[inline(always)]
    fn deref(&self) -> &S {
        // SAFETY: the slot keeps it alive, and nobody writes to a copy that has been current.
        unsafe {
            let version = self.store.resolve(self.version);
            version.uses.read();
            &*version.state.get()
        }
    }
}

impl<S> Snapshot for Protected<'_, S> {
    type WorkingCopy = WorkingCopy<S>;

    #[inline(always)]
    fn copy(&self) -> WorkingCopy<S>
    where
        S: Clone,
    {
        WorkingCopy(Box::new(Version::new(S::clone(self))))
    }

    fn is_current(&self) -> bool {
        self.store.current.load(Acquire) == self.version
    }

    /// The address cannot have been reused, since the slot keeps it allocated.
    #[inline(always)]
    fn commit(&mut self, copy: WorkingCopy<S>) -> Result<(), WorkingCopy<S>> {
        let copy = Box::into_raw(copy.0);
        match self.store.current.compare_exchange(self.version, copy.cast(), SeqCst, Relaxed) {
            Ok(_) => {
                self.has_replaced = true;
                Ok(())
            }
            // SAFETY: it was never shared.
            Err(_) => Err(WorkingCopy(unsafe { Box::from_raw(copy) })),
        }
    }
}

impl<S> Drop for Protected<'_, S> {
    #[inline(always)]
    fn drop(&mut self) {
        if self.has_replaced {
            // Only the replacer marks slots, so this one cannot have been.
            self.claimed.slot().store(null_mut(), Release);
            // SAFETY: one commit alone can replace a version, and its snapshot is dropped once.
            unsafe { self.store.retire(self.version) };
        } else {
            self.store.release(self.claimed.slot());
        }
    }
}

pub struct WorkingCopy<S>(Box<Version<S>>);

impl<S> Deref for WorkingCopy<S> {
    type Target = S;

    #[inline(always)]
    fn deref(&self) -> &S {
        // SAFETY: it has not been shared, so this borrow of the box is all there is.
        unsafe { &*self.0.state.get() }
    }
}

impl<S> DerefMut for WorkingCopy<S> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut S {
        self.0.state.get_mut()
    }
}
