//! What the contract attributes expand to.
//!
//! | child | job |
//! |---|---|
//! | `call` | brings one contract into force, and ends it |
//! | `builder` | puts a contract together from its clauses |
//! | `finish` | the return, and the verdict on the postconditions |
//! | `running` | a running operation, with all its contracts |
//! | `runtime` | the value through which generated code reaches the rest |
//! | `capture` | what a clause keeps of its function's arguments |
//! | `guard` | what an async guard keeps of the variables around it |
//! | `maps` | keeps a clause that names the result from cloning a map |

/// Implements `Deref` from each probe to the next. A *probe* is a type that has a method only if its
/// parameter meets some bound. If it lacks the method, lookup goes on to the next probe.
macro_rules! lookup {
    ($([$($generics:tt)*] $probe:ty => $next:ty, |$this:ident| $place:expr;)*) => {$(
        impl<$($generics)*> std::ops::Deref for $probe {
            type Target = $next;

            fn deref(&self) -> &$next {
                let $this = self;
                $place
            }
        }
    )*};
}

mod builder;
mod call;
mod capture;
mod finish;
mod guard;
mod maps;
mod running;
mod runtime;

pub use maps::{Keys, Map};
pub use runtime::Runtime;
