//! The slots in which running blocks say which copy of the state they can see.
//!
//! They belong to the resource, not to threads, so nothing needs tidying when a thread ends. One is
//! inline. Tables of more are added once blocks overlap, each slot on a cache line of its own.

use crate::primitives::{AtomicPtr, MODEL, const_fn};
use std::cell::Cell;
use std::ptr::null_mut;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

/// Null while it is free.
pub(super) type Slot = AtomicPtr<()>;

/// The size of the first table. Each further one is twice as large.
const FIRST_TABLE: usize = 2;

pub(super) struct Hazards {
    inline: Slot,
    tables: Link,
}

#[repr(align(64))]
struct Padded(Slot);

struct Table {
    slots: Box<[Padded]>,
    next: Link,
}

/// Null, or a boxed table that it owns. Once set it never changes.
struct Link(AtomicPtr<Table>);

thread_local! {
    /// Where this thread last found room. Threads that collide move apart, and then stay apart.
    static HINT: Cell<usize> = const { Cell::new(0) };
}

impl Link {
    #[inline(always)]
    fn get(&self) -> Option<&Table> {
        // SAFETY: it is null or from `Box::into_raw`, and only freed with the link.
        unsafe { self.0.load(SeqCst).as_ref() }
    }

    fn get_or_add(&self, size: usize) -> &Table {
        self.get().unwrap_or_else(|| {
            let slots = (0..size).map(|_| Padded(Slot::new(null_mut()))).collect();
            let new =
                Box::into_raw(Box::new(Table { slots, next: Link(AtomicPtr::new(null_mut())) }));
            if self.0.compare_exchange(null_mut(), new, SeqCst, SeqCst).is_err() {
                // SAFETY: another thread's came first, so this one was never shared.
                drop(unsafe { Box::from_raw(new) });
            }
            self.get().expect("set by now")
        })
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        let table = self.0.load(Relaxed);
        if !table.is_null() {
            // SAFETY: it is from `Box::into_raw`, and `&mut` excludes every other use.
            drop(unsafe { Box::from_raw(table) });
        }
    }
}

#[inline(always)]
fn try_claim(slot: &Slot, value: *mut ()) -> bool {
    slot.compare_exchange(null_mut(), value, SeqCst, Relaxed).is_ok()
}

impl Hazards {
    const_fn! {
        pub(super) fn new() -> Self {
            Self { inline: Slot::new(null_mut()), tables: Link(AtomicPtr::new(null_mut())) }
        }
    }

    /// Puts `value` in a free slot, which is the caller's until it makes it null again.
    #[inline(always)]
    pub(super) fn claim(&self, value: *mut ()) -> &Slot {
        // The inline slot shares a cache line with what every reader reads.
        if self.tables.get().is_none() && try_claim(&self.inline, value) {
            return &self.inline;
        }
        self.claim_in_table(value)
    }

    #[inline(never)]
    fn claim_in_table(&self, value: *mut ()) -> &Slot {
        let mut hint = if MODEL { 0 } else { HINT.get() };
        let mut table = self.tables.get_or_add(FIRST_TABLE);
        loop {
            // Only the newest table is used: it is as large as all the others together.
            while let Some(next) = table.next.get() {
                table = next;
            }
            let size = table.slots.len();
            for _ in 0..size {
                let slot = &table.slots[hint & (size - 1)].0;
                if try_claim(slot, value) {
                    HINT.set(hint);
                    return slot;
                }
                hint = hint.wrapping_add(1);
            }
            table = table.next.get_or_add(size * 2);
        }
    }

    #[inline(always)]
    pub(super) fn for_each(&self, mut visit: impl FnMut(&Slot)) {
        visit(&self.inline);
        let mut link = &self.tables;
        while let Some(table) = link.get() {
            table.slots.iter().for_each(|slot| visit(&slot.0));
            link = &table.next;
        }
    }
}
