//! Contract checking. It knows no backend: backends show it states and tell it of steps.
//!
//! Each child imports only those above it.
//!
//! | child | job |
//! |---|---|
//! | `short_list` | a list that nearly always has one item |
//! | `report` | the text of a violation |
//! | `contract` | one operation's clauses on one target, and their verdict on a call or a step |
//! | `resource` | what is known of each resource; blocks, steps and the lock order |
//! | `progress` | `terminates_if`: formulas, and the watchdog of a blocked operation |
//! | `hypothetical` | what a running contract would say of steps that have not happened |
//! | `mode` | whether a resource is checked, as a type |
//! | `operation` | what the contract attributes expand to: building contracts, calling and returning |

mod short_list;

pub(crate) mod report;

pub(crate) mod contract;

pub(crate) mod resource;

pub(crate) mod progress;

#[cfg(feature = "testing")]
pub(crate) mod hypothetical;

mod mode;

mod operation;

pub use contract::{Conditions, State};
pub use mode::{Build, Checked, Checks, Maybe, Select, Unchecked};
pub use operation::{Keys, Map, Runtime};
pub use report::Values;
pub use resource::{BlockEntry, IfBusy, Locking, Record, Resource, Target};
pub(crate) use short_list::ShortList;
