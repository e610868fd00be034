//! The kinds for `rwlock`, `try_with!`, the options of waits, panics, drops and the stand-ins.

use super::delays::{delay, timeout};
use super::{GAVE_UP, Instruction, Kind, World, both, mix, passes};
use crate::{OnDrop, RwCell};
use relyguar::prelude::*;
use relyguar::sync::atomic::{AtomicU32, Ordering::SeqCst};
use relyguar::sync::{Condvar, Mutex, PoisonError, TryLockError};
use relyguar::{task, thread, time::Instant};
use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::time::Duration;

#[derive(Default)]
pub(super) struct Shared {
    rw: RwCell,
    atomic: AtomicU32,
    mutex: Mutex<u32>,
    changed: Condvar,
}

impl Shared {
    pub(super) fn values(&self) -> Vec<u32> {
        let locked = *self.mutex.lock().unwrap_or_else(PoisonError::into_inner);
        vec![with!(self.rw, |ref c| c.value), self.atomic.load(SeqCst), locked]
    }
}

#[terminates_if(rw, true)]
fn read_in_order(rw: &RwCell) -> u32 {
    with!(rw, |ref c| slowly(c.value))
}

fn slowly(value: u32) -> u32 {
    delay();
    value
}

/// Panics without a message on stderr.
fn throw(value: u32) -> u32 {
    resume_unwind(Box::new(value))
}

fn caught(f: impl FnOnce() -> u32) -> u32 {
    catch_unwind(AssertUnwindSafe(f)).unwrap_or_else(|panic| match panic.downcast::<u32>() {
        Ok(value) => 100 + *value,
        Err(other) => resume_unwind(other),
    })
}

/// Starts a thread that is in no scope, and so in none of its parent's blocks.
fn start(world: &Arc<World>, kind: Kind, cell: usize, operand: u32) -> thread::JoinHandle<u32> {
    let world = Arc::clone(world);
    thread::spawn(move || super::execute(&world, Instruction { kind, cell, operand }))
}

