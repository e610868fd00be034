//! One schedule from start to verdict, kept fair so that loops which can end do end.

use super::coroutines::Engine;
use super::execution::execution;
use super::transition::{Row, Transition};
use super::verdict::{Judge, Verdict};
use crate::sched::{CallSite, ThreadId};
use fastrand::Rng;

/// After this many steps of one thread while another could have run, its place counts as a loop
/// that polls or retries.
const SPIN: u32 = 1000;

/// After this many rounds of such loops the schedule goes on at random, which lets retries win.
const ROUNDS: u32 = 32;

/// Beyond this many threads, a step counts for more against the budget.
const CROWD: usize = 64;

/// Decides which thread takes each step.
pub(in crate::explore) trait Strategy {
    fn choose(&mut self, view: &View<'_>) -> Choice;
    fn took(&mut self, _: &Transition) {}
    /// How often a thread may pass a polling place before every other has had its turn.
    fn poll_limit(&self) -> u32 {
        2
    }
}

pub(in crate::explore) enum Choice {
    Thread(ThreadId),
    /// No thread that is not resting can run.
    Nobody,
    /// Go on in strict rotation, with turn lengths drawn from this seed.
    Rotate(u64),
    Reject(String),
}

/// The moment of a choice.
pub(in crate::explore) struct View<'a> {
    pub(in crate::explore) engine: &'a Engine,
    pub(in crate::explore) steps: usize,
    pub(in crate::explore) previous: ThreadId,
    polling: &'a [CallSite],
    round: &'a [Effort],
    poll_limit: u32,
}

