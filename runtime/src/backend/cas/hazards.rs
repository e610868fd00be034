//! The slots in which running blocks say which copy of the state they can see.
//!
//! They belong to the resource, not to threads, so nothing needs tidying when a thread ends. A writer
//! must look through every slot, so there are three tiers:
//!
//! | slots | used | kept |
//! |---|---|---|
//! | one, inline | until two blocks first overlap | |
//! | tables of up to one slot for each core | from then on | as long as the resource |
//! | overflow tables, of any size | while all the smaller ones are full | each until the last block in it ends |
//!
//! So what a burst of overlapping blocks leaves behind depends on the machine, and hardly on the burst.

use crate::primitives::{AtomicPtr, AtomicUsize, MODEL, RaceDetector, const_fn};
use std::cell::Cell;
use std::ptr::{NonNull, null_mut};
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed, SeqCst};

/// Null while it is free.
pub(super) type Slot = AtomicPtr<()>;

/// The size of the first table that is kept. Each further one is twice as large.
const FIRST_KEPT: usize = 2;

/// The size of the first overflow table. Each further one is four times as large.
const FIRST_OVERFLOW: usize = if MODEL { 2 } else { 8 };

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
    kept: BoxCell<Kept>,
    overflow: BoxCell<Overflow>,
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
        if let Some(slot) = tables.claim_kept(value) {
            return Claimed { slot: NonNull::from(slot), _visit: None };
        }
        tables.claim_in_overflow(value)
    }

    /// Shows `look` every slot that a block may have claimed before this call.
    #[inline(always)]
    pub(super) fn for_each(&self, mut look: impl FnMut(&Slot)) {
        look(&self.inline);
        if let Some(tables) = self.tables.get() {
            tables.for_each(&mut look);
        }
    }
}

impl Tables {
    #[inline]
    fn claim_kept(&self, value: *mut ()) -> Option<&Slot> {
        let mut kept = self.kept.get_or_init(|| Kept::new(FIRST_KEPT));
        loop {
            // Only the newest table is used: it is larger than all the others together.
            while let Some(next) = kept.next.get() {
                kept = next;
            }
            let size = kept.table.slots.len();
            match kept.table.claim(value) {
                None if size < largest_kept_table() => {
                    kept = kept.next.get_or_init(|| Kept::new(2 * size));
                }
                slot => return slot,
            }
        }
    }

    /// Uses the smallest table that has room, so that the large ones drain once a burst is over.
    #[cold]
    fn claim_in_overflow(&self, value: *mut ()) -> Claimed<'_> {
        let mut cell = &self.overflow;
        let mut size = FIRST_OVERFLOW;
        loop {
            let overflow = cell.get_or_init(Overflow::default);
            if overflow.visitors() < size {
                let visit = overflow.visit();
                if let Some(slot) = visit.table().get_or_init(|| Table::new(size)).claim(value) {
                    return Claimed { slot: NonNull::from(slot), _visit: Some(visit) };
                }
            }
            cell = &overflow.next;
            size *= 4;
        }
    }

    #[inline(always)]
    fn for_each(&self, look: &mut impl FnMut(&Slot)) {
        let mut cell = &self.kept;
        while let Some(kept) = cell.get() {
            kept.table.for_each(look);
            cell = &kept.next;
        }
        let mut cell = &self.overflow;
        while let Some(overflow) = cell.get() {
            // A block counts itself before it claims a slot, and all of that is sequentially
            // consistent. So a writer that finds no visitor has missed no claim that matters.
            if overflow.visitors() > 0 {
                let visit = overflow.visit();
                if let Some(table) = visit.table().get() {
                    table.for_each(look);
                }
            }
            cell = &overflow.next;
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
    if MODEL { FIRST_KEPT } else { *SIZE.get_or_init(|| cores().next_power_of_two()) }
}

struct Table {
    slots: Box<[Padded]>,
    uses: RaceDetector,
}

/// A slot on a cache line of its own.
#[repr(align(64))]
struct Padded(Slot);

impl Table {
    /// `size` must be a power of two.
    fn new(size: usize) -> Self {
        let slots = (0..size).map(|_| Padded(Slot::new(null_mut()))).collect();
        Self { slots, uses: RaceDetector::new() }
    }

    /// Puts `value` in a free slot, if there is one.
    #[inline]
    fn claim(&self, value: *mut ()) -> Option<&Slot> {
        self.uses.read();
        let mut hint = if MODEL { 0 } else { HINT.get() };
        for _ in 0..self.slots.len() {
            let slot = &self.slots[hint & (self.slots.len() - 1)].0;
            if try_claim(slot, value) {
                HINT.set(hint);
                return Some(slot);
            }
            hint = hint.wrapping_add(1);
        }
        None
    }

    #[inline(always)]
    fn for_each(&self, look: &mut impl FnMut(&Slot)) {
        self.slots.iter().for_each(|slot| look(&slot.0));
        self.uses.read();
    }
}

impl Drop for Table {
    fn drop(&mut self) {
        self.uses.write();
    }
}

/// A table that lasts as long as its resource, and the way to any larger one.
struct Kept {
    table: Table,
    next: BoxCell<Kept>,
}

impl Kept {
    fn new(size: usize) -> Self {
        Self { table: Table::new(size), next: BoxCell::new() }
    }
}

/// The place of a table that is freed when its last visitor leaves, and the way to any larger one.
///
/// A newcomer must not have to wait while the table is freed. So there are two cells for it, and the
/// last visitor sends newcomers to the other cell in the same atomic operation with which it leaves.
#[derive(Default)]
struct Overflow {
    /// [`ONE_VISITOR`] for each visitor, and the index of the cell that they all use.
    word: AtomicUsize,
    cells: [BoxCell<Table>; 2],
    next: BoxCell<Overflow>,
}

const CELL_INDEX: usize = 1;
const ONE_VISITOR: usize = 2;

/// Keeps an overflow's current table from being freed.
struct Visit<'a>(&'a Overflow);

impl Overflow {
    #[inline(always)]
    fn visitors(&self) -> usize {
        self.word.load(SeqCst) / ONE_VISITOR
    }

    #[cold]
    fn visit(&self) -> Visit<'_> {
        self.word.fetch_add(ONE_VISITOR, SeqCst);
        Visit(self)
    }
}

impl Visit<'_> {
    fn table(&self) -> &BoxCell<Table> {
        // The index cannot change during a visit.
        &self.0.cells[self.0.word.load(Relaxed) & CELL_INDEX]
    }
}

impl Drop for Visit<'_> {
    #[cold]
    fn drop(&mut self) {
        let Overflow { word, cells, .. } = self.0;
        let mut seen = word.load(Acquire);
        loop {
            let index = seen & CELL_INDEX;
            let (own, other) = (&cells[index], &cells[1 - index]);
            // The other cell is only still set if its last visitor has yet to clear it. Newcomers
            // must not go there, so this table then stays until the next visit ends.
            let frees = seen - index == ONE_VISITOR && own.is_set() && !other.is_set();
            let next = if frees { 1 - index } else { seen - ONE_VISITOR };
            match word.compare_exchange(seen, next, SeqCst, Acquire) {
                // SAFETY: this was the table's last visitor. No other can come until the index has
                // changed back, which does not happen while the cell is set.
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
