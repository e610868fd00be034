//! The two ways of making a block atomic, and the waiting that they share.

mod body;
pub(crate) mod cas;
mod future;
pub(crate) mod lock;
mod place;
mod waiter;
