//! Who may overtake a waiter.

/// How a block waits. The function's termination condition chooses it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fairness {
    /// Newcomers may overtake.
    None,
    /// Newcomers may overtake, but not for ever.
    Weak,
    /// The oldest such waiter whose guard holds is handed the resource.
    Strong,
    /// As `Strong`, and entry is first come, first served.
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
