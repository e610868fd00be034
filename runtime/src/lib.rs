//! Shared state with atomic blocks, waits without notify, and executable rely/guarantee contracts.

mod backend;
mod check;
#[cfg(feature = "explore")]
mod explore;
mod sched;
mod sequence;
mod sync;
#[cfg(feature = "explore")]
pub mod task;
pub mod thread;
mod wait;

#[cfg(feature = "explore")]
pub use explore::{Explorer, Failure, Report, Untested, explore, try_explore};
pub use relyguar_macros::{
    ensures, guar, rely, requires, resource, terminates_if, with, with_async, with_await,
};
pub use sequence::{Sequence, is_prefix_of, is_suffix_of};
pub use wait::TimedOut;

/// The macros and the sequence helpers.
pub mod prelude {
    pub use crate::{Sequence, is_prefix_of, is_suffix_of};
    pub use crate::{ensures, guar, rely, requires, resource, terminates_if};
    pub use crate::{with, with_async, with_await};
}

/// What generated code refers to. It is not part of the public interface, and changes freely.
#[doc(hidden)]
pub mod __private {
    pub use crate::backend::cas::{Cas, Field, Packed, Pointer, Word};
    pub use crate::backend::lock::Lock;
    pub use crate::check::{Build, Checked, Conditions, Kit, Select, State, Unchecked, Values};

    /// The checks of a resource, given whether its crate is a test or debug build.
    pub type Checks<const TESTING: bool> = <Build<TESTING> as Select>::Checks;

    /// Fails to compile unless a `cas` resource's state is `Clone`.
    pub const fn cas_state_must_be_clone<S: Clone>() {}
}
