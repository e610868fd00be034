//! If both checks pass, no number of threads breaks a contract.
//!
//! Programs are generated as tables, so that a model can search them too. The model is independent
//! of the library. It gives the verdict that the first check must have, and searches every schedule
//! of three threads that make any number of calls. Some real schedules of three threads are
//! explored besides.

use super::environment_steps;
use fastrand::Rng;
use relyguar::{Component, Explorer, choose, prelude::*, thread};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

/// `n` is below this. Writes can reach one more, which breaks the invariant.
const STATES: usize = 3;

#[resource(invariant = |c| c.n < STATES)]
struct Cell {
    n: usize,
}

type Set = [bool; STATES];
type Relation = [Set; STATES];

/// Waits for `guard`, and then computes the next state from the one that the previous block found
/// and the one that it finds itself.
#[derive(Debug)]
struct Block {
    guard: Set,
    next: [[usize; STATES]; STATES],
}

#[derive(Debug)]
struct Operation {
    blocks: Vec<Block>,
    requires: Set,
    rely: Relation,
    guar: Option<Relation>,
    ensures: Option<Relation>,
}

fn table<T>(mut entry: impl FnMut(usize, usize) -> T) -> [[T; STATES]; STATES] {
    std::array::from_fn(|row| std::array::from_fn(|column| entry(row, column)))
}

fn any_set(rng: &mut Rng) -> Set {
    match rng.u32(..8) {
        0 => std::array::from_fn(|n| n > 0),
        1 => std::array::from_fn(|n| n < STATES - 1),
        2 => std::array::from_fn(|n| n == 0 || rng.bool()),
        _ => [true; STATES],
    }
}

fn any_reflexive_relation(rng: &mut Rng) -> Relation {
    match rng.u32(..7) {
        0 => table(|old, new| new == old),
        1 | 2 => table(|old, new| new >= old),
        3 => table(|old, new| new == old || new == old + 1),
        4 => table(|old, new| new == old || rng.u32(..3) > 0),
        _ => table(|_, _| true),
    }
}

fn any_block(rng: &mut Rng) -> Block {
    let next = match rng.u32(..9) {
        0 | 1 => table(|_, n| (n + 1).min(STATES - 1)),
        2 => table(|_, n| n.saturating_sub(1)),
        3 => table(|seen, _| seen),
        4 => table(|seen, n| if n < seen { STATES } else { n }),
        5 => table(|_, n| if rng.u32(..4) == 0 { rng.usize(..=STATES) } else { n }),
        _ => table(|_, n| n),
    };
    Block { guard: any_set(rng), next }
}

fn any_operation(rng: &mut Rng) -> Operation {
    Operation {
        blocks: (0..rng.usize(1..=3)).map(|_| any_block(rng)).collect(),
        requires: any_set(rng),
        rely: any_reflexive_relation(rng),
        guar: rng.bool().then(|| any_reflexive_relation(rng)),
        ensures: (rng.u32(..4) == 0).then(|| any_reflexive_relation(rng)),
    }
}

impl Operation {
    fn call(&self, cell: &Cell) {
        match &self.guar {
            Some(guar) => call_with_guar(cell, self, guar),
            None => call_without_guar(cell, self),
        }
    }

    fn run_blocks(&self, cell: &Cell) {
        let mut seen = 0;
        for Block { guard, next } in &self.blocks {
            seen = with_await!(cell, |c| guard[c.n], |c| {
                let found = c.n;
                c.n = next[seen][found];
                found
            });
        }
    }

    fn body(&self, cell: &Cell) {
        #[ensures(cell, |c| ensures[old(c.n)][c.n])]
        fn promising(cell: &Cell, operation: &Operation, ensures: &Relation) {
            operation.run_blocks(cell);
        }
        match &self.ensures {
            Some(ensures) => promising(cell, self, ensures),
            None => self.run_blocks(cell),
        }
    }
}

#[requires(cell, |c| operation.requires[c.n])]
#[rely(cell, |c| operation.rely[old(c.n)][c.n])]
#[guar(cell, |c| allowed[old(c.n)][c.n])]
fn call_with_guar(cell: &Cell, operation: &Operation, allowed: &Relation) {
    operation.body(cell);
}

#[requires(cell, |c| operation.requires[c.n])]
#[rely(cell, |c| operation.rely[old(c.n)][c.n])]
fn call_without_guar(cell: &Cell, operation: &Operation) {
    operation.body(cell);
}

