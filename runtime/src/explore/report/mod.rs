//! What an exploration tells its user.
//!
//! | child | job |
//! |---|---|
//! | `places` | short names for a table's source files |
//! | `table` | draws a schedule |
//! | `failure` | the public [`Failure`] |
//! | `outcome` | the public [`Report`] |

mod failure;
mod outcome;
mod places;
pub(crate) mod table;

pub use failure::Failure;
pub use outcome::{Report, Untested};
