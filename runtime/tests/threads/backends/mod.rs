//! The same tests on several backends, with checks and without.
//!
//! Each module below compiles the files of this folder that it lists. They are files, and not the
//! body of a macro, so that rustfmt reaches them. They take two things from the module:
//!
//! - `tested_resource!` is `#[resource]` with the module's options. More options may follow
//!   the item.
//! - `Extra` is the type of a spare field. On `cas` it decides whether the state fits in a word.

#![allow(clippy::duplicate_mod, reason = "each backend compiles the same files")]

#[path = "."]
mod lock {
    macro_rules! tested_resource {
        ($item:item $($options:tt)*) => {
            #[resource(backend = lock $($options)*)]
            $item
        };
    }
    type Extra = u8;

    mod blocks;
    mod fairness;
    mod lock_options;
    mod many_waiters;
    mod sending;
    mod starvation;
    #[path = "stress/locks.rs"]
    mod stress;
    mod wait_options;
    mod wakers;
}

#[path = "."]
mod lock_unchecked {
    macro_rules! tested_resource {
        ($item:item $($options:tt)*) => {
            #[resource(backend = lock, crate = crate::common::unchecked $($options)*)]
            $item
        };
    }
    type Extra = u8;

    mod blocks;
    mod fairness;
    mod lock_options;
    mod many_waiters;
    mod sending;
    mod starvation;
    #[path = "stress/locks.rs"]
    mod stress;
    mod wait_options;
    mod wakers;
}

#[path = "."]
mod rwlock {
    macro_rules! tested_resource {
        ($item:item $($options:tt)*) => {
            #[resource(backend = rwlock $($options)*)]
            $item
        };
    }
    type Extra = u8;

    mod blocks;
    mod fairness;
    mod lock_options;
    mod readers;
    mod sending;
    #[path = "stress/locks.rs"]
    mod stress;
    mod wait_options;
    mod wakers;
}

#[path = "."]
mod rwlock_unchecked {
    macro_rules! tested_resource {
        ($item:item $($options:tt)*) => {
            #[resource(backend = rwlock, crate = crate::common::unchecked $($options)*)]
            $item
        };
    }
    type Extra = u8;

    mod blocks;
    mod fairness;
    mod lock_options;
    mod many_waiters;
    mod readers;
    mod sending;
    mod starvation;
    #[path = "stress/locks.rs"]
    mod stress;
}

#[path = "."]
mod cas {
    macro_rules! tested_resource {
        ($item:item $($options:tt)*) => {
            #[resource(backend = cas $($options)*)]
            $item
        };
    }
    type Extra = String;

    mod blocks;
    mod sending;
    #[path = "stress/cas.rs"]
    mod stress;
    mod wait_options;
    mod wakers;
}

#[path = "."]
mod cas_unchecked {
    macro_rules! tested_resource {
        ($item:item $($options:tt)*) => {
            #[resource(backend = cas, crate = crate::common::unchecked $($options)*)]
            $item
        };
    }
    type Extra = String;

    mod blocks;
    mod many_waiters;
    mod sending;
    #[path = "stress/cas.rs"]
    mod stress;
    mod wait_options;
    mod wakers;
}

#[path = "."]
mod cas_word {
    macro_rules! tested_resource {
        ($item:item $($options:tt)*) => {
            #[resource(backend = cas $($options)*)]
            $item
        };
    }
    type Extra = u8;

    mod blocks;
}

#[path = "."]
mod cas_word_unchecked {
    macro_rules! tested_resource {
        ($item:item $($options:tt)*) => {
            #[resource(backend = cas, crate = crate::common::unchecked $($options)*)]
            $item
        };
    }
    type Extra = u8;

    mod blocks;
}
