//! What only macros should use is sound from safe code too.

use crate::support::{Cell, Count, bounded};
use relyguar::prelude::*;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread::ThreadId;

static HAS_CROSSED: AtomicBool = AtomicBool::new(false);
static COPIES: AtomicBool = AtomicBool::new(false);

/// Its clones belong to the thread that made them.
struct Bound(ThreadId, std::marker::PhantomData<*const ()>);

impl Bound {
    fn new() -> Self {
        Self(std::thread::current().id(), std::marker::PhantomData)
    }
}

impl Clone for Bound {
    fn clone(&self) -> Self {
        COPIES.store(true, SeqCst);
        Self::new()
    }
}

impl Drop for Bound {
    fn drop(&mut self) {
        HAS_CROSSED.fetch_or(self.0 != std::thread::current().id(), SeqCst);
    }
}

#[test]
fn an_operation_that_is_ended_during_another_threads_step_leaves_it_its_copies() {
    bounded(|| {
        let cell = Cell::default();
        let stage = Count::default();
        let backend = cell.__target_must_be_a_resource();
        let runtime = backend.runtime();
        runtime.operation(|operation| {
            let mut builder = operation.contract().on(backend).builder();
            builder.guar("", move |ask| {
                !ask.wants_old() || ask.set_old((runtime.probe(&Bound::new()).copy(""), ()))
            });
            builder.call("operation", false);
            relyguar::thread::scope(|s| {
                s.spawn(|| {
                    with!(cell, |_| {
                        stage.tick(());
                        stage.reach(2);
                    })
                });
                stage.reach(1);
                runtime.operation(|inner| std::mem::swap(operation, inner));
                stage.tick(());
            });
        });
        assert!(COPIES.load(SeqCst));
        assert!(!HAS_CROSSED.load(SeqCst));
    });
}
