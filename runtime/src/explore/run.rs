//! One schedule from start to verdict, kept fair so that loops which can end do end.

use super::engine::{Engine, Step};
use super::hooks::ledger;
use super::plan::Plan;
use super::table::Row;
use super::verdict::Verdict;
use crate::check::Site;
use fastrand::Rng;

/// After this many steps of one thread while another could have run, its place counts as a loop
/// that polls or retries.
const SPIN: u32 = 1000;

/// After this many rounds of such loops the schedule goes on at random, which lets retries win.
const ROUNDS: u32 = 32;

/// Beyond this many threads, a step counts for more against the budget.
const CROWD: usize = 64;

/// Decides which thread takes each step.
pub(super) trait Strategy {
    fn choose(&mut self, view: &View<'_>) -> Choice;
    fn took(&mut self, _: &Step) {}
    /// How often a thread may pass a polling place before every other has had its turn.
    fn patience(&self) -> u32 {
        2
    }
}

pub(super) enum Choice {
    Thread(u32),
    /// No thread that is not resting can run.
    Nobody,
    /// Go on in strict rotation, with turn lengths drawn from this seed.
    Rotate(u64),
    Reject(String),
}

/// The moment of a choice.
pub(super) struct View<'a> {
    pub(super) engine: &'a Engine,
    pub(super) steps: usize,
    pub(super) previous: u32,
    polling: &'a [Site],
    round: &'a [Effort],
    patience: u32,
}

impl View<'_> {
    pub(super) fn may_run(&self, thread: u32) -> bool {
        !self.is_resting(thread) && self.engine.can_run(thread)
    }

    /// The thread that ran last if possible, and else the next in turn.
    pub(super) fn first(&self, accept: impl Fn(u32) -> bool) -> Option<u32> {
        (self.previous..self.engine.thread_count())
            .chain(0..self.previous)
            .find(|&thread| accept(thread))
    }

    pub(super) fn calmest(&self) -> Choice {
        self.first(|thread| self.may_run(thread)).map_or(Choice::Nobody, Choice::Thread)
    }

    pub(super) fn is_polling(&self, thread: u32) -> bool {
        self.engine.pending(thread).is_some_and(|pending| self.polling.contains(&pending.site))
    }

    fn is_resting(&self, thread: u32) -> bool {
        self.round.get(thread as usize).is_some_and(|effort| effort.polls >= self.patience)
            && self.is_polling(thread)
    }
}

/// What a thread has done in the current round.
#[derive(Clone, Copy, Default)]
struct Effort {
    steps: u32,
    polls: u32,
}

#[derive(Clone)]
pub(super) struct Run {
    pub(super) verdict: Verdict,
    pub(super) steps: Vec<Step>,
    /// The threads that exist before the first step.
    pub(super) first_threads: u32,
    /// What the threads that never finished would have done next.
    pub(super) unfinished: Vec<Step>,
    /// Where the strategy gave way to strict rotation, and that rotation's seed.
    pub(super) rotation: Option<(usize, u64)>,
    /// Whether the strategy made every choice.
    pub(super) steered: bool,
    pub(super) reached_limit: bool,
    pub(super) calls_are_choices: bool,
    pub(super) stepless: bool,
    pub(super) has_promises: bool,
    pub(super) rows: Vec<Row>,
}

impl Run {
    pub(super) fn plan(&self) -> Plan {
        let chosen = &self.steps[..self.rotation.map_or(self.steps.len(), |(start, _)| start)];
        Plan::new(chosen, self.rotation.map(|(_, seed)| seed), self.calls_are_choices)
    }

    pub(super) fn failure(&self) -> Option<&str> {
        match &self.verdict {
            Verdict::Failed(message) => Some(message),
            _ => None,
        }
    }
}

pub(super) struct Runner {
    pub(super) engine: Engine,
    pub(super) max_steps: usize,
    pub(super) reduce: bool,
    /// The places found to be polling or retry loops.
    pub(super) polling: Vec<Site>,
    pub(super) total_steps: usize,
}

/// The part of a schedule that no strategy steers.
struct Rotation {
    seed: u64,
    left: u32,
}

impl Runner {
    pub(super) fn run(
        &mut self,
        strategy: &mut dyn Strategy,
        calls_are_choices: bool,
        drawing: bool,
    ) -> Run {
        self.engine.begin(calls_are_choices, drawing);
        self.engine.literal = !self.reduce;
        let mut run = Run {
            verdict: Verdict::Passed,
            steps: Vec::with_capacity(16),
            first_threads: self.engine.thread_count(),
            unfinished: Vec::new(),
            rotation: None,
            steered: true,
            reached_limit: false,
            calls_are_choices,
            stepless: false,
            has_promises: false,
            rows: Vec::new(),
        };
        run.verdict =
            self.steer(strategy, &mut run).unwrap_or_else(|seed| self.rotate(seed, &mut run));
        run.unfinished = (0..self.engine.thread_count())
            .filter_map(|thread| self.engine.next_step(thread))
            .collect();
        ledger(|ledger| {
            (run.stepless, run.has_promises) = (ledger.stepless, !ledger.promises.is_empty());
            run.rows = ledger.rows.take().unwrap_or_default();
        });
        // Each choice looks at every thread, finished or not.
        self.total_steps += run.steps.len() * (self.engine.thread_count() as usize / CROWD).max(1);
        self.engine.end();
        run
    }

