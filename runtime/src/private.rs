//! What generated code refers to. It is not part of the public interface, and changes freely.

pub use crate::backend::cas::{Cas, Compact, Field, Packed, Pointer, Word};
pub use crate::backend::lock::Lock;
pub use crate::backend::rwlock::RwLock;
pub use crate::check::{Build, Checked, Conditions, Runtime, Select, State, Unchecked, Values};

/// The checks of a resource, given whether its crate is a test or debug build.
pub type Checks<const TESTING: bool> = <Build<TESTING> as Select>::Checks;

/// Fails to compile unless a `cas` resource's state is `Clone`.
pub const fn cas_state_must_be_clone<S: Clone>() {}
