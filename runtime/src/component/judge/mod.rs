//! Decides whether a schedule's calls are right, and keeps account of what it lets pass.
//!
//! | child | job |
//! |---|---|
//! | `linearization` | looks for an order of the calls that the specification agrees with |
//! | `legality` | looks for an order in which the specification forbids a call |
//! | `rely` | whether a broken `rely` only asks for a single caller |
//! | `ledger` | what has been learnt and set aside, and the warnings about that |
//! | `blocking` | a second look at blocked calls that only the component itself vouches for |
//! | `report` | shows the calls, and why they are wrong |
//! | `review` | decides with all these whether one schedule has failed |

mod blocking;
mod ledger;
mod legality;
mod linearization;
mod rely;
mod report;
mod review;

pub(super) use ledger::Ledger;
pub(super) use review::{Purpose, Review};
