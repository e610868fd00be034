//! Panics in the odd places from which the runtime calls the user's code.

use crate::support::{Cell, Count, Polled, bounded, elsewhere, fails, set};
use relyguar::prelude::*;
use std::pin::pin;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::task::{Context, Wake, Waker};
use std::time::Duration;

/// Its clones panic when dropped, with a payload that panics too.
struct Armed(bool);

impl Clone for Armed {
    fn clone(&self) -> Self {
        Self(true)
    }
}

impl Drop for Armed {
    fn drop(&mut self) {
        if self.0 {
            std::panic::panic_any(Armed(true));
        }
    }
}

thread_local!(static LOCAL: Rc<()> = Rc::new(()));

#[test]
fn a_waker_that_panics_does_not_keep_a_report_from_others() {
    bounded(|| {
        struct Broken;
        impl Wake for Broken {
            fn wake(self: Arc<Self>) {
                panic!("in the waker");
            }
        }
        #[guar(cell, |c| unchanged(c.value))]
        fn violate(cell: &Cell) {
            set(cell, -1);
        }
        let cell = Cell::default();
        let mut first = pin!(with_async!(cell, |c| c.value > 0, |_| {}));
        assert!(
            first
                .as_mut()
                .poll(&mut Context::from_waker(&Waker::from(Arc::new(Broken))))
                .is_pending()
        );
        let second = Polled::pending(with_async!(cell, |c| c.value > 0, |_| {}));
        fails(&["guarantee violated"], || violate(&cell));
        assert_eq!(second.wakes.once_counted(), 1);
    });
}

#[test]
fn every_copy_is_dropped_by_the_thread_that_made_it() {
    bounded(|| {
        #[rely(cell, |_| old(Armed(false)).0)]
        #[rely(cell, |_| Rc::strong_count(&old(LOCAL.with(Rc::clone))) > 0)]
        fn relying(cell: &Cell) {
            elsewhere(|| {
                set(cell, 1);
                assert_eq!(LOCAL.with(Rc::strong_count), 1);
            });
        }
        relying(&Cell::default());
    });
}

#[test]
fn a_waker_may_wait_while_its_thread_unwinds_from_a_guard() {
    bounded(|| {
        #[resource(crate = crate::common::unchecked)]
        #[derive(Default)]
        struct Plain {
            value: u32,
            has_panicked: AtomicBool,
        }

        /// Run by the panicking waiter as it passes its turn on, while it is still queued.
        struct Inline(Arc<Plain>, Count, AtomicBool);
        impl Wake for Inline {
            fn wake(self: Arc<Self>) {
                let tests = &self.1;
                let _ = with_await!(
                    self.0,
                    |_| tests.tick(false),
                    |_| {},
                    timeout = Duration::from_millis(200)
                );
                let before = tests.get();
                with!(self.0, |p| p.value = 2);
                self.2.store(before > 0 && tests.get() == before, SeqCst);
            }
        }

        let plain = Arc::new(Plain::default());
        let tested = Count::default();
        let inline = Arc::new(Inline(Arc::clone(&plain), Count::default(), AtomicBool::new(false)));
        let mut task = pin!(with_async!(plain, |p| p.has_panicked.load(SeqCst), |_| {}));
        assert!(
            task.as_mut()
                .poll(&mut Context::from_waker(&Waker::from(Arc::clone(&inline))))
                .is_pending()
        );
        let _newest = std::thread::scope(|s| {
            s.spawn(|| {
                let me = std::thread::current().id();
                let guard = |p: &PlainState| {
                    let is_mine = tested.tick(p.value == 1) && std::thread::current().id() == me;
                    assert!(!is_mine || p.has_panicked.swap(true, SeqCst), "in the guard");
                    p.value == 1 && !p.has_panicked.load(SeqCst)
                };
                fails(&["in the guard"], || with_await!(plain, |p| guard(p), |_| {}));
            });
            tested.reach(1);
            with!(plain, |p| p.value = 1);
            // The newest waiter is found first, so there must be a newer one than the waker's.
            inline.1.reach(1);
            Polled::pending(with_async!(plain, |_| false, |_| {}))
        });
        assert!(inline.2.load(SeqCst), "a guard was evaluated after its wait had ended");
    });
}
