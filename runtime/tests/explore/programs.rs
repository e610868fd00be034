//! Small programs as data, so that tests can generate them and store them.
//!
//! Stored replay strings depend on the steps of each kind: add kinds, but change none.

mod delays;
mod families;
mod rare_events;

use crate::{CasCell, Cell};
use delays::{Delays, delay, timeout};
use fastrand::Rng;
use relyguar::prelude::*;
use relyguar::{task, thread};
use std::fmt;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

macro_rules! kinds {
    (safe: $($safe:ident)*; risky: $($risky:ident)*; rare: $($rare:ident)*; $(family: $($member:ident)*;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub enum Kind { $($safe,)* $($risky,)* $($rare,)* $($($member,)*)* Tail }

        const SAFE: &[Kind] = &[$(Kind::$safe),*];
        /// These have contracts that some schedule may break.
        const RISKY: &[Kind] = &[$(Kind::$risky),*];
        /// The kinds of `rare_events`.
        const RARE: &[Kind] = &[$(Kind::$rare),*];
        /// The kinds of `families`. Those of one family use the same things.
        const FAMILIES: &[&[Kind]] = &[$(&[$(Kind::$member),*]),*];
    };
}

kinds! {
    safe: Write Read Wait WaitToRead Timed Fair FairTimed CasInLock Joint JointWait CasWrite CasWait
        Child Fresh Task Cancelled Sleep Endless TaskTimed TaskFair TaskFairCancelled TaskCas
        TaskJoint TaskYields TwoWaits Spawned Finished CasTimed CasWaitToWrite InOrder;
    risky: OnceSeen Rely RelyElsewhere Requires NotReflexive ReadThenWrite Stepless Nested;
    rare: Lease Oversleeps TimeLeft ExtraPoll;
    family: RwWrite RwRead RwWait RwWaitToRead RwTimed RwFifo RwInOrder RwJoint RwAround RwTask
        RwTryRead RwTryWrite JoinInRead;
    family: Try TryRead TryJoint TryInside JoinInBlock JoinInWait JoinInCas;
    family: Deadline MovingDeadline NoTime Fifo FifoTimed TaskFifo TaskFifoCancelled TaskDeadline
        TimedBeside;
    family: Panics WaitPanics CasPanics GuardPanics ChildPanics TwoPanics DropWaits LocalDrop;
    family: Load Store Add Exchange WeakExchange AtomicInBlock AtomicInGuard;
    family: Lock TryLock LockAround Poison IsPoisoned CondWait CondOnce CondTimed NotifyOne NotifyAll;
    family: Abort AbortLater Timeout TimerFirst SleepBeside;
}

#[derive(Clone, Copy)]
pub struct Instruction {
    pub kind: Kind,
    pub cell: usize,
    pub operand: u32,
}

/// The instructions of each thread. It is written as `Write/0/3 Read/1/0 | Wait/0/2`.
#[derive(Clone)]
pub struct Program(pub Vec<Vec<Instruction>>);

/// What each thread saw, then the final values.
pub type Outcome = Vec<Vec<u32>>;

#[derive(Default)]
struct World {
    cells: [Cell; 2],
    cas: CasCell,
    /// Only a `Tail` uses it, and no outcome shows it.
    noise: Cell,
    more: families::Shared,
    /// Only on ordinary threads.
    delays: Option<Delays>,
}

impl World {
    /// To be called by each thread, before it does anything.
    fn arrive(&self) {
        self.delays.iter().for_each(Delays::arrive);
    }
}

impl Program {
    /// One risky kind at most, so that two searches cannot just meet different faults first.
    pub fn generate(rng: &mut Rng) -> Self {
        let risky = (rng.u32(..4) == 0).then(|| RISKY[rng.usize(..RISKY.len())]);
        let threads = [2, 2, 3, 3, 3, 4][rng.usize(..6)];
        // A few kinds at a time meet each other far more often than all of them at once would.
        let family = FAMILIES.get(rng.usize(..FAMILIES.len() + 2)).unwrap_or(&SAFE);
        let kind = |_| {
            let kinds = match rng.u32(..8) {
                0 => FAMILIES[rng.usize(..FAMILIES.len())],
                1 | 2 => SAFE,
                _ => family,
            };
            kinds[rng.usize(..kinds.len())]
        };
        let kinds: Vec<Kind> = (0..5).map(kind).skip(threads % 3).collect();
        let instruction = |rng: &mut Rng| Instruction {
            kind: risky
                .filter(|_| rng.u32(..3) == 0)
                .unwrap_or_else(|| kinds[rng.usize(..kinds.len())]),
            cell: rng.usize(..3) / 2,
            operand: rng.u32(..5),
        };
        let thread =
            |_| (0..rng.usize(1..=(5 - threads).max(2))).map(|_| instruction(rng)).collect();
        Self((0..threads).map(thread).collect())
    }

    /// Puts a rare event in place of one instruction. A schedule has room for only one such event.
    pub fn with_rare_event(mut self, rng: &mut Rng) -> Self {
        let thread = rng.choice(&mut self.0).unwrap();
        rng.choice(thread).unwrap().kind = *rng.choice(RARE).unwrap();
        self
    }

    /// Ends each thread with many steps that conflict with each other, and change no outcome.
    pub fn with_tails(mut self, steps: u32) -> Self {
        for thread in &mut self.0 {
            thread.push(Instruction { kind: Kind::Tail, cell: 0, operand: steps });
        }
        self
    }

    pub fn parse(text: &str) -> Self {
        let instruction = |text: &str| {
            let [name, cell, operand] = text.split('/').collect::<Vec<_>>()[..] else {
                panic!("not an instruction: {text}")
            };
            let mut kinds =
                SAFE.iter().chain(RISKY).chain(RARE).chain(FAMILIES.iter().copied().flatten());
            let kind = kinds.find(|kind| format!("{kind:?}") == name);
            Instruction {
                kind: *kind.expect("a known kind"),
                cell: cell.parse().unwrap(),
                operand: operand.parse().unwrap(),
            }
        };
        Self(
            text.split('|')
                .map(|thread| thread.split_whitespace().map(instruction).collect())
                .collect(),
        )
    }

    pub fn run(&self) -> Outcome {
        self.run_in(World::default())
    }

    /// For ordinary threads: with random delays, and timeouts that are as short.
    pub fn run_with_delays(&self, seed: u64) -> Outcome {
        self.run_in(World { delays: Some(Delays::new(seed)), ..World::default() })
    }

    fn run_in(&self, world: World) -> Outcome {
        let world = &Arc::new(world);
        let mut outcome: Outcome = thread::scope(|s| {
            let run =
                |thread: &[Instruction]| thread.iter().map(|next| execute(world, *next)).collect();
            let threads: Vec<_> =
                self.0.iter().map(|thread| s.spawn(move || run(thread))).collect();
            threads.into_iter().map(|thread| thread.join().unwrap()).collect()
        });
        let World { cells: [a, b], cas, more, .. } = &**world;
        outcome.push(vec![
            with!(a, |ref c| c.value),
            with!(b, |ref c| c.value),
            with!(cas, |ref c| c.value),
        ]);
        let is_in_family = |kind| FAMILIES.iter().any(|family| family.contains(kind));
        if self.0.iter().flatten().any(|next| is_in_family(&next.kind)) {
            outcome.push(more.values());
        }
        outcome
    }
}

impl fmt::Display for Program {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let one = |Instruction { kind, cell, operand }: &_| format!("{kind:?}/{cell}/{operand}");
        let threads =
            self.0.iter().map(|thread| thread.iter().map(one).collect::<Vec<_>>().join(" "));
        f.write_str(&threads.collect::<Vec<_>>().join(" | "))
    }
}

