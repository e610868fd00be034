//! Contract checking. It knows no backend: backends show it states and tell it of steps.

mod call;
mod clause;
pub(crate) mod context;
mod contract;
mod effect;
mod formula;
mod kit;
mod monitor;
mod operation;
mod order;
mod progress;
pub(crate) mod report;
mod state;
mod step;
mod values;
mod vigil;
mod visit;

pub(crate) use contract::Contract;
pub use kit::Kit;
pub use monitor::Monitor;
pub use operation::{Locking, Resource, Target};
pub(crate) use report::{Site, Source};
pub use state::{Conditions, State};
pub(crate) use step::{States, Step};
pub use values::Values;
#[cfg(feature = "explore")]
pub(crate) use vigil::PATIENCE;
pub(crate) use vigil::{Blocked, Casualties, Concern, Idle, Vigil};
pub(crate) use visit::{Intent, Monitors, Visit};

use std::sync::{Arc, OnceLock};

/// All that a backend sees of the checks.
pub trait Checks: Sized + Send + Sync + 'static {
    /// Whether there are any.
    const ON: bool;
    /// The checks of a resource that has not been used yet.
    const NEW: Self;
    /// The resource's monitor, which is made at first use.
    fn monitor(&self, name: &'static str) -> Option<&Arc<Monitor>>;
}

/// No checks: takes no space and runs no code.
pub struct Unchecked;

impl Checks for Unchecked {
    const ON: bool = false;
    const NEW: Self = Self;

    #[inline(always)]
    fn monitor(&self, _: &'static str) -> Option<&Arc<Monitor>> {
        None
    }
}

/// The monitor is shared with running operations, which may outlive the resource or move it.
pub struct Checked(OnceLock<Arc<Monitor>>);

impl Checks for Checked {
    const ON: bool = true;
    const NEW: Self = Self(OnceLock::new());

    #[inline]
    fn monitor(&self, name: &'static str) -> Option<&Arc<Monitor>> {
        Some(self.0.get_or_init(|| Arc::new(Monitor::new(name))))
    }
}

/// Carries whether the defining crate is a test or debug build.
pub struct Build<const TESTING: bool>;

/// Maps a [`Build`] to its checks.
pub trait Select {
    /// [`Checked`] or [`Unchecked`].
    type Checks: Checks;
}

impl Select for Build<true> {
    type Checks = Checked;
}

impl Select for Build<false> {
    #[cfg(feature = "checks")]
    type Checks = Checked;
    #[cfg(not(feature = "checks"))]
    type Checks = Unchecked;
}
