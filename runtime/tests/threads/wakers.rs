//! Wakers and executors are other people's code: they may panic, or enter any resource.

macro_rules! suite {
    ($($module:ident: [$($options:tt)*];)*) => {$(
        mod $module {
            use super::{Meddler, Moment};
            use crate::support::{Count, LONG, Polled, fails};
            use relyguar::prelude::*;
            use std::pin::pin;
            use std::sync::Arc;
            use std::task::{Context, Poll};

            #[resource($($options)*)]
            #[derive(Clone, Default)]
            struct Flag {
                set: bool,
                visits: usize,
            }

            bounded! {
                fn a_waker_may_enter_its_resource_as_it_is_cloned_woken_and_dropped() {
                    let (flag, calls) = (Arc::new(Flag::default()), Arc::new(Count::default()));
                    let (theirs, counter) = (Arc::clone(&flag), Arc::clone(&calls));
                    let waker = Meddler::waker(move |_| counter.tick(with!(theirs, |f| f.visits += 1)));
                    let cx = &mut Context::from_waker(&waker);
                    let wait = || Box::pin(with_async!(flag, |f| f.set, |ref _f| {}, timeout = LONG));
                    let (mut finished, mut cancelled) = (wait(), wait());
                    for _ in 0..2 {
                        assert!(finished.as_mut().poll(cx).is_pending() && cancelled.as_mut().poll(cx).is_pending());
                    }
                    with!(flag, |f| f.set = true);
                    assert_eq!(finished.as_mut().poll(cx), Poll::Ready(Ok(())));
                    drop((finished, cancelled, waker));
                    while Arc::strong_count(&flag) > 1 {
                        std::thread::yield_now();
                    }
                    assert!(calls.get() > 4);
                    assert_eq!(with!(flag, |ref f| f.visits), calls.get());
                }

                fn a_waker_that_panics_costs_nobody_a_wake_up() {
                    for moment in [Moment::Clone, Moment::Wake, Moment::Drop] {
                        let flag = Flag::default();
                        let waker = Meddler::waker(move |now| assert!(now != moment || std::thread::panicking(), "in the waker"));
                        let mut first = pin!(with_async!(flag, |f| f.set, |ref _f| {}, timeout = LONG));
                        let mut poll = || first.as_mut().poll(&mut Context::from_waker(&waker));
                        if moment == Moment::Clone {
                            fails(&["in the waker"], &mut poll);
                        } else {
                            assert!(poll().is_pending() && poll().is_pending());
                        }
                        let mut second = Polled::pending(with_async!(flag, |f| f.set, |ref _f| {}));
                        with!(flag, |f| f.set = true);
                        second.wakes.reach(1);
                        assert!(second.poll().is_ready());
                        std::mem::forget(waker);
                    }
                }

                fn a_waker_may_enter_the_block_that_its_own_was_nested_in() {
                    let (outer, inner, woken) = (Arc::new(Flag::default()), Flag::default(), Arc::new(Count::default()));
                    let (theirs, counter) = (Arc::clone(&outer), Arc::clone(&woken));
                    let waker = Meddler::waker(move |now| if now == Moment::Wake { counter.tick(with!(theirs, |f| f.visits += 1)) });
                    let mut wait = pin!(with_async!(inner, |f| f.set, |ref _f| {}));
                    assert!(wait.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
                    with!(outer, |ref _f| with!(inner, |f| f.set = true));
                    woken.reach(1);
                    assert_eq!(with!(outer, |ref f| f.visits), 1);
                }

                fn an_outer_block_may_wait_for_the_task_that_its_inner_one_woke() {
                    let (outer, inner) = (Flag::default(), Flag::default());
                    let wait = Polled::pending(with_async!(inner, |f| f.set, |ref _f| {}));
                    with!(outer, |ref _f| (with!(inner, |f| f.set = true), wait.wakes.reach(1)));
                }

                fn waiting_leaves_the_threads_park_token_alone() {
                    let (flag, tested) = (Flag::default(), Count::default());
                    std::thread::current().unpark();
                    with_await!(flag, |f| tested.tick(f.set), |ref _f| {}, timeout = std::time::Duration::from_millis(5)).unwrap_err();
                    // Without the token, this would never return.
                    std::thread::park();
                    assert!(tested.get() > 0);
                }
            }
        }
    )*};
}

suite! {
    lock: [];
    lock_unchecked: [crate = crate::support::unchecked];
    rwlock: [backend = rwlock];
    cas: [backend = cas];
    cas_unchecked: [backend = cas, crate = crate::support::unchecked];
}

use crate::support::Cell;
use relyguar::prelude::*;
use std::sync::Arc;
use std::task::{Context, RawWaker, RawWakerVTable, Waker};

#[derive(Clone, Copy, PartialEq)]
enum Moment {
    Clone,
    Wake,
    Drop,
}

/// A waker that runs a closure whenever anything is done with it.
struct Meddler(Box<dyn Fn(Moment) + Send + Sync>);

impl Meddler {
    const VTABLE: RawWakerVTable = RawWakerVTable::new(
        |data| {
            Self::tell(data, Moment::Clone);
            // SAFETY: `data` is from `Arc::into_raw`, and the waker being cloned owns a count.
            unsafe { Arc::increment_strong_count(data.cast::<Self>()) };
            RawWaker::new(data, &Self::VTABLE)
        },
        |data| Self::own(data).0(Moment::Wake),
        |data| Self::tell(data, Moment::Wake),
        |data| Self::own(data).0(Moment::Drop),
    );

    fn waker(meddle: impl Fn(Moment) + Send + Sync + 'static) -> Waker {
        // SAFETY: the table treats the pointer as the `Arc` that it is.
        unsafe { Waker::new(Arc::into_raw(Arc::new(Self(Box::new(meddle)))).cast(), &Self::VTABLE) }
    }

    fn tell(data: *const (), moment: Moment) {
        // SAFETY: `data` is from `Arc::into_raw`, and its waker is alive.
        unsafe { &*data.cast::<Self>() }.0(moment);
    }

    fn own(data: *const ()) -> Arc<Self> {
        // SAFETY: `data` is from `Arc::into_raw`, and its waker is being used up.
        unsafe { Arc::from_raw(data.cast()) }
    }
}

bounded! {
    fn a_waker_may_enter_any_resource_of_the_joint_block_that_woke_it() {
        for woken_by in 0..2 {
            let cells = Arc::new([Cell::default(), Cell::default()]);
            let theirs = Arc::clone(&cells);
            let waker = Meddler::waker(move |now| if now == Moment::Wake { with!(theirs[1 - woken_by], |c| c.value += 10) });
            let mut wait = std::pin::pin!(with_async!(cells[woken_by], |c| c.value > 0, |ref _c| {}));
            assert!(wait.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
            with!((cells[0], cells[1]), |a, b| (a.value, b.value) = (1, 1));
            assert_eq!(with!(cells[1 - woken_by], |ref c| c.value), 11);
        }
    }
}
