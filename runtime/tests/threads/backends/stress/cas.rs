//! The stress test's takers on `cas`. It has no strong fairness, no `fifo` and no joint blocks, so
//! each taker does the nearest thing.

mod queue;

use crate::support::Cell;
use queue::{BRIEF, Queue, Taken};
use relyguar::prelude::*;
use std::time::Duration;

impl Queue {
    #[ensures(|q, item| q.taken == old(q.taken) + item.iter().len())]
    #[terminates_if(eventually(always(|q| q.is_ready())))]
    fn take_fairly(&self, timeout: Duration) -> Taken {
        with_await!(self, |q| q.is_ready(), |q| q.take(), timeout = timeout).ok()?
    }

    #[guar(|q| q.taken >= old(q.taken))]
    #[terminates_if(eventually(always(|q| q.is_ready())))]
    async fn take_fairly_async(&self) -> Taken {
        with_async!(self, |q| q.is_ready(), |q| q.take()).await
    }

    #[terminates_if(quiescent)]
    fn take_without_waiting(&self) -> Taken {
        with!(self, |q| q.take())
    }

    fn take_in_line(&self) -> Taken {
        with_await!(self, |q| q.is_ready(), |q| q.take(), timeout = BRIEF).ok()?
    }

    async fn take_in_line_async(&self) -> Taken {
        with_async!(self, |q| q.is_ready(), |q| q.take(), timeout = BRIEF).await.ok()?
    }

    fn take_jointly(&self, _other: &Cell) -> Taken {
        with_await!(self, |q| q.is_ready(), |q| q.take())
    }
}
