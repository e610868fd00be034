//! Every kind of waiter keeps its promise beside every other kind.

// One file of tests serves each backend, and unlike a macro's body it can be formatted.
#![allow(clippy::duplicate_mod)]

macro_rules! pool {
    ($($options:tt)*) => {
        #[relyguar::resource($($options)*)]
        #[derive(Default)]
        pub struct Pool {
            turn: u64,
            free: u32,
            is_closed: bool,
        }
    };
}

#[path = "."]
mod lock {
    pool!();
    mod starvation;
}

#[path = "."]
mod lock_unchecked {
    pool!(crate = crate::support::unchecked);
    mod starvation;
}

#[path = "."]
mod rwlock_unchecked {
    pool!(backend = rwlock, crate = crate::support::unchecked);
    mod starvation;
}
