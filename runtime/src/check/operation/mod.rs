//! What the contract attributes expand to.
//!
//! | child | job |
//! |---|---|
//! | `call` | brings one contract into force, and ends it |
//! | `builder` | puts a contract together from its clauses |
//! | `running` | a running operation: all its calls, and its result |
//! | `runtime` | the value through which generated code reaches the rest |

mod builder;
mod call;
mod running;
mod runtime;

pub use runtime::Runtime;