/// A call, in the model.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Running {
    operation: usize,
    /// How many of its blocks have run.
    done: usize,
    seen: usize,
    has_changed_the_state: bool,
    /// Whether its postcondition will be false if it returns.
    is_wrong: bool,
}

/// A contract is broken, in the model.
struct Broken;

impl Running {
    fn new(operation: usize) -> Self {
        Self { operation, done: 0, seen: 0, has_changed_the_state: false, is_wrong: false }
    }

    /// The call and the state after its next step, if it can make one.
    fn step(self, program: &[Operation], n: usize) -> Result<Option<(Self, usize)>, Broken> {
        let Operation { blocks, guar, ensures, .. } = &program[self.operation];
        let Some(block) = blocks.get(self.done).filter(|block| block.guard[n]) else {
            return Ok(None);
        };
        let next = block.next[self.seen][n];
        if next == STATES || guar.is_some_and(|guar| !guar[n][next]) {
            return Err(Broken);
        }
        // A postcondition is about one step, and no other may change the state.
        let is_wrong = self.is_wrong
            || (next != n
                && ensures.is_some_and(|ensures| self.has_changed_the_state || !ensures[n][next]));
        let has_changed_the_state = self.has_changed_the_state || next != n;
        let running =
            Self { done: self.done + 1, seen: n, has_changed_the_state, is_wrong, ..self };
        if is_wrong && running.done == blocks.len() {
            Err(Broken)
        } else {
            Ok(Some((running, next)))
        }
    }

    fn see_other_step(self, program: &[Operation], from: usize, to: usize) -> Result<(), Broken> {
        let Operation { requires, rely, .. } = &program[self.operation];
        if rely[from][to] && (self.done > 0 || requires[to]) { Ok(()) } else { Err(Broken) }
    }
}

/// Visits each configuration that can be reached.
fn search<C: Ord + Clone>(
    starts: impl Iterator<Item = C>,
    successors: impl Fn(&C) -> Result<Vec<C>, Broken>,
) -> Result<(), Broken> {
    let mut open: Vec<C> = starts.collect();
    let mut visited = BTreeSet::new();
    while let Some(configuration) = open.pop() {
        if visited.insert(configuration.clone()) {
            open.extend(successors(&configuration)?);
        }
    }
    Ok(())
}

fn model_alone(program: &[Operation], operation: usize) -> Result<(), Broken> {
    let starts = (0..STATES).filter(|n| program[operation].requires[*n]);
    search(starts.map(|n| (Running::new(operation), n)), |&(running, n)| {
        let mut successors = Vec::from_iter(running.step(program, n)?);
        for next in (0..STATES).filter(|next| program[operation].rely[n][*next]) {
            running.see_other_step(program, n, next)?;
            successors.push((running, next));
        }
        Ok(successors)
    })
}

fn model_of_three_threads(program: &[Operation], exclusive: &[usize]) -> Result<(), Broken> {
    search((0..STATES).map(|n| ([None::<Running>; 3], n)), |&(threads, n)| {
        let mut successors = Vec::new();
        for (index, thread) in threads.into_iter().enumerate() {
            let mut become_ = |next: Option<Running>, n: usize| {
                let mut threads = threads;
                threads[index] = next;
                threads.sort_unstable();
                successors.push((threads, n));
            };
            let Some(running) = thread else {
                for operation in
                    (0..program.len()).filter(|operation| program[*operation].requires[n])
                {
                    let is_running =
                        threads.iter().flatten().any(|other| other.operation == operation);
                    if !(is_running && exclusive.contains(&operation)) {
                        become_(Some(Running::new(operation)), n);
                    }
                }
                continue;
            };
            if running.done == program[running.operation].blocks.len() {
                become_(None, n);
            } else if let Some((running, next)) = running.step(program, n)? {
                for (_, other) in threads.iter().enumerate().filter(|(other, _)| *other != index) {
                    other.map_or(Ok(()), |other| other.see_other_step(program, n, next))?;
                }
                become_(Some(running), next);
            }
        }
        Ok(successors)
    })
}

