//! The slots in which running blocks say which copy of the state they can see.
//!
//! They belong to the resource, not to threads, so nothing needs tidying when a thread ends. A writer
//! must look through every slot, so there are three tiers:
//!
//! | slots | used | kept |
//! |---|---|---|
//! | one, inline | until two blocks first overlap | |
//! | tables of up to one slot for each core | from then on | as long as the resource |
//! | the overflow's tables, of any size | while those are full | until the last block in them ends |
//!
//! So what a burst of overlapping blocks leaves behind depends on the machine, and not on the burst.

use crate::primitives::{AtomicPtr, AtomicUsize, MODEL, RaceDetector, const_fn};
use std::cell::Cell;
use std::ptr::{NonNull, null_mut};
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed, SeqCst};

/// Null while it is free.
pub(super) type Slot = AtomicPtr<()>;

/// The size of a chain's first table. Each further one is twice as large.
const FIRST_TABLE: usize = 2;

thread_local! {
    /// Where this thread last found room. Threads that collide move apart, and then stay apart.
    static HINT: Cell<usize> = const { Cell::new(0) };
}

pub(super) struct Hazards {
    inline: Slot,
    tables: BoxCell<Tables>,
}

#[derive(Default)]
struct Tables {
    kept: Chain,
    overflow: Overflow,
}

/// A slot that a block has taken. The block must make the slot null before it drops this.
pub(super) struct Claimed<'a> {
    slot: NonNull<Slot>,
    /// Keeps the slot allocated, if it is in the overflow. Any other lives as long as `'a`.
    _visit: Option<Visit<'a>>,
}

impl Claimed<'_> {
    #[inline(always)]
    pub(super) fn slot(&self) -> &Slot {
        // SAFETY: see `_visit`.
        unsafe { self.slot.as_ref() }
    }
}

impl Hazards {
    const_fn! {
        pub(super) fn new() -> Self {
            Self { inline: Slot::new(null_mut()), tables: BoxCell::new() }
        }
    }

    /// Puts `value` in a free slot.
    #[inline(always)]
    pub(super) fn claim(&self, value: *mut ()) -> Claimed<'_> {
        // The inline slot shares a cache line with what every reader reads.
        if self.tables.get().is_none() && try_claim(&self.inline, value) {
            return Claimed { slot: NonNull::from(&self.inline), _visit: None };
        }
        self.claim_in_table(value)
    }

    #[inline(never)]
    fn claim_in_table(&self, value: *mut ()) -> Claimed<'_> {
        let tables = self.tables.get_or_init(Tables::default);
        if let Some(slot) = tables.kept.claim(value, largest_kept_table) {
            return Claimed { slot: NonNull::from(slot), _visit: None };
        }
        let visit = tables.overflow.visit();
        let slot = visit.chain().claim(value, || usize::MAX).expect("the overflow has no limit");
        Claimed { slot: NonNull::from(slot), _visit: Some(visit) }
    }

    /// Shows `look` every slot that a block may have claimed before this call.
    #[inline(always)]
    pub(super) fn for_each(&self, mut look: impl FnMut(&Slot)) {
        look(&self.inline);
        if let Some(tables) = self.tables.get() {
            tables.kept.for_each(&mut look);
            if tables.overflow.has_visitors() {
                tables.overflow.visit().chain().for_each(&mut look);
            }
        }
    }
}

#[inline(always)]
fn try_claim(slot: &Slot, value: *mut ()) -> bool {
    slot.compare_exchange(null_mut(), value, SeqCst, Relaxed).is_ok()
}

/// More blocks than there are cores only overlap while some of them are not running.
fn largest_kept_table() -> usize {
    static SIZE: OnceLock<usize> = OnceLock::new();
    let cores = || std::thread::available_parallelism().map_or(1, usize::from);
    if MODEL { FIRST_TABLE } else { *SIZE.get_or_init(|| cores().next_power_of_two()) }
}

/// Tables of slots, each twice as large as the one before.
#[derive(Default)]
struct Chain(BoxCell<Table>);

struct Table {
    slots: Box<[Padded]>,
    next: Chain,
    uses: RaceDetector,
}

/// A slot on a cache line of its own.
#[repr(align(64))]
struct Padded(Slot);

impl Table {
    fn new(size: usize) -> Self {
        let slots = (0..size).map(|_| Padded(Slot::new(null_mut()))).collect();
        Self { slots, next: Chain::default(), uses: RaceDetector::new() }
    }
}

impl Drop for Table {
    fn drop(&mut self) {
        self.uses.write();
    }
}

