//! What an exploration tells its user.
//!
//! | child | job |
//! |---|---|
//! | `table` | draws a schedule |
//! | `outcome` | the public [`Report`] and [`Failure`] |

mod outcome;
pub(crate) mod table;

pub use outcome::{Failure, Report, Untested};
