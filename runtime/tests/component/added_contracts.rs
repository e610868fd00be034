//! Adding a correct contract never turns a failure into a pass.
//!
//! Each program adds one to two counts, perhaps behind a lock. A contract is correct if the programs
//! without a fault pass with it and set nothing aside. Every faulty one must then still fail.

use relyguar::{Component, Failure, Report, prelude::*};

#[resource]
#[derive(Default)]
struct Counts {
    first: u32,
    second: u32,
}

#[resource]
#[derive(Default)]
struct Lock {
    is_held: bool,
}

type Work<'a> = &'a dyn Fn() -> u32;

/// Does the work under a contract.
type Contract = fn(&Counts, Work<'_>) -> u32;

fn no_contract(_: &Counts, work: Work<'_>) -> u32 {
    work()
}

#[rely(counts, |c| c.first >= old(c.first))]
fn relies_on_growth(counts: &Counts, work: Work<'_>) -> u32 {
    work()
}

#[rely(counts, |c| unchanged(c.first))]
fn relies_on_being_alone(counts: &Counts, work: Work<'_>) -> u32 {
    work()
}

#[requires(counts, |c| c.first == c.second)]
fn requires_equal_counts(counts: &Counts, work: Work<'_>) -> u32 {
    work()
}

#[guar(counts, |c| c.first >= old(c.first))]
fn guarantees_growth(counts: &Counts, work: Work<'_>) -> u32 {
    work()
}

#[terminates_if(counts, always(|_| true))]
fn always_terminates(counts: &Counts, work: Work<'_>) -> u32 {
    work()
}

const CONTRACTS: [(&str, Contract); 5] = [
    ("rely on growth", relies_on_growth),
    ("rely on being alone", relies_on_being_alone),
    ("require equal counts", requires_equal_counts),
    ("guarantee growth", guarantees_growth),
    ("always terminate", always_terminates),
];

#[derive(Clone, Copy, PartialEq, Debug)]
enum Locking {
    None,
    Correct,
    /// It is tested in one block, and taken in another.
    Racy,
}

#[derive(Clone, Copy, PartialEq, Debug)]
enum Update {
    Atomic,
    /// Both counts are written from an earlier reading.
    Stale,
    /// Only the second is.
    HalfStale,
    /// One count is written after the other.
    OneByOne,
}

#[derive(Clone, Copy, PartialEq, Debug)]
enum Place {
    AroundTheCall,
    InsideTheLock,
}

#[derive(Clone, Copy, Debug)]
struct Program {
    locking: Locking,
    update: Update,
}

impl Program {
    /// Returns the sum of the counts, so that a fault in either shows.
    fn update(self, counts: &Counts) -> u32 {
        let seen = match self.update {
            Update::Atomic => 0,
            Update::Stale | Update::HalfStale => with!(counts, |ref c| c.first),
            Update::OneByOne => with!(counts, |c| {
                c.first += 1;
                c.first
            }),
        };
        with!(counts, |c| {
            (c.first, c.second) = match self.update {
                Update::Atomic => (c.first + 1, c.second + 1),
                Update::Stale => (seen + 1, seen + 1),
                Update::HalfStale => (c.first + 1, seen + 1),
                Update::OneByOne => (c.first, c.second + 1),
            };
            c.first + c.second
        })
    }

    fn locked(self, lock: &Lock, work: Work<'_>) -> u32 {
        match self.locking {
            Locking::None => return work(),
            Locking::Correct => with_await!(lock, |l| !l.is_held, |l| l.is_held = true),
            Locking::Racy => {
                with_await!(lock, |l| !l.is_held, |ref _l| {});
                with!(lock, |l| l.is_held = true);
            }
        }
        let result = work();
        with!(lock, |l| l.is_held = false);
        result
    }

    fn explore(self, contract: Contract, place: Place) -> Result<Report, Failure> {
        let add = move |(lock, counts): &(Lock, Counts)| match place {
            Place::AroundTheCall => {
                contract(counts, &|| self.locked(lock, &|| self.update(counts)))
            }
            Place::InsideTheLock => {
                self.locked(lock, &|| contract(counts, &|| self.update(counts)))
            }
        };
        Component::new(<(Lock, Counts)>::default).op("add", add).max_scenarios(2).try_explore()
    }

    /// What the program would be without its fault.
    fn mended(self) -> Self {
        match self.locking {
            Locking::None => Self { update: Update::Atomic, ..self },
            Locking::Correct | Locking::Racy => Self { locking: Locking::Correct, ..self },
        }
    }
}

#[test]
fn a_faulty_program_fails_with_every_contract_that_its_mended_twin_keeps() {
    let mut compared = 0;
    for locking in [Locking::None, Locking::Racy] {
        for update in [Update::Stale, Update::HalfStale, Update::OneByOne] {
            let program = Program { locking, update };
            assert!(program.explore(no_contract, Place::AroundTheCall).is_err(), "{program:?}");
            for place in [Place::AroundTheCall, Place::InsideTheLock] {
                if (locking, place) == (Locking::None, Place::InsideTheLock) {
                    continue;
                }
                for (name, contract) in CONTRACTS {
                    let is_correct =
                        program.mended().explore(contract, place).is_ok_and(|report| {
                            report.exclusive().count() == 0 && report.warnings().count() == 0
                        });
                    if is_correct {
                        let outcome = program.explore(contract, place);
                        assert!(outcome.is_err(), "{program:?} passes with `{name}` {place:?}");
                        compared += 1;
                    }
                }
            }
        }
    }
    assert!(compared >= 35, "only {compared} contracts were correct");
}
