//! The future of `with_async!`.

use super::output::Yield;
use crate::wait::TimedOut;
use std::marker::PhantomData;
use std::pin::Pin;
use std::task::{Context, Poll};

/// A backend's wait, able to run a body `F` that writes, or else only reads.
pub trait Attempt<F, const WRITES: bool> {
    type Output;
    /// Leaves `body` in place if it is pending.
    fn attempt(
        &mut self,
        cx: &mut Context<'_>,
        body: &mut Option<F>,
    ) -> Poll<Result<Self::Output, TimedOut>>;
}

/// Waits for a guard and then runs a body. Dropped before that, it has done nothing.
#[must_use = "a `with_async!` block does nothing unless you `.await` it"]
pub struct Block<W, F, Y, const WRITES: bool> {
    wait: W,
    body: Option<F>,
    yields: PhantomData<Y>,
}

impl<W, F, Y, const WRITES: bool> Block<W, F, Y, WRITES> {
    #[inline]
    pub(super) fn new(wait: W, body: F) -> Self {
        Self { wait, body: Some(body), yields: PhantomData }
    }
}

// Nothing points into the future: the guard moves to the queue while the task waits.
impl<W, F, Y, const WRITES: bool> Unpin for Block<W, F, Y, WRITES> {}

impl<W: Attempt<F, WRITES>, F, Y: Yield, const WRITES: bool> Future for Block<W, F, Y, WRITES> {
    type Output = Y::Output<W::Output>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let Self { wait, body, .. } = self.get_mut();
        assert!(body.is_some(), "a `with_async!` block was polled after it had finished");
        wait.attempt(cx, body).map(|result| {
            *body = None;
            Y::output(result)
        })
    }
}