/// Explores three threads that each make one call. Operations with a `requires` are left out, since
/// a plain scenario cannot drop the schedules in which their calls are illegal.
fn explore_three_threads(program: &Arc<Vec<Operation>>, exclusive: &[usize], rng: &mut Rng) {
    let mut calls = Vec::new();
    for operation in (0..3).map(|_| rng.usize(..program.len())) {
        let is_second = exclusive.contains(&operation) && calls.contains(&operation);
        if program[operation].requires == [true; STATES] && !is_second {
            calls.push(operation);
        }
    }
    let (program, n) = (Arc::clone(program), rng.usize(..STATES));
    let explorer = Explorer::new().max_schedules(20).only_systematic().ignore_detached();
    let outcome = explorer.try_explore(move || {
        let cell = Arc::new(Cell::from_state(CellState { n }));
        for &operation in &calls {
            let (cell, program) = (Arc::clone(&cell), Arc::clone(&program));
            thread::spawn(move || program[operation].call(&cell));
        }
    });
    outcome.unwrap();
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Verdict {
    Passes,
    PassesWithExclusiveOperations,
    FailsAtAStart,
    FailsUnderInterference,
    DoesNotFit,
}

fn check(seed: u64) -> Verdict {
    let mut rng = Rng::with_seed(seed);
    let mut program = Vec::new();
    while program.len() < 2 {
        program.push(any_operation(&mut rng));
        // Most operations fail alone, and would leave the second check with little to do.
        let last = program.len() - 1;
        if model_alone(&program, last).is_err() && rng.u32(..6) > 0 {
            program.pop();
        }
    }
    let program = Arc::new(program);
    // A state that is given twice cannot be recognised, so its steps are shown to the relies
    // directly.
    let states = STATES + usize::from(seed.is_multiple_of(3));
    let mut component = Component::new(|| Cell::from_state(CellState { n: 1 }))
        .any_state(|cell| cell, move || CellState { n: choose(0..states) % STATES })
        .contracts_only()
        .explorer(Explorer::new().max_schedules(5))
        .max_scenarios(1);
    for operation in 0..program.len() {
        let program = Arc::clone(&program);
        component = component.op(operation.to_string(), move |cell| program[operation].call(cell));
    }

    let faulty = (0..program.len()).find(|operation| model_alone(&program, *operation).is_err());
    let context = format!("seed {seed}: {program:?}");
    match component.try_explore() {
        Ok(report) => {
            assert!(!report.to_string().contains("left by"), "{context}\n{report}");
            let exclusive: Vec<usize> =
                report.exclusive().map(|name| name.parse().unwrap()).collect();
            assert!(faulty.is_none(), "{context}\n{report}");
            assert!(model_of_three_threads(&program, &exclusive).is_ok(), "{context}\n{report}");
            explore_three_threads(&program, &exclusive, &mut rng);
            if exclusive.is_empty() {
                Verdict::Passes
            } else {
                Verdict::PassesWithExclusiveOperations
            }
        }
        Err(failure) if failure.message().starts_with("contracts do not fit") => {
            assert!(faulty.is_none(), "{context}\n{failure}");
            Verdict::DoesNotFit
        }
        Err(failure) => {
            let blames =
                |operation| failure.message().contains(&format!("{operation}(), checked alone"));
            let operation = (0..program.len()).find(|operation| blames(*operation));
            let operation = operation.unwrap_or_else(|| panic!("{context}\n{failure}"));
            assert!(model_alone(&program, operation).is_err(), "{context}\n{failure}");
            let steps = environment_steps(&failure);
            assert!(
                steps.iter().all(|&(from, to)| program[operation].rely[from][to]),
                "{context}\n{failure}"
            );
            if steps.is_empty() { Verdict::FailsAtAStart } else { Verdict::FailsUnderInterference }
        }
    }
}

fn check_programs(count: u64) {
    let mut verdicts = BTreeMap::<Verdict, u64>::new();
    for seed in 0..count {
        *verdicts.entry(check(seed)).or_default() += 1;
    }
    println!("{verdicts:?}");
    assert!(
        verdicts.len() == 5 && verdicts.values().all(|seen| *seen > count / 50),
        "{verdicts:?}"
    );
}

#[test]
fn no_generated_program_that_passes_both_checks_can_break_a_contract() {
    check_programs(150);
}

#[test]
#[ignore = "takes a minute: run it after changing `any_state`"]
fn none_of_thousands_of_programs_that_pass_both_checks_can_break_a_contract() {
    check_programs(5000);
}