    /// `Err` is the seed of the rotation that is to follow.
    fn steer(&mut self, strategy: &mut dyn Strategy, run: &mut Run) -> Result<Verdict, u64> {
        let (mut round, mut rounds, mut rng) = (Vec::<Effort>::new(), 0, Rng::with_seed(0));
        loop {
            if let Some(verdict) = self.early_verdict() {
                return Ok(verdict);
            }
            let (steps, previous) =
                (run.steps.len(), run.steps.last().map_or(0, |step| step.thread));
            if steps >= self.max_steps / 2 {
                return Err(0);
            }
            let view = View {
                engine: &self.engine,
                steps,
                previous,
                polling: &self.polling,
                round: &round,
                patience: strategy.patience(),
            };
            let choice = match run.steered {
                true => strategy.choose(&view),
                false => self.any(&mut rng).map_or(Choice::Nobody, Choice::Thread),
            };
            let thread = match choice {
                Choice::Thread(thread) => thread,
                Choice::Rotate(seed) => return Err(seed),
                Choice::Reject(reason) => return Ok(Verdict::Rejected(reason)),
                Choice::Nobody
                    if view
                        .first(|thread| view.is_resting(thread) && self.engine.can_run(thread))
                        .is_some() =>
                {
                    round.clear();
                    rounds += 1;
                    run.steered &= rounds < ROUNDS;
                    continue;
                }
                Choice::Nobody => return Ok(self.final_verdict()),
            };
            round.resize(self.engine.thread_count() as usize, Effort::default());
            self.account(thread, &mut round[thread as usize]);
            run.steps.push(self.engine.step(thread));
            if run.steered {
                strategy.took(&run.steps[steps]);
            }
        }
    }

    fn account(&mut self, thread: u32, effort: &mut Effort) {
        let site = self.engine.pending(thread).expect("it can run").site;
        effort.steps += 1;
        if self.polling.contains(&site) {
            effort.polls += 1;
        } else if effort.steps > SPIN
            && (0..self.engine.thread_count())
                .any(|other| other != thread && self.engine.can_run(other))
        {
            self.polling.push(site);
            effort.polls = u32::MAX / 2;
        }
    }

    /// Takes turns until the step limit, and judges formulas on the last part of that. Then goes
    /// on at random, since a loop that only strict rotation thwarts has promised nothing.
    fn rotate(&mut self, seed: u64, run: &mut Run) -> Verdict {
        (run.rotation, run.steered, self.engine.literal) =
            (Some((run.steps.len(), seed)), false, true);
        let (mut rotation, mut rng) = (Rotation { seed, left: 0 }, Rng::with_seed(seed));
        loop {
            if let Some(verdict) = self.early_verdict() {
                return verdict;
            }
            let steps = run.steps.len();
            if steps == self.max_steps / 4 * 3 {
                ledger(|ledger| ledger.promises.clone())
                    .iter()
                    .for_each(|promise| promise.start_tail());
            }
            if steps == self.max_steps {
                run.reached_limit = true;
                if let Some(violation) = self.broken_promise(true) {
                    return self.fail(violation);
                }
            }
            if steps == self.max_steps.saturating_mul(2) {
                return self.endless(steps);
            }
            let previous = run.steps.last().map_or(0, |step| step.thread);
            match if run.reached_limit {
                self.any(&mut rng)
            } else {
                rotation.next(&self.engine, previous)
            } {
                Some(thread) => run.steps.push(self.engine.step(thread)),
                None => return self.final_verdict(),
            }
        }
    }

    fn any(&self, rng: &mut Rng) -> Option<u32> {
        let count = self.engine.thread_count();
        let start = rng.u32(..count);
        (start..count).chain(0..start).find(|&thread| self.engine.can_run(thread))
    }
}

impl Rotation {
    /// A turn does not end inside a block, or a lock could be taken whenever another thread looks.
    fn next(&mut self, engine: &Engine, previous: u32) -> Option<u32> {
        if (self.left > 0 || engine.holds_a_lock(previous)) && engine.can_run(previous) {
            self.left = self.left.saturating_sub(1);
            return Some(previous);
        }
        let thread = (previous + 1..engine.thread_count())
            .chain(0..=previous)
            .find(|&thread| engine.can_run(thread))?;
        // Two bits of the seed for each thread, and one for all. Replay strings depend on this.
        let long = if self.seed >> 16 & 1 == 0 { 7 } else { 63 };
        self.left = [0, 1, 2, long][(self.seed >> (thread % 8 * 2) & 3) as usize];
        Some(thread)
    }
}
