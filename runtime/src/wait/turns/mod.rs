//! Whose turn it is: what a queue's mutex protects.
//!
//! | child | job |
//! |---|---|
//! | `attention` | what a lock's holders must look at the queue for |
//! | `bell` | how one who waits is woken |
//! | `line` | waiters of one kind, and the search for the oldest whose guard holds |
//! | `others` | those who wait for the lock itself, or for any change |
//! | `rules` | who is given what, and when |

pub(crate) mod attention;
mod bell;
mod line;
mod others;
mod rules;

pub(super) use rules::Turns;
pub(crate) use rules::{Standing, Turn};
