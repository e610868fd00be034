//! How one who waits in a queue is woken.

use crate::wait::deferred;
use crate::wait::list::Few;
use crate::wait::signal::Signal;
use std::sync::Arc;
use std::task::Waker;

#[derive(Default)]
pub(in crate::wait) struct Bell {
    /// A thread's. A task has none.
    pub(super) signal: Option<Arc<Signal>>,
    /// A task's. Waking uses it up, and the task has none until it has been given one.
    pub(super) waker: Option<Waker>,
    /// Whether it has been woken, and has yet to come back to the queue.
    pub(in crate::wait) woken: bool,
}

impl Bell {
    #[inline]
    pub(super) fn is_task(&self) -> bool {
        self.signal.is_none()
    }

    /// A thread is woken once the queue is unlocked, and a task once this thread has left its blocks.
    #[inline(always)]
    pub(super) fn ring(&mut self, to_raise: &mut Few<Arc<Signal>>) {
        self.woken = true;
        if let Some(waker) = self.waker.take() {
            deferred::wake_task(waker);
        } else if let Some(signal) = &self.signal {
            to_raise.add(Arc::clone(signal));
        }
    }

    /// If the task was given a turn while it had no waker, this one is used at once.
    #[inline]
    pub(in crate::wait) fn set_waker(&mut self, waker: Waker) {
        match self.woken {
            true => deferred::wake_task(waker),
            false => deferred::discard(self.waker.replace(waker)),
        }
    }

    /// To be called before dropping it, which could run a waker's code.
    #[inline]
    pub(in crate::wait) fn clear(&mut self) {
        self.signal = None;
        deferred::discard(self.waker.take());
    }
}
