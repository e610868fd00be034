//! What a lock's holders must look at the queue for, as bits that the lock keeps in its word.

pub(crate) type Attention = u64;

/// The lock is reserved for a thread that the queue has chosen.
pub(crate) const HANDED: Attention = 1 << 1;
/// Unlocking must wake a thread that waits for the lock.
pub(crate) const PARKED: Attention = 1 << 2;
/// A writer waits for the lock, so new readers keep out.
pub(crate) const CLOSED: Attention = 1 << 3;
/// The queue must hear of the end of any block.
pub(crate) const EVERY_BLOCK: Attention = 1 << 4;
/// It must hear of the end of a writing block.
pub(crate) const WRITES: Attention = 1 << 5;
/// A guarded block must ask the queue whether it may run.
pub(crate) const STANDING: Attention = 1 << 6;

pub(crate) const ALL: Attention = HANDED | PARKED | CLOSED | EVERY_BLOCK | WRITES | STANDING;

#[inline(always)]
pub(super) fn when(condition: bool, bits: Attention) -> Attention {
    if condition { bits } else { 0 }
}
