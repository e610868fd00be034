//! The reduced search against one that tries every choice, on generated programs.

use crate::{CasCell, Cell};
use fastrand::Rng;
use relyguar::prelude::*;
use relyguar::{Explorer, task, thread};
use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};
use std::time::Duration;

#[derive(Default)]
struct World {
    cells: [Cell; 2],
    cas: CasCell,
}

/// The kinds of instruction from here on have contracts that some schedule may break.
const FIRST_RISKY: u32 = 17;
const KINDS: u32 = 25;

#[derive(Clone, Copy, Debug)]
struct Instruction {
    kind: u32,
    cell: usize,
    operand: u32,
}

/// Writes do not commute, and guards on the result come and go.
fn mix(value: &mut u32, operand: u32) -> u32 {
    std::mem::replace(value, (*value * 3 + operand + 1) % 7)
}

fn passes(value: u32, operand: u32) -> bool {
    value % 3 != operand % 3
}

#[terminates_if(cell, always(eventually(|c| passes(c.value, operand))))]
fn in_turn(cell: &Cell, operand: u32) -> u32 {
    with_await!(cell, |c| mix(&mut c.value, operand))
}

#[terminates_if(cell, always(eventually(|c| passes(c.value, operand))))]
fn in_turn_or_not(cell: &Cell, operand: u32) -> u32 {
    with_await!(cell, |c| mix(&mut c.value, operand), timeout = Duration::from_secs(1)).unwrap_or(9)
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

fn execute(world: &World, Instruction { kind, cell, operand }: Instruction) -> u32 {
    let World { cells: [first, second], cas } = world;
    let (cell, other) = (&world.cells[cell], &world.cells[1 - cell]);
    let timeout = Duration::from_secs(1);
    match kind {
        0 | 1 => with!(cell, |c| mix(&mut c.value, operand)),
        2 => with!(cell, |ref c| c.value),
        3 => with_await!(cell, |c| passes(c.value, operand), |c| mix(&mut c.value, operand)),
        4 => with_await!(cell, |c| passes(c.value, operand), |ref c| c.value),
        5 => with_await!(
            cell,
            |c| passes(c.value, operand),
            |c| mix(&mut c.value, 1),
            timeout = timeout
        )
        .unwrap_or(9),
        6 => in_turn(cell, operand),
        7 => in_turn_or_not(cell, operand),
        8 => with!(first, |ref a| with!(cas, |c| mix(&mut c.value, a.value))
            + 7 * with!(cas, |ref c| c.value)),
        9 => with!((cell, other), |a, b| mix(&mut a.value, b.value)),
        10 => with_await!((cell, other), |a, b| passes(a.value + b.value, operand), |a, b| mix(
            &mut b.value,
            a.value
        )),
        11 => with!(cas, |c| mix(&mut c.value, operand)),
        12 => with_await!(cas, |c| passes(c.value, operand), |ref c| c.value),
        13 => thread::scope(|s| {
            let child = s.spawn(|| with!(cell, |c| mix(&mut c.value, operand)));
            with!(other, |ref c| c.value) + 7 * child.join().unwrap()
        }),
        14 => {
            let fresh = Cell::default();
            thread::scope(|s| {
                s.spawn(|| with!(fresh, |c| mix(&mut c.value, 1)));
                with!(fresh, |c| mix(&mut c.value, 2))
            })
        }
        15 => task::block_on(with_async!(cell, |c| passes(c.value, operand), |c| mix(
            &mut c.value,
            operand
        ))),
        16 => {
            let wait =
                with_async!(cell, |c| passes(c.value, operand), |c| mix(&mut c.value, operand));
            task::block_on(task::cancel_anywhere(wait)).unwrap_or(9)
        }
        17 => once_seen(cell, operand),
        18 => relying(cell, cell, operand),
        19 => relying(cell, other, operand),
        20 => requiring(cell, operand),
        21 => not_reflexive(cell, operand),
        22 => read_then_write(cell),
        23 => stepless(cell, other, operand),
        _ => with!(first, |a| with!(second, |b| mix(&mut b.value, a.value))
            + mix(&mut a.value, operand)),
    }
}

type Program = Vec<Vec<Instruction>>;

/// One risky kind at most, so that the searches cannot just meet different faults first.
fn generate(rng: &mut Rng) -> Program {
    let risky = rng.bool().then(|| rng.u32(FIRST_RISKY..KINDS));
    let threads = rng.usize(2..=4);
    // A few kinds at a time meet each other far more often than all of them at once would.
    let kinds: Vec<u32> = (0..rng.u32(2..6)).map(|_| rng.u32(..FIRST_RISKY)).collect();
    let instruction = |rng: &mut Rng| Instruction {
        kind: risky
            .filter(|_| rng.u32(..3) == 0)
            .unwrap_or_else(|| kinds[rng.usize(..kinds.len())]),
        cell: rng.usize(..3) / 2,
        operand: rng.u32(..5),
    };
    (0..threads)
        .map(|_| (0..rng.usize(1..=(5 - threads).max(2))).map(|_| instruction(rng)).collect())
        .collect()
}

#[derive(Debug, PartialEq)]
enum Finding {
    /// What each thread saw, then the final values.
    Outcomes(BTreeSet<Vec<Vec<u32>>>),
    Failure(String),
}

/// `None` if the search did not finish.
fn search(explorer: Explorer, program: &Program) -> Option<(Finding, usize)> {
    let (seen, program) = (Arc::new(Mutex::new(BTreeSet::new())), program.clone());
    let record = Arc::clone(&seen);
    let result = explorer.try_explore(move || {
        let world = &World::default();
        let mut outcome: Vec<Vec<u32>> = thread::scope(|s| {
            let run =
                |thread: &[Instruction]| thread.iter().map(|next| execute(world, *next)).collect();
            let threads: Vec<_> =
                program.iter().map(|thread| s.spawn(move || run(thread))).collect();
            threads.into_iter().map(|thread| thread.join().unwrap()).collect()
        });
        let World { cells: [a, b], cas } = world;
        outcome.push(vec![
            with!(a, |ref c| c.value),
            with!(b, |ref c| c.value),
            with!(cas, |ref c| c.value),
        ]);
        record.lock().unwrap().insert(outcome);
    });
    match result {
        Ok(report) => report
            .is_exhaustive()
            .then(|| (Finding::Outcomes(seen.lock().unwrap().clone()), report.schedules())),
        Err(failure) => {
            Some((Finding::Failure(failure.message().split(':').next()?.to_owned()), 0))
        }
    }
}

fn compare(seeds: std::ops::Range<u64>, budget: usize) {
    let (mut passed, mut failed, mut saved) = (0, 0, 0);
    for seed in seeds.clone() {
        let program = generate(&mut Rng::with_seed(seed));
        let Some((full, all)) = search(Explorer::new().max_schedules(budget).unreduced(), &program)
        else {
            continue;
        };
        let (reduced, few) =
            search(Explorer::new(), &program).expect("the reduced search is no larger");
        match (&full, &reduced) {
            // A program can have a deadlock on one schedule and a violation on another.
            (Finding::Failure(a), Finding::Failure(b)) if a == "deadlock" || b == "deadlock" => {}
            _ => assert_eq!(reduced, full, "seed {seed}: {program:?}"),
        }
        *if matches!(full, Finding::Failure(_)) { &mut failed } else { &mut passed } += 1;
        saved += u64::from(few < all);
    }
    let floor = (seeds.end - seeds.start) / 10;
    assert!(passed > floor && failed > floor && saved > floor, "{passed} {failed} {saved}");
}

#[test]
fn both_searches_reach_the_same_final_states_and_verdicts() {
    compare(0..150, 600);
}

#[test]
#[ignore = "takes minutes; run it with --release after changing the search"]
fn both_searches_agree_on_many_more_programs() {
    compare(150..3000, 2000);
}

#[test]
fn a_joint_guard_that_holds_only_before_two_independent_writes_is_reached() {
    let one = |kind, cell, operand| vec![Instruction { kind, cell, operand }];
    let program = vec![one(0, 1, 4), one(0, 0, 4), one(10, 0, 2)];
    let [(reduced, _), (full, _)] = [Explorer::new(), Explorer::new().unreduced()]
        .map(|explorer| search(explorer, &program).unwrap());
    assert!(matches!(&full, Finding::Outcomes(outcomes) if outcomes.len() == 2), "{full:?}");
    assert_eq!(reduced, full);
}
