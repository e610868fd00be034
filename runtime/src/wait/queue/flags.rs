//! What a lock's holders must visit the queue for, as bits that the lock keeps in its word.

pub(crate) type Flags = u64;

/// The lock is kept for a thread that the queue has chosen, so all others stay out.
pub(crate) const HANDED_OVER: Flags = 1 << 1;
/// Unlocking must wake a thread that waits for the lock.
pub(crate) const WAKE_LOCK_WAITER: Flags = 1 << 2;
/// A writer waits for an `rwlock`, so new readers stay out.
pub(crate) const WRITER_WAITING: Flags = 1 << 3;
/// The queue must hear of the end of any block.
pub(crate) const REPORT_BLOCKS: Flags = 1 << 4;
/// The queue must hear of the end of a writing block.
pub(crate) const REPORT_WRITES: Flags = 1 << 5;
/// A wait must ask the queue whether it is held back, before it tests its guard.
pub(crate) const MAY_HOLD_BACK: Flags = 1 << 6;

pub(crate) const ALL: Flags =
    HANDED_OVER | WAKE_LOCK_WAITER | WRITER_WAITING | REPORT_BLOCKS | REPORT_WRITES | MAY_HOLD_BACK;

/// `flags` if the condition holds, and else none.
#[inline(always)]
pub(super) fn when(condition: bool, flags: Flags) -> Flags {
    if condition { flags } else { 0 }
}