/// Writes do not commute, and guards on the result come and go.
fn mix(value: &mut u32, operand: u32) -> u32 {
    delay();
    std::mem::replace(value, (*value * 3 + operand + 1) % 7)
}

fn passes(value: u32, operand: u32) -> bool {
    delay();
    value % 3 != operand % 3
}

#[terminates_if(cell, always(eventually(|c| passes(c.value, operand))))]
fn in_turn(cell: &Cell, operand: u32) -> u32 {
    with_await!(cell, |c| mix(&mut c.value, operand))
}

#[terminates_if(cell, always(eventually(|c| passes(c.value, operand))))]
fn in_turn_or_not(cell: &Cell, operand: u32) -> u32 {
    with_await!(cell, |c| mix(&mut c.value, operand), timeout = timeout()).unwrap_or(9)
}

#[terminates_if(cell, eventually(|c| passes(c.value, operand)))]
fn once_seen(cell: &Cell, operand: u32) -> u32 {
    with_await!(cell, |c| mix(&mut c.value, operand))
}

#[rely(cell, |c| c.value != operand || unchanged(c.value))]
fn relying(cell: &Cell, other: &Cell, operand: u32) -> u32 {
    with!(other, |c| mix(&mut c.value, operand))
}

#[requires(cell, |c| c.value != operand + 1)]
fn requiring(cell: &Cell, operand: u32) -> u32 {
    with!(cell, |c| mix(&mut c.value, operand))
}

