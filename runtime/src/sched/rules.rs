//! Which moments the explorer tells apart.

use std::ops::{BitOr, BitOrAssign};

/// A set of rules. A search starts with few, since each multiplies the schedules, and starts again
/// with one more whenever the scenario does something that could notice its absence.
#[derive(Clone, Copy, Default, PartialEq, Eq, Debug)]
pub(crate) struct Rules(u32);

impl Rules {
    pub(crate) const NONE: Self = Self(0);
    /// Each call of an operation is a point. If not, it happens as early as it can.
    pub(crate) const CALLS: Self = Self(1);
    /// Waits queue, and tasks take turns, exactly as they do outside. If not, a thread whose guard
    /// is false is taken to arrive later, and every task whose guard holds is woken.
    pub(crate) const QUEUES: Self = Self(1 << 1);
    /// There is a point before each unlocking, where a `try_with!` can find the lock taken.
    pub(crate) const HOLDS: Self = Self(1 << 2);
    /// There is a point after each spawn, at the start of each thread, and at its end.
    pub(crate) const EDGES: Self = Self(1 << 3);
    /// All threads have one clock. If not, each has its own, which nothing shows until the time is
    /// read.
    pub(crate) const CLOCK: Self = Self(1 << 4);
    /// Time only moves when no thread can run.
    pub(crate) const WHEN_IDLE: Self = Self(1 << 5);
    /// Detached threads may panic, or be left waiting.
    pub(crate) const DETACHED: Self = Self(1 << 6);
    /// A component's calls must return without the help of other threads.
    pub(crate) const NON_BLOCKING: Self = Self(1 << 7);
    /// The transitions are those of a replay string of version 1, which knew fewer points.
    pub(crate) const VERSION_1: Self = Self(1 << 8);
    /// A task may find a timer expired whenever it polls it. If not, only once it has been
    /// suspended.
    pub(crate) const TIMERS: Self = Self(1 << 9);
    /// There is a point just after each step. If not, whatever the explorer cannot see happens at
    /// once after the step before it.
    pub(crate) const AFTER: Self = Self(1 << 10);
    /// The transitions are those of a replay string of version 2.
    pub(crate) const VERSION_2: Self = Self(1 << 11);
    /// Either of the older versions, for [`has`](Self::has).
    pub(crate) const BEFORE_VERSION_3: Self = Self(Self::VERSION_1.0 | Self::VERSION_2.0);
    /// A suspended task may be polled without having been woken.
    pub(crate) const SPURIOUS_POLLS: Self = Self(1 << 20);
    /// The scenario's timers move its clock, so a reading is never late by more than minutes.
    pub(crate) const TIMED: Self = Self(1 << 21);
    /// All atomics count as one object. If not, each address is one, and once an atomic has been
    /// moved or dropped the allocator may decide which are the same. No transition changes, so a
    /// replay string has no letter for this rule.
    pub(crate) const ONE_ATOMIC: Self = Self(1 << 22);
    /// The schedule is an instrumented test's: the hooks add points, and it ends with its closure.
    pub(crate) const INSTRUMENTED: Self = Self(1 << 23);

    /// Whether any of `rules` is in the set.
    #[inline]
    pub(crate) fn has(self, rules: Self) -> bool {
        self.0 & rules.0 != 0
    }

    pub(crate) fn without(self, rules: Self) -> Self {
        Self(self.0 & !rules.0)
    }
}

impl BitOr for Rules {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitOrAssign for Rules {
    fn bitor_assign(&mut self, other: Self) {
        *self = *self | other;
    }
}
