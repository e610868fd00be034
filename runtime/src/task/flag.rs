//! A flag that one thread raises, and a task waits for.

use crate::sched::{self, Access, Action, CallSite, ObjectId, Point};
use parking_lot::Mutex;
use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Poll, Waker};

/// A flag that is raised once, and wakes the task that waits for it.
pub(crate) struct Flag {
    state: Mutex<FlagState>,
    pub(super) object: ObjectId,
}

/// What a flag's lock guards. A waker is the user's code, so none is cloned, woken or dropped while
/// this is locked.
#[derive(Default)]
struct FlagState {
    is_raised: bool,
    waker: Option<Waker>,
}

/// A new object for steps to touch. Outside a scenario its number means nothing.
pub(super) fn new_object() -> ObjectId {
    sched::current().map_or_else(ObjectId::default, |scheduler| scheduler.new_object().id)
}

impl Flag {
    pub(crate) fn new() -> Self {
        Self { state: Mutex::default(), object: new_object() }
    }

    /// Lets other threads use the flag first.
    pub(crate) fn stop_before_use(&self, action: Action, access: Access, site: CallSite) {
        sched::stop_unless_version_1(&Point {
            objects: &[self.object],
            access,
            ..Point::new(action, site)
        });
    }

    /// Whether the flag has been raised. If not, raising it will wake `waker`.
    pub(crate) fn is_raised(&self, waker: Option<&Waker>) -> bool {
        sched::touch(self.object, Access::Read);
        let mut waker = waker.cloned();
        let mut state = self.state.lock();
        if waker.is_some() {
            std::mem::swap(&mut state.waker, &mut waker);
        }
        state.is_raised
    }

    /// Drops the waker, since nobody waits for the flag any longer.
    pub(super) fn forget_waker(&self) {
        sched::touch(self.object, Access::Read);
        let waker = self.state.lock().waker.take();
        drop(waker);
    }

    /// Polls `future` until it is ready, or is cancelled by the flag.
    pub(crate) async fn unless_raised<F: Future>(
        &self,
        mut future: Pin<&mut F>,
    ) -> Option<F::Output> {
        poll_fn(|cx| {
            if self.is_raised(Some(cx.waker())) {
                sched::note(|| "is cancelled".to_owned());
                return Poll::Ready(None);
            }
            future.as_mut().poll(cx).map(Some)
        })
        .await
    }

    pub(crate) fn raise(&self) {
        sched::touch(self.object, Access::Write);
        let raised = FlagState { is_raised: true, waker: None };
        let FlagState { waker, .. } = std::mem::replace(&mut *self.state.lock(), raised);
        if let Some(waker) = waker {
            sched::wake_as_stand_in(waker);
        }
    }
}