#[guar(cell, |c| old(c.value) != operand + 1)]
fn not_reflexive(cell: &Cell, operand: u32) -> u32 {
    with_await!(cell, |ref c| c.value != operand + 1, |ref c| c.value)
}

#[ensures(cell, |c| c.value == (old(c.value) + 1) % 7)]
fn read_then_write(cell: &Cell) -> u32 {
    let seen = with!(cell, |ref c| c.value);
    with!(cell, |c| c.value = (seen + 1) % 7);
    seen
}

#[ensures(cell, |c, result| c.value + *result != operand + 3)]
fn stepless(cell: &Cell, other: &Cell, operand: u32) -> u32 {
    with!(other, |ref c| c.value)
}

#[terminates_if(cell, always(eventually(|c| passes(c.value, operand))))]
async fn task_in_turn(cell: &Cell, operand: u32) -> u32 {
    with_async!(cell, |c| mix(&mut c.value, operand)).await
}

#[terminates_if(cell, true)]
fn in_order(cell: &Cell, operand: u32) -> u32 {
    with!(cell, |c| mix(&mut c.value, operand))
}

/// Polls both futures in one task, always `a` first.
async fn both(a: impl Future<Output = u32>, b: impl Future<Output = u32>) -> u32 {
    let mut a = pin!(a);
    let mut b = pin!(b);
    let mut done = [Poll::Pending; 2];
    poll_fn(|cx| {
        if done[0].is_pending() {
            done[0] = a.as_mut().poll(cx);
        }
        if done[1].is_pending() {
            done[1] = b.as_mut().poll(cx);
        }
        match done {
            [Poll::Ready(a), Poll::Ready(b)] => Poll::Ready(a + 10 * b),
            _ => Poll::Pending,
        }
    })
    .await
}

/// What an instruction yields if it timed out or was cancelled.
const GAVE_UP: u32 = 9;

