//! What an exploration tells its user.
//!
//! | child | job |
//! |---|---|
//! | `places` | short names for a table's source files |
//! | `table` | draws a schedule |
//! | `outcome` | the public [`Report`] and [`Failure`] |

mod outcome;
mod places;
pub(crate) mod table;

pub use outcome::{Failure, Report, Untested};
