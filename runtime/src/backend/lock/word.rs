//! The atomic word of a lock: who holds it, and what they must look at the queue for.
//!
//! | bits | meaning |
//! |---|---|
//! | `WRITER` | one thread has the lock to itself |
//! | 8 and up | that thread's token, or else the number of readers |
//! | 1 to 6 | flags: the queue's [`Attention`] |
//!
//! The flags only change while the queue is locked. They share a word with the lock so that one
//! atomic operation orders the two: whoever sets a flag finds the lock free, or else its holder finds
//! the flag.

use crate::primitives::{AtomicU64, MODEL, const_fn};
use crate::wait::attention::{ALL as FLAGS, Attention, CLOSED, HANDED};
use crate::wait::deferred;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

pub(super) const WRITER: u64 = 1;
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

    /// The word, as the start for an exchange. A wrong guess only costs another try, so a model
    /// takes the `usual` value, and is spared a run for each stale one.
    #[inline(always)]
    fn guess(&self, usual: u64) -> u64 {
        if MODEL { usual } else { self.get() }
    }

    /// One try, which only succeeds in the usual case.
    #[inline(always)]
    pub(super) fn take_quickly(&self, shared: bool) -> bool {
        let (word, holder) =
            if shared { (self.get(), ONE_READER) } else { (self.guess(0), this_writer()) };
        word & barring(shared) == 0
            && self.0.compare_exchange(word, word + holder, Acquire, Relaxed).is_ok()
    }

    /// Takes the lock unless one of the bits `barred` is set. Other holders always bar it.
    #[inline]
    pub(super) fn take(&self, shared: bool, barred: u64) -> bool {
        let (barred, holder) =
            if shared { (barred | WRITER, ONE_READER) } else { (barred | HOLDERS, this_writer()) };
        let take = |word| (word & barred == 0).then(|| word + holder);
        self.0.fetch_update(Acquire, Relaxed, take).is_ok()
    }

    /// A writer lets go, unless one of `flags` is set.
    #[inline(always)]
    pub(super) fn release_unless(&self, flags: u64) -> bool {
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
    pub(super) fn release_with(&self, shared: bool, flags: Attention) {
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

    /// For a writer that has the queue locked.
    #[inline(always)]
    pub(super) fn add_flags(&self, flags: Attention) {
        self.overwrite(self.get() | flags);
    }

    /// Sets the flags. The queue must be locked.
    #[inline]
    pub(super) fn publish(&self, flags: Attention) {
        let word = self.get();
        if word & HOLDERS == this_writer() {
            self.overwrite(word & HOLDERS | flags);
        } else if word & FLAGS != flags {
            _ = self.0.fetch_update(AcqRel, Relaxed, |word| Some(word & HOLDERS | flags));
        }
    }
}
