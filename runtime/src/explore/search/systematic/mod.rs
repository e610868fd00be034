//! The search that covers every schedule, if it is given enough of them.
//!
//! | child | job |
//! |---|---|
//! | `node` | one choice of the search |
//! | `races` | finds the choices at which another thread is worth trying |
//! | `dpor` | the search itself |
//! | `forecast` | estimates how far it has come |

mod dpor;
mod forecast;
mod node;
mod races;

pub(super) use dpor::Dpor;
pub(super) use forecast::Forecast;
