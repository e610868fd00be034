//! The first check: one call, from every state and under every interference.
//!
//! The search is breadth-first. The cases with no move come first, and each schedule says which
//! moves could follow those that it has made. So the first failure has as few moves as any.

use super::alone::{Alone, Fixture};
use super::case::Case;
use super::environment::{Offer, OfferKind};
use super::knowledge::Knowledge;
use super::sets::split;
use super::states::GivenStates;
use crate::component::subject::CallId;
use crate::explore::Failure;
use crate::explore::engine::{Runner, is_instrumented};
use crate::explore::search::{self, Doubt, Finding, Pass, Settings};
use fastrand::Rng;
use parking_lot::Mutex;
use std::sync::Arc;

/// How often the environment interferes in one call.
pub(super) const MOST_INTERFERENCES: usize = 4;

/// About how many schedules with a move one call gets, unless `Explorer::max_schedules` is higher.
/// That covers two blocks with no `rely` over 50 states, in under a second of a debug build.
pub(super) const SCHEDULES: usize = 3000;

/// Each number of moves gets at least this many cases, whatever fewer moves have cost.
pub(super) const FEWEST_CASES: usize = 50;

/// The most schedules of one case, unless `Explorer::max_schedules` is higher. A case only has more
/// than one if the call makes choices or has threads.
const SCHEDULES_PER_CASE: usize = 150;
const INSTRUMENTED_SCHEDULES_PER_CASE: usize = 12;

pub(super) struct Search<'a> {
    fixture: &'a Arc<Fixture>,
    settings: &'a Settings,
    runner: &'a mut Runner,
    knowledge: Arc<Mutex<Knowledge>>,
    rng: Rng,
    outcome: Outcome,
    cases: usize,
}

/// A call that has passed.
#[derive(Default)]
pub(super) struct Outcome {
    pub(super) knowledge: Knowledge,
    pub(super) schedules: usize,
    pub(super) doubts: Vec<Doubt>,
}

/// A case, with how many of its moves interfere with a call.
struct Pending {
    case: Case,
    interferences: usize,
}

/// The cases with one move more. If there are too many, it keeps a uniform sample.
struct Generation {
    kept: Vec<Pending>,
    capacity: usize,
    offered: usize,
}

impl<'a> Search<'a> {
    pub(super) fn new(
        fixture: &'a Arc<Fixture>,
        settings: &'a Settings,
        runner: &'a mut Runner,
    ) -> Self {
        let (knowledge, outcome) = Default::default();
        Self {
            fixture,
            settings,
            runner,
            knowledge,
            rng: Rng::with_seed(settings.seed),
            outcome,
            cases: 0,
        }
    }

    pub(super) fn run(mut self, call: CallId) -> Result<Outcome, Failure> {
        let lengths: Vec<usize> = self.fixture.given.iter().map(GivenStates::len).collect();
        let start = |position| Pending {
            case: Case { call, start: split(position, &lengths), moves: Vec::new() },
            interferences: 0,
        };
        let mut cases: Vec<Pending> = (0..lengths.iter().product()).map(start).collect();
        let budget = SCHEDULES.max(self.settings.max_schedules);
        let mut last_schedule = None;
        while !cases.is_empty() {
            let mut next = Generation { kept: Vec::new(), capacity: budget, offered: 0 };
            for pending in cases {
                for offer in self.explore(&pending.case)? {
                    self.accept(&pending, &offer, &mut next)?;
                }
            }
            let last_schedule =
                *last_schedule.get_or_insert(self.outcome.schedules.saturating_add(budget));
            cases = self.afford(next, last_schedule.saturating_sub(self.outcome.schedules));
        }
        // Its loops are no reason to doubt that the explorer can cover other calls.
        self.runner.polling.clear();
        let knowledge = std::mem::take(&mut *self.knowledge.lock());
        Ok(Outcome { knowledge, ..self.outcome })
    }

    /// Adds the cases that follow `parent` with one of the offered moves.
    fn accept(
        &mut self,
        parent: &Pending,
        offer: &Offer,
        next: &mut Generation,
    ) -> Result<(), Failure> {
        let interferences = parent.interferences + usize::from(offer.kind != OfferKind::NextCall);
        let child = |end| {
            let mut case = parent.case.clone();
            case.moves.push(offer.move_to(end));
            Pending { case, interferences }
        };
        if offer.kind == OfferKind::Breach {
            return self.explore(&child(offer.ends[0]).case).map(drop);
        }
        if interferences > MOST_INTERFERENCES {
            self.knowledge.lock().has_met_bound = true;
            return Ok(());
        }
        for &end in &offer.ends {
            next.offered += 1;
            if next.kept.len() < next.capacity {
                next.kept.push(child(end));
            } else if let Some(replaced) = next.kept.get_mut(self.rng.usize(..next.offered)) {
                *replaced = child(end);
            }
        }
        Ok(())
    }

    /// The whole generation, if it fits into the schedules that are left. If not, a sample that
    /// leaves half of them for the cases with more moves.
    fn afford(
        &mut self,
        Generation { mut kept, offered, .. }: Generation,
        left: usize,
    ) -> Vec<Pending> {
        let affordable = left / self.outcome.schedules.div_ceil(self.cases).max(1);
        if offered > affordable.max(FEWEST_CASES) {
            self.knowledge.lock().was_sampled = true;
            self.rng.shuffle(&mut kept);
            kept.truncate((affordable / 2).max(FEWEST_CASES));
        }
        kept
    }

    /// Explores the schedules of one case, and returns the moves that could follow it.
    fn explore(&mut self, case: &Case) -> Result<Vec<Offer>, Failure> {
        if !self.runner.can_go_on() {
            self.knowledge.lock().has_open_cases = true;
            return Ok(Vec::new());
        }
        self.runner.scenario = Arc::new(Alone::new(self.fixture, case.clone(), &self.knowledge));
        self.cases += 1;
        let pass = explore_case(self.settings, self.runner, || self.knowledge.lock().has_choices)
            .map_err(|finding| {
            Failure::new(search::explain(self.runner, finding), self.runner)
        })?;
        self.outcome.schedules += pass.schedules;
        self.knowledge.lock().has_open_cases |= !pass.exhaustive;
        for doubt in pass.doubts {
            if doubt != Doubt::NoConcurrency && !self.outcome.doubts.contains(&doubt) {
                self.outcome.doubts.push(doubt);
            }
        }
        Ok(std::mem::take(&mut self.knowledge.lock().offers))
    }
}

/// Searches the schedules of the case that `runner` has. `has_choices` says whether its call has
/// been seen to make a choice, or to have threads.
pub(super) fn explore_case(
    settings: &Settings,
    runner: &mut Runner,
    has_choices: impl Fn() -> bool,
) -> Result<Pass, Finding> {
    let mut search = |max_schedules| {
        let settings = Settings { max_schedules, extra_runs: 0, ..settings.clone() };
        runner.work = 0;
        runner.gives_up_on_loops = true;
        let result = search::search(&settings, runner);
        runner.gives_up_on_loops = false;
        result
    };
    if !is_instrumented() {
        return search(SCHEDULES_PER_CASE.max(settings.max_schedules));
    }
    // That search only samples, and cannot tell that one schedule is all there is.
    let pass = search(1)?;
    if has_choices() { search(INSTRUMENTED_SCHEDULES_PER_CASE) } else { Ok(pass) }
}
