//! Models of the real waiting code. A lost wake-up is a deadlock, which loom reports, as it
//! does a use of the state that the lock or the reclamation has not ordered.
//!
//! `RUSTFLAGS="--cfg relyguar_loom -C debug-assertions" cargo test --release -p relyguar --test loom`

#![cfg(relyguar_loom)]
#![allow(clippy::duplicate_mod, reason = "each backend compiles `waiting.rs`")]

mod fairness;
mod readers;
mod reclamation;
mod timer;

#[path = "."]
mod on_lock {
    use crate::lock as resource;
    mod waiting;
}

#[path = "."]
mod on_rwlock {
    use crate::rwlock as resource;
    mod waiting;
}

#[path = "."]
mod on_cas {
    use crate::cas as resource;
    mod waiting;
}

#[path = "."]
mod on_pointer {
    use crate::pointer as resource;
    mod waiting;
}

use loom::thread;
use relyguar::__private::{
    Cas, Conditions, Lock, Packed, Pointer, RwLock, State, Unchecked, Values, Word,
};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

/// A model's timed wait gives up as soon as it would park.
const SOON: Duration = Duration::from_secs(3600);

// Written out because `#[resource]` needs `const` constructors, which loom's types lack.
#[derive(Clone)]
struct Count(u64);

impl State for Count {
    fn name() -> &'static str {
        "Count"
    }
    fn conditions(&self, _: &mut Conditions) {}
    fn describe(&self, _: &mut Values) {}
}

impl Packed for Count {
    fn pack(&self) -> u64 {
        self.0
    }
    fn unpack(word: u64) -> Self {
        Self(word)
    }
}

struct Handle<B>(Arc<B>);

impl<B: Send + Sync + 'static> Handle<B> {
    fn __target_must_be_a_resource(&self) -> &B {
        &self.0
    }

    fn spawn<T: 'static>(&self, f: impl FnOnce(&Self) -> T + 'static) -> thread::JoinHandle<T> {
        let handle = Self(Arc::clone(&self.0));
        thread::spawn(move || f(&handle))
    }

    /// Returns once the thread's guard has been found false, which so costs no preemption.
    fn spawn_waiter(&self, f: impl FnOnce(&Self, &Probe) + 'static) -> thread::JoinHandle<()> {
        let probe = Arc::new(Probe::default());
        let theirs = Arc::clone(&probe);
        let waiter = self.spawn(move |r| f(r, &theirs));
        probe.refused.wait();
        waiter
    }
}

/// Tells `spawn_waiter` of the first time that a guard is false.
#[derive(Default)]
struct Probe {
    refused: Wakeup,
    has_told: AtomicBool,
}

impl Probe {
    fn guard(&self, holds: bool) -> bool {
        if !holds && !self.has_told.swap(true, Relaxed) {
            self.refused.raise();
        }
        holds
    }
}

type Locked = Handle<Lock<Count, Unchecked>>;

fn lock() -> Locked {
    Handle(Arc::new(Lock::new(Count(0))))
}

fn cas() -> Handle<Cas<Word<Count>, Unchecked>> {
    Handle(Arc::new(Cas::new(Word::packed(0, Count(0)))))
}

type Shared = Handle<RwLock<Count, Unchecked>>;

fn rwlock() -> Shared {
    Handle(Arc::new(RwLock::new(Count(0))))
}

fn pointer() -> Handle<Cas<Pointer<Count>, Unchecked>> {
    Handle(Arc::new(Cas::new(Pointer::new(Count(0)))))
}

/// `LOOM_MAX_PREEMPTIONS` overrides the bound, for a deeper search.
fn model(preemptions: Option<usize>, f: fn()) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = builder.preemption_bound.or(preemptions);
    builder.check(f);
}

/// Sleeps on a condition variable, since loom's `unpark` also wakes a thread that is in a lock.
#[derive(Default)]
struct Wakeup(loom::sync::Mutex<bool>, loom::sync::Condvar);

impl Wakeup {
    fn raise(&self) {
        *self.0.lock().unwrap() = true;
        self.1.notify_one();
    }

    fn wait(&self) {
        let mut woken = self.0.lock().unwrap();
        while !std::mem::take(&mut *woken) {
            woken = self.1.wait(woken).unwrap();
        }
    }
}

impl Wake for Wakeup {
    fn wake(self: Arc<Self>) {
        self.raise();
    }
}

fn block_on<F: Future>(future: F) -> F::Output {
    let wakeup = Arc::new(Wakeup::default());
    let mut future = pin!(future);
    let waker = Waker::from(Arc::clone(&wakeup));
    loop {
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            return output;
        }
        wakeup.wait();
    }
}

fn is_pending(future: &mut (impl Future + Unpin)) -> bool {
    pin!(future).poll(&mut Context::from_waker(Waker::noop())).is_pending()
}
