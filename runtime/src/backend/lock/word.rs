//! The atomic word of a lock: who holds it, and what they must look at the queue for.
//!
//! | bits | meaning |
//! |---|---|
//! | `WRITER` | one thread has the lock to itself |
//! | 8 and up | that thread's token, or else the number of readers |
//! | `HANDED` | it is reserved for a thread that the queue has chosen |
//! | `PARKED` | unlocking must wake a thread that waits for it |
//! | `CLOSED` | a writer waits for it, so new readers keep out |
//! | `EVERY_BLOCK`, `WRITES` | the queue must hear of the end of any block, or of a writing one |
//! | `STANDING` | a guarded block must ask the queue whether it may run |
//!
//! The flags mirror the queue's [`Attention`], and only change while that is locked. They share a
//! word with the lock so that one atomic operation orders the two: whoever sets a flag finds the
//! lock free, or else its holder finds the flag.

use crate::primitives::{AtomicU64, MODEL, const_fn};
use crate::wait::{Attention, deferred};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

pub(super) const WRITER: u64 = 1;
pub(super) const HANDED: u64 = 1 << 1;
pub(super) const PARKED: u64 = 1 << 2;
pub(super) const CLOSED: u64 = 1 << 3;
pub(super) const EVERY_BLOCK: u64 = 1 << 4;
pub(super) const WRITES: u64 = 1 << 5;
pub(super) const STANDING: u64 = 1 << 6;
const FLAGS: u64 = HANDED | PARKED | CLOSED | EVERY_BLOCK | WRITES | STANDING;
pub(super) const HOLDERS: u64 = !FLAGS;
pub(super) const ONE_READER: u64 = 1 << 8;

/// The holder's bits when the calling thread has the lock to itself.
#[inline(always)]
pub(super) fn this_writer() -> u64 {
    (deferred::thread_token() as u64) << 8 | WRITER
}

/// The bits that keep a newcomer out.
#[inline(always)]
pub(super) const fn barring(shared: bool) -> u64 {
    if shared { WRITER | HANDED | CLOSED } else { HOLDERS | HANDED }
}

#[inline]
fn flags(attention: Attention) -> u64 {
    let Attention { handed, parked, writers, every_block, writes, standing } = attention;
    let bit = |is_set: bool, bit: u64| u64::from(is_set) * bit;
    bit(handed, HANDED)
        | bit(parked, PARKED)
        | bit(writers, CLOSED)
        | bit(every_block, EVERY_BLOCK)
        | bit(writes, WRITES)
        | bit(standing, STANDING)
}

pub(super) struct LockWord(AtomicU64);

impl LockWord {
    const_fn! {
        pub(super) fn new() -> Self {
            Self(AtomicU64::new(0))
        }
    }

    #[inline(always)]
    pub(super) fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    /// One try, which only succeeds in the usual case.
    #[inline(always)]
    pub(super) fn take_quickly(&self, shared: bool) -> bool {
        if !shared {
            return self.0.compare_exchange(0, this_writer(), Acquire, Relaxed).is_ok();
        }
        let word = self.get();
        word & barring(true) == 0
            && self.0.compare_exchange(word, word + ONE_READER, Acquire, Relaxed).is_ok()
    }

    /// Takes the lock unless one of the bits `barred` is set. Other holders always bar it.
    #[inline]
    pub(super) fn take(&self, shared: bool, barred: u64) -> bool {
        let (barred, holder) =
            if shared { (barred | WRITER, ONE_READER) } else { (barred | HOLDERS, this_writer()) };
        let take = |word| (word & barred == 0).then(|| word + holder);
        self.0.fetch_update(Acquire, Relaxed, take).is_ok()
    }

    /// A writer lets go, if no flag is set.
    #[inline(always)]
    pub(super) fn release_quickly(&self) -> bool {
        self.0.compare_exchange(this_writer(), 0, Release, Relaxed).is_ok()
    }

    /// A writer lets go, unless one of `flags` is set.
    #[inline]
    pub(super) fn release_unless(&self, flags: u64) -> bool {
        let release = |word| (word & flags == 0).then_some(word & FLAGS);
        self.0.fetch_update(Release, Relaxed, release).is_ok()
    }

    /// A reader lets go. Returns the word from before.
    #[inline(always)]
    pub(super) fn release_reader(&self) -> u64 {
        self.0.fetch_sub(ONE_READER, Release)
    }

    /// Lets go and sets the flags. The queue must be locked.
    #[inline]
    pub(super) fn release_with(&self, shared: bool, attention: Attention) {
        let flags = flags(attention);
        if shared {
            let release = |word| Some((word - ONE_READER) & HOLDERS | flags);
            _ = self.0.fetch_update(AcqRel, Relaxed, release);
        } else {
            self.overwrite(flags);
        }
    }

    /// For a writer that has the queue locked. Nobody else can change the word then: that takes the
    /// queue, or a free lock.
    #[inline(always)]
    fn overwrite(&self, word: u64) {
        if MODEL {
            // loom does not order a plain store with other threads' later exchanges.
            assert_eq!(self.0.swap(word, Release) & HOLDERS, this_writer());
        } else {
            self.0.store(word, Release);
        }
    }

    /// Sets the flags. The queue must be locked.
    #[inline]
    pub(super) fn publish(&self, attention: Attention) {
        let (flags, word) = (flags(attention), self.get());
        if word & HOLDERS == this_writer() {
            self.overwrite(word & HOLDERS | flags);
        } else if word & FLAGS != flags {
            _ = self.0.fetch_update(AcqRel, Relaxed, |word| Some(word & HOLDERS | flags));
        }
    }
}
