//! How one waiter is woken.

use crate::wait::deferred;
use crate::wait::parker::Parker;
use smallvec::SmallVec;
use std::sync::Arc;
use std::task::Waker;

/// Who is waiting.
#[derive(Clone, Copy)]
pub enum Owner<'a> {
    Thread(&'a Arc<Parker>),
    /// A task. Its waker follows once the queue is unlocked, since cloning one runs foreign code.
    Task,
}

impl Owner<'_> {
    #[inline]
    pub(super) fn parker(self) -> Option<Arc<Parker>> {
        match self {
            Self::Thread(parker) => Some(Arc::clone(parker)),
            Self::Task => None,
        }
    }
}

/// The threads to wake once the queue is unlocked. Woken sooner, they would only block on its mutex.
pub(super) type ToUnpark = SmallVec<[Arc<Parker>; 1]>;

#[derive(Default)]
pub(super) struct WakeHandle {
    /// A thread's parker. A task has none.
    pub(super) parker: Option<Arc<Parker>>,
    /// A task's waker. Waking uses it up, and the task brings a new one with each poll.
    pub(super) waker: Option<Waker>,
    /// Whether the waiter has been woken, and has yet to come back to the queue.
    pub(super) is_woken: bool,
}

impl WakeHandle {
    #[inline]
    pub(super) fn is_task(&self) -> bool {
        self.parker.is_none()
    }

    /// Wakes a thread once the queue is unlocked, and a task once this thread has left its blocks.
    #[inline]
    pub(super) fn wake(&mut self, to_unpark: &mut ToUnpark) {
        self.is_woken = true;
        if let Some(waker) = self.waker.take() {
            deferred::wake_task(waker);
        } else if let Some(parker) = &self.parker {
            to_unpark.push(Arc::clone(parker));
        }
    }

    /// Gives a task its waker. A scan may have woken the task while it had none, and then this one is
    /// used at once.
    #[inline]
    pub(super) fn set_waker(&mut self, waker: Waker) {
        if self.is_woken {
            deferred::wake_task(waker);
        } else {
            deferred::discard(self.waker.replace(waker));
        }
    }

    /// Empties the handle. Simply dropping it could run a waker's code under the queue's mutex.
    #[inline]
    pub(super) fn clear(&mut self) {
        self.parker = None;
        deferred::discard(self.waker.take());
    }
}
