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

/// Generated code cannot name this type. So a block passes a function that is given `None`, and raises
/// it with these methods.
impl Fairness {
    /// The fairness that a block's function chooses.
    #[inline(always)]
    pub(crate) fn chosen_by(choose: impl FnOnce(Self) -> Self) -> Self {
        choose(Self::None)
    }

    #[inline(always)]
    pub fn at_least_weak(self) -> Self {
        if matches!(self, Self::None) { Self::Weak } else { self }
    }

    #[inline(always)]
    pub fn at_least_strong(self) -> Self {
        if matches!(self, Self::InOrder) { self } else { Self::Strong }
    }

    #[inline(always)]
    pub fn at_least_in_order(self) -> Self {
        Self::InOrder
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
