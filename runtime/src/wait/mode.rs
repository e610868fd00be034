//! How a block waits, apart from how long.

/// Who may overtake a waiter. The function's termination condition chooses it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fairness {
    /// Newcomers may overtake.
    None,
    /// Newcomers may overtake, but not for ever.
    Weak,
    /// The oldest such waiter whose guard holds is handed the resource.
    Strong,
    /// As `Strong`, and the lock is entered first come, first served.
    InOrder,
}

impl Fairness {
    /// Macros name no path, so they pass the variant's position.
    #[inline(always)]
    pub(crate) const fn from_level(level: u8) -> Self {
        match level {
            0 => Self::None,
            1 => Self::Weak,
            2 => Self::Strong,
            _ => Self::InOrder,
        }
    }
}

/// Whether a block can change the state.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum BlockKind {
    /// A `ref` block.
    Reading,
    Writing,
}

impl BlockKind {
    /// Macros name no path, so they pass a `bool`.
    #[inline(always)]
    pub(crate) const fn from_writes(writes: bool) -> Self {
        if writes { Self::Writing } else { Self::Reading }
    }

    #[inline(always)]
    pub(crate) const fn writes(self) -> bool {
        matches!(self, Self::Writing)
    }
}

/// The `order` option of a wait.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Order {
    Any,
    /// The wait runs only when no older `Fifo` wait is queued. Its fairness is at least `Strong`.
    Fifo,
}

/// All that decides a wait's place in a queue, besides its guard and its age.
#[derive(Clone, Copy)]
pub struct WaitMode {
    pub(crate) fairness: Fairness,
    pub(crate) order: Order,
    pub(crate) kind: BlockKind,
}