impl View<'_> {
    pub(in crate::explore) fn may_run(&self, thread: ThreadId) -> bool {
        !self.is_resting(thread) && self.engine.can_run(thread)
    }

    /// The thread that ran last if possible, and else the next in turn.
    pub(in crate::explore) fn first(&self, accept: impl Fn(ThreadId) -> bool) -> Option<ThreadId> {
        self.engine.threads_from(self.previous.0).find(|&thread| accept(thread))
    }

    pub(in crate::explore) fn calmest(&self) -> Choice {
        self.first(|thread| self.may_run(thread)).map_or(Choice::Nobody, Choice::Thread)
    }

    pub(in crate::explore) fn is_polling(&self, thread: ThreadId) -> bool {
        self.engine.pending(thread).is_some_and(|pending| self.polling.contains(&pending.site))
    }

    fn is_resting(&self, thread: ThreadId) -> bool {
        self.round.get(thread.index()).is_some_and(|effort| effort.polls >= self.poll_limit)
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
pub(in crate::explore) struct Run {
    pub(in crate::explore) verdict: Verdict,
    pub(in crate::explore) steps: Vec<Transition>,
    /// The threads that exist before the first step.
    pub(in crate::explore) first_threads: u32,
    /// What the threads that never finished would have done next.
    pub(in crate::explore) unfinished: Vec<Transition>,
    /// Where the strategy gave way to strict rotation, and that rotation's seed.
    pub(in crate::explore) rotation: Option<(usize, u64)>,
    /// Whether the strategy made every choice.
    pub(in crate::explore) steered: bool,
    pub(in crate::explore) reached_limit: bool,
    pub(in crate::explore) calls_are_points: bool,
    pub(in crate::explore) stepless: bool,
    pub(in crate::explore) has_obligations: bool,
    /// Its table, if it was drawn.
    pub(in crate::explore) rows: Vec<Row>,
    /// Where each thread was spawned, if it was drawn.
    pub(in crate::explore) spawned_at: Vec<Option<CallSite>>,
}

impl Run {
    pub(in crate::explore) fn failure(&self) -> Option<&str> {
        match &self.verdict {
            Verdict::Failed(message) => Some(message),
            _ => None,
        }
    }
}

pub(in crate::explore) struct Runner {
    pub(in crate::explore) engine: Engine,
    pub(in crate::explore) max_steps: usize,
    pub(in crate::explore) reduce: bool,
    /// The places found to be polling or retry loops.
    pub(in crate::explore) polling: Vec<CallSite>,
    pub(in crate::explore) total_steps: usize,
}

/// The part of a schedule that no strategy steers.
struct Rotation {
    seed: u64,
    left: u32,
}

impl Runner {
    pub(in crate::explore) fn run(
        &mut self,
        strategy: &mut dyn Strategy,
        calls_are_points: bool,
        drawing: bool,
    ) -> Run {
        self.engine.begin(calls_are_points, drawing);
        self.engine.literal = !self.reduce;
        let mut run = Run {
            verdict: Verdict::Passed,
            steps: Vec::with_capacity(16),
            first_threads: self.engine.thread_count(),
            unfinished: Vec::new(),
            rotation: None,
            steered: true,
            reached_limit: false,
            calls_are_points,
            stepless: false,
            has_obligations: false,
            rows: Vec::new(),
            spawned_at: Vec::new(),
        };
        run.verdict =
            self.steer(strategy, &mut run).unwrap_or_else(|seed| self.rotate(seed, &mut run));
        run.unfinished =
            self.engine.threads().filter_map(|thread| self.engine.next_step(thread)).collect();
        execution(|execution| {
            (run.stepless, run.has_obligations) =
                (execution.stepless, !execution.obligations.is_empty());
            run.spawned_at =
                execution.threads.iter().filter(|_| drawing).map(|t| t.spawned_at).collect();
            run.rows = execution.rows.take().unwrap_or_default();
        });
        // Each choice looks at every thread, finished or not.
        self.total_steps += run.steps.len() * (self.engine.thread_count() as usize / CROWD).max(1);
        self.engine.end();
        run
    }

    fn judge(&self) -> Judge<'_> {
        Judge { engine: &self.engine, max_steps: self.max_steps }
    }

    /// `Err` is the seed of the rotation that is to follow.
    fn steer(&mut self, strategy: &mut dyn Strategy, run: &mut Run) -> Result<Verdict, u64> {
        let (mut round, mut rounds, mut rng) = (Vec::<Effort>::new(), 0, Rng::with_seed(0));
        loop {
            if let Some(verdict) = self.judge().early_verdict() {
                return Ok(verdict);
            }
            let (steps, previous) =
                (run.steps.len(), run.steps.last().map_or(ThreadId::MAIN, |step| step.thread));
            if steps >= self.max_steps / 2 {
                return Err(0);
            }
            let view = View {
                engine: &self.engine,
                steps,
                previous,
                polling: &self.polling,
                round: &round,
                poll_limit: strategy.poll_limit(),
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
                Choice::Nobody => return Ok(self.judge().final_verdict()),
            };
            round.resize(self.engine.thread_count() as usize, Effort::default());
            self.account(thread, &mut round[thread.index()]);
            run.steps.push(self.engine.step(thread));
            if run.steered {
                strategy.took(&run.steps[steps]);
            }
        }
    }

    fn account(&mut self, thread: ThreadId, effort: &mut Effort) {
        let site = self.engine.pending(thread).expect("it can run").site;
        effort.steps += 1;
        if self.polling.contains(&site) {
            effort.polls += 1;
        } else if effort.steps > SPIN
            && self.engine.threads().any(|other| other != thread && self.engine.can_run(other))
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
            if let Some(verdict) = self.judge().early_verdict() {
                return verdict;
            }
            let steps = run.steps.len();
            if steps == self.max_steps / 4 * 3 {
                self.judge().start_tails();
            }
            if steps == self.max_steps {
                run.reached_limit = true;
                if let Some(violation) = self.judge().broken_obligation(true) {
                    return self.judge().fail(violation);
                }
            }
            if steps == self.max_steps.saturating_mul(2) {
                return self.judge().endless(steps);
            }
            let previous = run.steps.last().map_or(ThreadId::MAIN, |step| step.thread);
            match if run.reached_limit {
                self.any(&mut rng)
            } else {
                rotation.next(&self.engine, previous)
            } {
                Some(thread) => run.steps.push(self.engine.step(thread)),
                None => return self.judge().final_verdict(),
            }
        }
    }

    fn any(&self, rng: &mut Rng) -> Option<ThreadId> {
        let count = self.engine.thread_count();
        let start = rng.u32(..count);
        self.engine.threads_from(start).find(|&thread| self.engine.can_run(thread))
    }
}

impl Rotation {
    /// A turn does not end inside a block, or a lock could be taken whenever another thread looks.
    fn next(&mut self, engine: &Engine, previous: ThreadId) -> Option<ThreadId> {
        if (self.left > 0 || engine.holds_a_lock(previous)) && engine.can_run(previous) {
            self.left = self.left.saturating_sub(1);
            return Some(previous);
        }
        let thread = engine.threads_from(previous.0 + 1).find(|&thread| engine.can_run(thread))?;
        // Two bits of the seed for each thread, and one for all. Replay strings depend on this.
        let long = if self.seed >> 16 & 1 == 0 { 7 } else { 63 };
        self.left = [0, 1, 2, long][(self.seed >> (thread.0 % 8 * 2) & 3) as usize];
        Some(thread)
    }
}
