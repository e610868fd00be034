//! A flag that one thread raises, and a task waits for.

use crate::sched::{self, Access, Action, CallSite, ObjectId, Point};
use parking_lot::Mutex;
use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Poll, Waker};

pub(crate) struct Flag {
    state: Mutex<(bool, Option<Waker>)>,
    pub(super) object: ObjectId,
}

/// Something for steps to touch, in a scenario.
pub(super) fn new_object() -> ObjectId {
    sched::current().map_or_else(ObjectId::default, |scheduler| scheduler.new_object().id)
}

impl Flag {
    pub(crate) fn new() -> Self {
        Self { state: Mutex::default(), object: new_object() }
    }

    /// Lets other threads use the flag first.
    pub(crate) fn pause(&self, action: Action, access: Access, site: CallSite) {
        sched::pause(&Point { objects: &[self.object], access, ..Point::new(action, site) });
    }

    /// If it is not, raising it will wake `waker`.
    pub(crate) fn is_raised(&self, waker: Option<&Waker>) -> bool {
        sched::touch(self.object, Access::Read);
        let (mut waker, mut state) = (waker.cloned(), self.state.lock());
        if waker.is_some() {
            std::mem::swap(&mut state.1, &mut waker);
        }
        state.0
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
        let (_, waker) = std::mem::replace(&mut *self.state.lock(), (true, None));
        waker.into_iter().for_each(Waker::wake);
    }
}
