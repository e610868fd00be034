//! A thread's guard against reclamation, which also works in a thread-local's destructor.
//!
//! seize's usual guard panics once its own thread-local has been destroyed. `WITNESS` is made just
//! after that one, and so goes just before it.

use seize::{Collector, LocalGuard, OwnedGuard};
use std::cell::Cell;

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Unwatched,
    Running,
    Ending,
}

struct Witness;

impl Drop for Witness {
    fn drop(&mut self) {
        STAGE.set(Stage::Ending);
    }
}

thread_local! {
    static STAGE: Cell<Stage> = const { Cell::new(Stage::Unwatched) };
    static WITNESS: Witness = const { Witness };
}

pub(super) enum Pin<'a> {
    Local(LocalGuard<'a>),
    Owned(Box<OwnedGuard<'a>>),
}

/// Calls a method of seize's `Guard`, which cannot be made into an object.
macro_rules! on_guard {
    ($pin:expr, $($call:tt)*) => {
        match $pin {
            Pin::Local(guard) => guard.$($call)*,
            Pin::Owned(guard) => guard.$($call)*,
        }
    };
}
pub(super) use on_guard;

impl<'a> Pin<'a> {
    #[inline(always)]
    pub(super) fn enter(collector: &'a Collector) -> Self {
        if STAGE.get() != Stage::Running && is_ending(collector) {
            return Self::Owned(Box::new(collector.enter_owned()));
        }
        Self::Local(collector.enter())
    }
}

#[cold]
fn is_ending(collector: &Collector) -> bool {
    if STAGE.get() == Stage::Unwatched {
        drop(collector.enter());
        WITNESS.with(|_| STAGE.set(Stage::Running));
    }
    STAGE.get() == Stage::Ending
}
