//! `backend = lock` and `backend = rwlock`: a block holds a lock.
//!
//! | child | job |
//! |---|---|
//! | `word` | who holds the lock, and what the queue needs of them |
//! | `acquire` | taking a lock that is not free |
//! | `raw` | the state behind the lock, and letting go of it |
//! | `block` | running a body, for threads and tasks |
//! | `single` | blocks on one resource |
//! | `task` | `with_async!` on one resource |
//! | `members` | the resources of a joint block |
//! | `joint` | blocks on several resources |

mod acquire;
mod block;
mod joint;
mod members;
mod raw;
mod single;
mod task;
mod word;

pub(super) use joint::Joint;
pub(super) use raw::Mode;
pub use single::{Lock, RwLock};