pub(super) fn execute(world: &Arc<World>, instruction: Instruction) -> u32 {
    let Instruction { kind, cell: index, operand } = instruction;
    let World { cas, more: Shared { rw, atomic, mutex, changed }, .. } = &**world;
    let cell = &world.cells[index];
    let other = &world.cells[1 - index];
    let timeout = timeout();
    let write = || with!(cell, |c| mix(&mut c.value, operand));
    let lock = || mutex.lock().unwrap_or_else(PoisonError::into_inner);
    macro_rules! wait {
        ($wait:ident, $target:expr $(, $($options:tt)*)?) => {
            $wait!($target, |c| passes(c.value, operand), |c| mix(&mut c.value, operand) $(, $($options)*)?)
        };
    }
    match kind {
        Kind::RwWrite => with!(rw, |c| mix(&mut c.value, operand)),
        Kind::RwRead => with!(rw, |ref c| slowly(c.value)),
        Kind::RwWait => wait!(with_await, rw),
        Kind::RwWaitToRead => with_await!(rw, |c| passes(c.value, operand), |ref c| c.value),
        Kind::RwTimed => wait!(with_await, rw, timeout = timeout).unwrap_or(GAVE_UP),
        Kind::RwFifo => {
            with_await!(rw, |c| passes(c.value, operand), |ref c| c.value, order = fifo)
        }
        Kind::RwInOrder => read_in_order(rw),
        Kind::RwJoint => with!((rw, cell), |a, b| mix(&mut a.value, b.value)),
        Kind::RwAround => with!(rw, |ref c| slowly(c.value) + 7 * write()),
        Kind::RwTask => task::block_on(wait!(with_async, rw)),
        Kind::RwTryRead => try_with!(rw, |ref c| slowly(c.value)).unwrap_or(GAVE_UP),
        Kind::RwTryWrite => try_with!(rw, |c| mix(&mut c.value, operand)).unwrap_or(GAVE_UP),
        Kind::JoinInRead => {
            let child = start(world, Kind::RwRead, index, operand);
            with!(rw, |ref c| c.value + 7 * child.join().unwrap())
        }

        Kind::Try => try_with!(cell, |c| mix(&mut c.value, operand)).unwrap_or(GAVE_UP),
        Kind::TryRead => try_with!(cell, |ref c| slowly(c.value)).unwrap_or(GAVE_UP),
        Kind::TryJoint => {
            try_with!((cell, other), |a, b| mix(&mut a.value, b.value)).unwrap_or(GAVE_UP)
        }
        Kind::TryInside => {
            with!(cell, |ref a| try_with!(other, |b| mix(&mut b.value, a.value))).unwrap_or(GAVE_UP)
        }
        Kind::JoinInBlock => {
            let child = start(world, Kind::Write, 1 - index, operand);
            with!(cell, |c| mix(&mut c.value, child.join().unwrap()))
        }
        Kind::JoinInWait => {
            let child = start(world, Kind::Try, index, operand);
            with_await!(cell, |c| passes(c.value, operand), |ref _c| child.join().unwrap())
        }
        Kind::JoinInCas => {
            let child = Cell::new(Some(start(world, Kind::CasWait, index, operand)));
            with_await!(cas, |c| passes(c.value, operand), |ref _c| child
                .take()
                .map_or(GAVE_UP, |child| child.join().unwrap()))
        }

        Kind::Deadline => {
            wait!(with_await, cell, deadline = Instant::now() + timeout).unwrap_or(GAVE_UP)
        }
        Kind::MovingDeadline => {
            let due = Instant::now() + timeout;
            wait!(with_await, cell, deadline = |c| (c.value < 4).then_some(due)).unwrap_or(GAVE_UP)
        }
        Kind::NoTime => wait!(with_await, cell, timeout = Duration::ZERO).unwrap_or(GAVE_UP),
        Kind::Fifo => wait!(with_await, cell, order = fifo),
        Kind::FifoTimed => {
            wait!(with_await, cell, order = fifo, timeout = timeout).unwrap_or(GAVE_UP)
        }
        Kind::TaskFifo => task::block_on(wait!(with_async, cell, order = fifo)),
        Kind::TaskFifoCancelled => {
            task::block_on(task::cancel_anywhere(wait!(with_async, cell, order = fifo)))
                .unwrap_or(GAVE_UP)
        }
        Kind::TaskDeadline => {
            let due = Instant::now() + timeout;
            task::block_on(wait!(with_async, cell, deadline = due)).unwrap_or(GAVE_UP)
        }
        Kind::TimedBeside => {
            let due = Instant::now() + timeout;
            delay();
            let timed = async { wait!(with_async, cell, deadline = due).await.unwrap_or(GAVE_UP) };
            task::block_on(both(timed, async { write() }))
        }

        Kind::Panics => caught(|| with!(cell, |c| throw(mix(&mut c.value, operand)))),
        Kind::WaitPanics => caught(|| {
            with_await!(cell, |c| passes(c.value, operand), |c| throw(mix(&mut c.value, 1)))
        }),
        Kind::CasPanics => caught(|| with!(cas, |c| throw(mix(&mut c.value, operand)))),
        Kind::GuardPanics => caught(|| {
            with_await!(cell, |c| passes(c.value, operand) && throw(c.value) > 0, |ref c| c.value)
        }),
        Kind::ChildPanics => caught(|| {
            thread::scope(|s| {
                s.spawn(|| throw(write()));
                with!(other, |ref c| c.value)
            })
        }),
        Kind::TwoPanics => caught(|| {
            thread::scope(|s| {
                s.spawn(|| throw(1));
                throw(slowly(2))
            })
        }),
        Kind::DropWaits => {
            let mut seen = 0;
            caught(|| {
                let _guard = OnDrop(|| seen = wait!(with_await, cell));
                throw(0)
            });
            seen
        }
        Kind::LocalDrop => {
            thread_local!(static LOCAL: Cell<Option<Box<dyn Send>>> = const { Cell::new(None) });
            let world = Arc::clone(world);
            let guard = OnDrop(move || _ = with!(world.cells[index], |c| mix(&mut c.value, 1)));
            let child = thread::spawn(|| LOCAL.set(Some(Box::new(guard))));
            let seen = with!(cell, |ref c| c.value);
            child.join().unwrap();
            seen
        }

        Kind::Load => atomic.load(SeqCst),
        Kind::Store => {
            atomic.store(operand, SeqCst);
            0
        }
        Kind::Add => atomic.update(SeqCst, SeqCst, |value| slowly(value) + operand),
        Kind::Exchange => atomic.compare_exchange(0, operand, SeqCst, SeqCst).unwrap_or(GAVE_UP),
        Kind::WeakExchange => {
            atomic.compare_exchange_weak(0, operand, SeqCst, SeqCst).unwrap_or(GAVE_UP)
        }
        Kind::AtomicInBlock => with!(cell, |c| mix(&mut c.value, atomic.swap(operand, SeqCst))),
        Kind::AtomicInGuard => with_await!(
            cell,
            |c| passes(c.value + atomic.load(SeqCst), operand),
            |ref c| c.value,
            timeout = timeout
        )
        .unwrap_or(GAVE_UP),

        Kind::Lock => mix(&mut lock(), operand),
        Kind::TryLock => match mutex.try_lock() {
            Ok(mut guard) => mix(&mut guard, operand),
            Err(TryLockError::Poisoned(_)) => 8,
            Err(TryLockError::WouldBlock) => GAVE_UP,
        },
        Kind::LockAround => mix(&mut lock(), write()),
        Kind::Poison => caught(|| throw(mix(&mut lock(), operand))),
        Kind::IsPoisoned => mutex.is_poisoned().into(),
        Kind::CondWait => {
            let waited = changed.wait_while(lock(), |value| !passes(*value, operand));
            *waited.unwrap_or_else(PoisonError::into_inner)
        }
        Kind::CondOnce => {
            let waited = changed.wait_timeout(lock(), timeout);
            let (guard, result) = waited.unwrap_or_else(PoisonError::into_inner);
            *guard + 7 * u32::from(result.timed_out())
        }
        Kind::CondTimed => changed
            .wait_timeout_while(lock(), timeout, |value| !passes(*value, operand))
            .map_or(8, |(guard, result)| if result.timed_out() { GAVE_UP } else { *guard }),
        Kind::NotifyOne | Kind::NotifyAll => {
            let seen = mix(&mut lock(), operand);
            delay();
            if kind == Kind::NotifyOne {
                changed.notify_one()
            } else {
                changed.notify_all()
            }
            seen
        }

        #[cfg(feature = "tokio")]
        _ => on_tokio(world, instruction),
        #[cfg(not(feature = "tokio"))]
        _ => write(),
    }
}