impl Chain {
    /// Puts `value` in a free slot, or returns `None` if that takes a table larger than `largest`.
    #[inline]
    fn claim(&self, value: *mut (), largest: impl Fn() -> usize) -> Option<&Slot> {
        let mut hint = if MODEL { 0 } else { HINT.get() };
        let mut table = self.0.get_or_init(|| Table::new(FIRST_TABLE));
        loop {
            // Only the newest table is used: it is larger than all the others together.
            while let Some(next) = table.next.0.get() {
                table = next;
            }
            table.uses.read();
            let size = table.slots.len();
            for _ in 0..size {
                let slot = &table.slots[hint & (size - 1)].0;
                if try_claim(slot, value) {
                    HINT.set(hint);
                    return Some(slot);
                }
                hint = hint.wrapping_add(1);
            }
            if size >= largest() {
                return None;
            }
            table = table.next.0.get_or_init(|| Table::new(size * 2));
        }
    }

    #[inline(always)]
    fn for_each(&self, look: &mut impl FnMut(&Slot)) {
        let mut chain = self;
        while let Some(table) = chain.0.get() {
            table.slots.iter().for_each(|slot| look(&slot.0));
            table.uses.read();
            chain = &table.next;
        }
    }
}

/// A chain that is freed when its last visitor leaves.
///
/// A newcomer must not have to wait while that happens. So there are two chains, and the last visitor
/// sends newcomers to the other one in the same atomic operation with which it leaves.
#[derive(Default)]
struct Overflow {
    /// [`ONE_VISITOR`] for each visitor, and the index of the chain that they are all in.
    word: AtomicUsize,
    chains: [Chain; 2],
}

const CHAIN_INDEX: usize = 1;
const ONE_VISITOR: usize = 2;

/// Keeps the overflow's current chain from being freed, or replaced by the other.
struct Visit<'a>(&'a Overflow);

impl Overflow {
    /// A block counts itself before it claims a slot, and all of that is sequentially consistent. So
    /// a writer that finds no visitor has missed no claim that matters.
    #[inline(always)]
    fn has_visitors(&self) -> bool {
        self.word.load(SeqCst) >= ONE_VISITOR
    }

    #[cold]
    fn visit(&self) -> Visit<'_> {
        self.word.fetch_add(ONE_VISITOR, SeqCst);
        Visit(self)
    }
}

impl Visit<'_> {
    fn chain(&self) -> &Chain {
        // The index cannot change during a visit.
        &self.0.chains[self.0.word.load(Relaxed) & CHAIN_INDEX]
    }
}

impl Drop for Visit<'_> {
    #[cold]
    fn drop(&mut self) {
        let Overflow { word, chains } = self.0;
        let mut seen = word.load(Acquire);
        loop {
            let index = seen & CHAIN_INDEX;
            let (own, other) = (&chains[index].0, &chains[1 - index].0);
            // The other chain is only still set if its last visitor has yet to free it. Newcomers
            // must not go there, so this chain then stays until the next visit ends.
            let frees = seen - index == ONE_VISITOR && own.is_set() && !other.is_set();
            let next = if frees { 1 - index } else { seen - ONE_VISITOR };
            match word.compare_exchange(seen, next, SeqCst, Acquire) {
                // SAFETY: this was the chain's last visitor. No other can come until the index has
                // changed back, which does not happen while the chain is set.
                Ok(_) if frees => return unsafe { own.clear() },
                Ok(_) => return,
                Err(now) => seen = now,
            }
        }
    }
}

/// Null, or a box that it owns. Threads may race to fill it.
struct BoxCell<T>(AtomicPtr<T>);

impl<T> Default for BoxCell<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> BoxCell<T> {
    const_fn! {
        fn new() -> Self {
            Self(AtomicPtr::new(null_mut()))
        }
    }

    fn is_set(&self) -> bool {
        !self.0.load(SeqCst).is_null()
    }

    #[inline(always)]
    fn get(&self) -> Option<&T> {
        // SAFETY: it is null or from `Box::into_raw`, and only `clear` frees it.
        unsafe { self.0.load(SeqCst).as_ref() }
    }

    #[inline]
    fn get_or_init(&self, init: impl FnOnce() -> T) -> &T {
        self.get().unwrap_or_else(|| {
            let new = Box::into_raw(Box::new(init()));
            if self.0.compare_exchange(null_mut(), new, SeqCst, SeqCst).is_err() {
                // SAFETY: another thread's came first, so this one was never shared.
                drop(unsafe { Box::from_raw(new) });
            }
            self.get().expect("set by now")
        })
    }

    /// Frees the box, if there is one.
    ///
    /// # Safety
    ///
    /// Nobody may be using the box, nor call `get` until the cell is null.
    unsafe fn clear(&self) {
        let old = self.0.swap(null_mut(), SeqCst);
        if !old.is_null() {
            // SAFETY: it is from `Box::into_raw`, and the caller promised the rest.
            drop(unsafe { Box::from_raw(old) });
        }
    }
}

impl<T> Drop for BoxCell<T> {
    fn drop(&mut self) {
        // SAFETY: `&mut` excludes every other use.
        unsafe { self.clear() }
    }
}