fn execute(world: &Arc<World>, Instruction { kind, cell: index, operand }: Instruction) -> u32 {
    world.arrive();
    let World { cells: [first, second], cas, .. } = &**world;
    let cell = &world.cells[index];
    let other = &world.cells[1 - index];
    let timeout = timeout();
    let write = || {
        world.arrive();
        with!(cell, |c| mix(&mut c.value, operand))
    };
    let wait = || with_async!(cell, |c| passes(c.value, operand), |c| mix(&mut c.value, operand));
    let timed = |timeout| {
        with_await!(cell, |c| passes(c.value, operand), |c| mix(&mut c.value, 1), timeout = timeout)
            .unwrap_or(GAVE_UP)
    };
    match kind {
        Kind::Write => write(),
        Kind::Read => with!(cell, |ref c| c.value),
        Kind::Wait => {
            with_await!(cell, |c| passes(c.value, operand), |c| mix(&mut c.value, operand))
        }
        Kind::WaitToRead => with_await!(cell, |c| passes(c.value, operand), |ref c| c.value),
        Kind::Timed => timed(timeout),
        Kind::Endless => timed(Duration::MAX),
        Kind::Fair => in_turn(cell, operand),
        Kind::FairTimed => in_turn_or_not(cell, operand),
        Kind::InOrder => in_order(cell, operand),
        Kind::CasInLock => with!(first, |ref a| with!(cas, |c| mix(&mut c.value, a.value))
            + 7 * with!(cas, |ref c| c.value)),
        Kind::Joint => with!((cell, other), |a, b| mix(&mut a.value, b.value)),
        Kind::JointWait => {
            with_await!((cell, other), |a, b| passes(a.value + b.value, operand), |a, b| mix(
                &mut b.value,
                a.value
            ))
        }
        Kind::CasWrite => with!(cas, |c| mix(&mut c.value, operand)),
        Kind::CasWait => with_await!(cas, |c| passes(c.value, operand), |ref c| c.value),
        Kind::CasWaitToWrite => {
            with_await!(cas, |c| passes(c.value, operand), |c| mix(&mut c.value, operand))
        }
        Kind::CasTimed => with_await!(
            cas,
            |c| passes(c.value, operand),
            |c| mix(&mut c.value, 1),
            timeout = timeout
        )
        .unwrap_or(GAVE_UP),
        Kind::Child => thread::scope(|s| {
            let child = s.spawn(write);
            with!(other, |ref c| c.value) + 7 * child.join().unwrap()
        }),
        Kind::Fresh => {
            let fresh = Cell::default();
            thread::scope(|s| {
                s.spawn(|| with!(fresh, |c| mix(&mut c.value, 1)));
                with!(fresh, |c| mix(&mut c.value, 2))
            })
        }
        Kind::Finished => thread::scope(|s| u32::from(s.spawn(write).is_finished())),
        Kind::Sleep => {
            thread::sleep(Duration::from_micros(operand.into()));
            write()
        }
        Kind::Task => task::block_on(wait()),
        Kind::Cancelled => task::block_on(task::cancel_anywhere(wait())).unwrap_or(GAVE_UP),
        Kind::TaskTimed => task::block_on(with_async!(
            cell,
            |c| passes(c.value, operand),
            |c| mix(&mut c.value, operand),
            timeout = timeout
        ))
        .unwrap_or(GAVE_UP),
        Kind::TaskFair => task::block_on(task_in_turn(cell, operand)),
        Kind::TaskFairCancelled => {
            task::block_on(task::cancel_anywhere(task_in_turn(cell, operand))).unwrap_or(GAVE_UP)
        }
        Kind::TaskCas => task::block_on(with_async!(cas, |c| passes(c.value, operand), |c| mix(
            &mut c.value,
            operand
        ))),
        Kind::TaskJoint => task::block_on(with_async!(
            (cell, other),
            |a, b| passes(a.value + b.value, operand),
            |a, b| mix(&mut b.value, a.value)
        )),
        Kind::TaskYields => task::block_on(async {
            task::yield_now().await;
            write()
        }),
        Kind::TwoWaits => task::block_on(both(wait(), async {
            task::yield_now().await;
            write()
        })),
        Kind::Spawned => {
            let world = Arc::clone(world);
            let child =
                task::spawn(
                    async move { with!(world.cells[index], |c| mix(&mut c.value, operand)) },
                );
            with!(other, |ref c| c.value) + 7 * task::block_on(child)
        }
        Kind::OnceSeen => once_seen(cell, operand),
        Kind::Rely => relying(cell, cell, operand),
        Kind::RelyElsewhere => relying(cell, other, operand),
        Kind::Requires => requiring(cell, operand),
        Kind::NotReflexive => not_reflexive(cell, operand),
        Kind::ReadThenWrite => read_then_write(cell),
        Kind::Stepless => stepless(cell, other, operand),
        Kind::Nested => with!(first, |a| with!(second, |b| mix(&mut b.value, a.value))
            + mix(&mut a.value, operand)),
        Kind::Tail => {
            (0..operand).for_each(|_| with!(world.noise, |c| c.value += 1));
            0
        }
        _ if RARE.contains(&kind) => {
            rare_events::execute(world, Instruction { kind, cell: index, operand })
        }
        _ => families::execute(world, Instruction { kind, cell: index, operand }),
    }
}
