//! The manual. These modules hold no code, and exist only in the documentation.
//!
//! Start with the [tutorial], or for async code with [a tokio service](tokio). Then:
//!
//! | to | read |
//! |---|---|
//! | look up a block, a contract or a compile error | [reference](mod@reference) |
//! | replace a `Mutex`, a `Condvar`, a `Semaphore` or another primitive | [translations] |
//! | pick a backend, or decide which waiter goes first | [choosing] |
//! | write a scenario, or read a report | [testing] |
//! | test a type from a list of its operations | [components] |
//! | check each operation against all that its `rely` allows | [environments] |
//! | find races in code that does not use relyguar | [instrumented] |
//! | know what a pass does not cover, and what it all costs | [limits], [performance] |
//!
//! A path such as `examples/bank.rs` is a file of relyguar's repository.

macro_rules! pages {
    ($($name:ident,)*) => {$(
        #[doc = relyguar_macros::manual_page!($name)]
        pub mod $name {}
    )*};
}

pages! {
    architecture,
    choosing,
    components,
    environments,
    instrumented,
    limits,
    paper,
    performance,
    reference,
    testing,
    tokio,
    translations,
    tutorial,
}
