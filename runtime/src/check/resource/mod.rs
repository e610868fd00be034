//! What is known of each checked resource, and the checks around each block on it.
//!
//! | child | job |
//! |---|---|
//! | `order` | the order in which resources have been nested |
//! | `return_watchers` | the contracts that follow a resource's writes until they return |
//! | `record` | one resource: the contracts that watch it, and the violation after which it has failed |
//! | `context` | one thread: the operations and blocks that it is inside |
//! | `environment` | the simulated environment that a thread of a scenario may have |
//! | `entry` | the checks before a block takes its resources |
//! | `unwatched` | the checks of a step that concerns no contract |
//! | `step` | the checks before and after a block's body |
//! | `target` | what a contract needs of a backend |

pub(crate) mod context;
mod entry;
pub(crate) mod environment;
mod order;
pub(crate) mod record;
mod return_watchers;
mod step;
mod target;
mod unwatched;

pub use entry::BlockEntry;
pub(super) use entry::check_order;
pub(crate) use entry::{Intent, retire};
pub(super) use record::Log;
pub use record::Record;
pub(crate) use record::Records;
pub(crate) use step::Step;
pub use target::{IfBusy, Locking, Resource, Target};
