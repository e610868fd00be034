//! The atomic word of a lock: who holds it, and what they must visit the queue for.
//!
//! | `WRITER` (bit 0) | bits 8 and up | the lock is |
//! |---|---|---|
//! | 0 | 0 | free |
//! | 0 | a count | held by that many readers |
//! | 1 | a thread's token | held by that thread alone, which so notices if it enters again |
//!
//! Bits 1 to 6 are the queue's [`Flags`], in any of those states. A free lock with `HANDED_OVER` can
//! only be taken by its recipient, or for a look that runs no body.
//!
//! The flags only change while the queue is locked. They share a word with the lock so that one
//! atomic operation orders the two: whoever sets a flag finds the lock free, or else its holder finds
//! the flag.

use crate::primitives::{AtomicU64, MODEL, const_fn};
use crate::wait::flags::{ALL as FLAGS, Flags, HANDED_OVER, WRITER_WAITING};
use crate::wait::{LockRole, deferred};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

pub(super) const WRITER: u64 = 1;
pub(super) const HOLDERS: u64 = !FLAGS;
pub(super) const ONE_READER: u64 = 1 << 8;

/// The holder's bits when the calling thread has the lock to itself.
#[inline(always)]
fn this_writer() -> u64 {
    (deferred::thread_token() as u64) << 8 | WRITER
}

/// The bits that keep out a newcomer with this role.
#[inline(always)]
pub(super) const fn barring(role: LockRole) -> u64 {
    match role {
        LockRole::Reader => WRITER | HANDED_OVER | WRITER_WAITING,
        LockRole::Writer | LockRole::Exclusive => HOLDERS | HANDED_OVER,
    }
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

    /// Whether the calling thread has the lock to itself.
    #[inline]
    pub(super) fn is_held_by_this_thread(&self) -> bool {
        self.get() & HOLDERS == this_writer()
    }

    /// The lock's only holder lets go, if there are no flags.
    #[inline(always)]
    pub(super) fn release_if_idle(&self) -> bool {
        self.0.compare_exchange(this_writer(), 0, Release, Relaxed).is_ok()
    }

    /// Takes the lock alone, if it is free and has no flags.
    #[inline(always)]
    pub(super) fn take_if_idle(&self) -> bool {
        self.0.compare_exchange(0, this_writer(), Acquire, Relaxed).is_ok()
    }

    /// One try for the lock, which fails if another thread changes the word meanwhile.
    #[inline(always)]
    pub(super) fn try_take_once(&self, role: LockRole) -> bool {
        let (word, holder) = match role {
            LockRole::Reader => (self.get(), ONE_READER),
            LockRole::Writer | LockRole::Exclusive => (self.guess(0), this_writer()),
        };
        word & barring(role) == 0
            && self.0.compare_exchange(word, word + holder, Acquire, Relaxed).is_ok()
    }

    /// Takes the lock unless one of the bits `barring` is set. Other holders always bar it.
    #[inline]
    pub(super) fn try_take(&self, role: LockRole, barring: u64) -> bool {
        let (barring, holder) = match role {
            LockRole::Reader => (barring | WRITER, ONE_READER),
            LockRole::Writer | LockRole::Exclusive => (barring | HOLDERS, this_writer()),
        };
        let take = |word| (word & barring == 0).then(|| word + holder);
        self.0.fetch_update(Acquire, Relaxed, take).is_ok()
    }

    /// The lock's only holder lets go, unless one of `flags` is set.
    #[inline]
    pub(super) fn release_unless(&self, flags: Flags) -> bool {
        let mut word = self.guess(this_writer());
        while word & flags == 0 {
            match self.0.compare_exchange(word, word & FLAGS, Release, Relaxed) {
                Ok(_) => return true,
                Err(now) => word = now,
            }
        }
        false
    }

    /// A reader lets go. Returns the word from before.
    #[inline(always)]
    pub(super) fn release_reader(&self) -> u64 {
        self.0.fetch_sub(ONE_READER, Release)
    }

    /// Lets go and sets the flags. The queue must be locked.
    #[inline]
    pub(super) fn release_with(&self, role: LockRole, flags: Flags) {
        if role == LockRole::Reader {
            let release = |word| Some((word - ONE_READER) & HOLDERS | flags);
            _ = self.0.fetch_update(AcqRel, Relaxed, release);
        } else {
            self.overwrite(flags);
        }
    }

    /// Sets the flags. The queue must be locked.
    #[inline]
    pub(super) fn publish(&self, flags: Flags) {
        let word = self.get();
        if word & HOLDERS == this_writer() {
            self.overwrite(word & HOLDERS | flags);
        } else if word & FLAGS != flags {
            _ = self.0.fetch_update(AcqRel, Relaxed, |word| Some(word & HOLDERS | flags));
        }
    }

    /// Stores a word, for the lock's only holder while it has the queue locked. Nobody else can
    /// change the word then: that takes the queue, or a free lock.
    #[inline(always)]
    fn overwrite(&self, word: u64) {
        if MODEL {
            // loom does not order a plain store with other threads' later exchanges.
            assert_eq!(self.0.swap(word, Release) & HOLDERS, this_writer());
        } else {
            self.0.store(word, Release);
        }
    }

    /// The word, as the start for an exchange. A wrong guess only costs another try, so a model
    /// takes the `usual` value, and is spared a run for each stale one.
    #[inline(always)]
    fn guess(&self, usual: u64) -> u64 {
        if MODEL { usual } else { self.get() }
    }
}
