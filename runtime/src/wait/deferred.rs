//! Work that runs foreign code or makes a system call, and so waits until the lock is released.

use super::{Guard, Sleeper};
use crate::unwind::contain;
use std::any::Any;

type Panic = Box<dyn Any + Send>;

/// The usual case, one wake-up and one spent waker, does not allocate.
pub(crate) struct Deferred<S> {
    wake: Option<Sleeper>,
    spent: Option<Sleeper>,
    more: Vec<Chore<S>>,
}

enum Chore<S> {
    Wake(Sleeper),
    Discard { _sleeper: Sleeper },
    Bury { _guard: Guard<S>, _panic: Option<Panic> },
}

impl<S> Default for Deferred<S> {
    fn default() -> Self {
        Self { wake: None, spent: None, more: Vec::new() }
    }
}

impl<S> Deferred<S> {
    /// Whatever is buried comes with a spent sleeper.
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.wake.is_none() && self.spent.is_none()
    }

    pub(super) fn wake(&mut self, sleeper: Sleeper) {
        match self.wake {
            None => self.wake = Some(sleeper),
            Some(_) => self.more.push(Chore::Wake(sleeper)),
        }
    }

    pub(super) fn discard(&mut self, sleeper: Sleeper) {
        match self.spent {
            None => self.spent = Some(sleeper),
            Some(_) => self.more.push(Chore::Discard { _sleeper: sleeper }),
        }
    }

    pub(super) fn bury(&mut self, guard: Guard<S>, panic: Option<Panic>) {
        self.more.push(Chore::Bury { _guard: guard, _panic: panic });
    }

    /// A waker or destructor that panics costs neither the others their wake-up nor this block
    /// its result.
    pub(crate) fn run(self) {
        let spent = self.spent.map(|sleeper| Chore::Discard { _sleeper: sleeper });
        self.wake.map(Chore::Wake).into_iter().chain(self.more).chain(spent).for_each(|chore| {
            _ = contain(|| match chore {
                Chore::Wake(sleeper) => sleeper.wake(),
                other => drop(other),
            });
        });
    }
}