#[cfg(feature = "tokio")]
fn on_tokio(world: &Arc<World>, Instruction { kind, cell: index, operand }: Instruction) -> u32 {
    use relyguar::tokio::{spawn, time};

    let _runtime = super::delays::are_on().then(|| crate::runtime().enter());
    let theirs = Arc::clone(world);
    let wait = async move {
        let cell = &theirs.cells[index];
        with_async!(cell, |c| passes(c.value, operand), |c| mix(&mut c.value, operand)).await
    };
    let write = || with!(world.cells[index], |c| mix(&mut c.value, 1));
    // tokio's timers count in milliseconds, so these have often expired before their first poll.
    let timer = || {
        let timer = time::sleep(timeout());
        (0..10).for_each(|_| delay());
        timer
    };
    task::block_on(async {
        match kind {
            Kind::Abort | Kind::AbortLater => {
                let task = spawn(wait);
                let seen = if kind == Kind::AbortLater { write() } else { slowly(0) };
                task.abort();
                task.await.unwrap_or(GAVE_UP) + 10 * seen
            }
            Kind::Timeout => time::timeout(timeout(), wait).await.unwrap_or(GAVE_UP),
            Kind::TimerFirst => {
                tokio::select! { biased; () = timer() => GAVE_UP, seen = wait => seen }
            }
            Kind::SleepBeside => {
                both(
                    async {
                        {
                            timer().await;
                            write()
                        }
                    },
                    async { write() },
                )
                .await
            }
            _ => unreachable!("{kind:?} is not of this family"),
        }
    })
}
