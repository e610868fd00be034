//! Asks a strategy for each choice, and keeps the schedule fair so that loops which can end do end.
//!
//! | child | job |
//! |---|---|
//! | `spins` | does the same for the busy loops of an instrumented schedule |

mod spins;

use super::record::{PanicLog, Pending, Pick, Plan, Row, Transition, WakeUp};
use super::supervisor::Supervisor;
use super::threads::Threads;
use super::verdict::{Judge, Verdict};
use crate::sched::{Action, CallSite, FailureKind, Rules, ThreadId, Warning};
use fastrand::Rng;
use spins::Spins;
use std::any::Any;
use std::sync::Arc;

/// After this many steps of one thread while another could have run, its place counts as a loop
/// that polls or retries.
const SPIN: u32 = 1000;

/// After this many rounds of such loops the schedule goes on at random, which lets retries win.
const ROUNDS: u32 = 32;

/// Such loops keep the threads from ever being idle. So time passes after this many rounds all the
/// same, or after `SPIN` steps that no strategy steers.
const ROUNDS_PER_TICK: u32 = 4;

/// A schedule may be given up after this many rounds in which its history has not grown. A jump of
/// the clock counts as a round too, since a loop may sleep between its polls.
const FUTILE_ROUNDS: u32 = 2 * ROUNDS_PER_TICK;

/// Decides which thread takes each step.
pub(crate) trait Strategy: Any + Send {
    fn choose(&mut self, view: &View<'_>) -> Choice;
    fn took(&mut self, _: &Transition) {}
    /// How often a thread may pass a polling place before every other has had its turn.
    fn poll_limit(&self) -> u32 {
        2
    }
    /// The seed of all the randomness that an instrumented scenario asks the system for.
    fn seed(&self) -> u32 {
        0
    }
}

pub(crate) enum Choice {
    Thread(Pick),
    /// No thread that is not resting can run.
    Nobody,
    /// Let the next deadline pass, although threads can run.
    Tick,
    /// Go on in strict rotation, with turn lengths drawn from this seed.
    Rotate(u64),
}

/// The moment of a choice.
pub(crate) struct View<'a> {
    pub(crate) threads: &'a Threads,
    pub(crate) transitions: usize,
    pub(crate) previous: ThreadId,
    polling: &'a [CallSite],
    round: &'a [Effort],
    poll_limit: u32,
    /// In an instrumented schedule, this takes the place of `polling` and `round`.
    spins: Option<&'a Spins>,
}

impl View<'_> {
    pub(crate) fn may_run(&self, thread: ThreadId) -> bool {
        !self.is_resting(thread) && self.threads.can_run(thread)
    }

    /// The thread that ran last if possible, and else the next in turn.
    pub(crate) fn first(&self, accept: impl Fn(ThreadId) -> bool) -> Option<ThreadId> {
        self.threads.all_from(self.previous.0).find(|&thread| accept(thread))
    }

    pub(crate) fn without_preemption(&self) -> Choice {
        let first = self.first(|thread| self.may_run(thread));
        first.map_or(Choice::Nobody, |thread| Choice::Thread(thread.into()))
    }

    pub(crate) fn is_polling(&self, thread: ThreadId) -> bool {
        self.threads.pending(thread).is_some_and(|next| match self.spins {
            Some(_) => Spins::is_spin(&next),
            None => next.action != Action::After && self.polling.contains(&next.site),
        })
    }

    fn is_resting(&self, thread: ThreadId) -> bool {
        if let Some(spins) = self.spins {
            let next = self.threads.pending(thread);
            return next.is_some_and(|next| spins.is_resting(thread, &next, self.poll_limit));
        }
        !self.polling.is_empty()
            && self.round.get(thread.index()).is_some_and(|effort| effort.polls >= self.poll_limit)
            && self.is_polling(thread)
    }
}

/// What a thread has done in the current round.
#[derive(Clone, Copy, Default)]
struct Effort {
    steps: u32,
    polls: u32,
}

/// A schedule that has been run.
#[derive(Clone, Default)]
pub(crate) struct Run {
    pub(crate) verdict: Verdict,
    pub(crate) transitions: Vec<Transition>,
    /// The threads that exist before the first step.
    pub(crate) first_threads: u32,
    /// What the threads that never finished would have done next.
    pub(crate) unfinished: Vec<Transition>,
    /// Whether it was ended while threads could still run.
    pub(crate) is_cut_short: bool,
    /// Whether it was ended by the guess that its loops go on for ever.
    pub(crate) was_given_up: bool,
    /// Where the strategy gave way to strict rotation, and that rotation's seed.
    pub(crate) rotation: Option<(usize, u64)>,
    /// Whether the strategy made every choice.
    pub(crate) steered: bool,
    pub(crate) reached_limit: bool,
    /// The rules that it was run under, and those that it turned out to need.
    pub(crate) rules: Rules,
    pub(crate) needs: Rules,
    /// See [`Strategy::seed`].
    pub(crate) seed: u32,
    pub(crate) has_obligations: bool,
    pub(crate) warnings: Vec<Warning>,
    pub(crate) panics: PanicLog,
    pub(crate) wake_ups: Vec<WakeUp>,
    /// The rest is only kept if it was drawn: its table, and where each thread was spawned.
    pub(crate) rows: Vec<Row>,
    pub(crate) spawned_at: Vec<Option<CallSite>>,
    /// For each thread that instrumented code has started: where, or in which library.
    pub(crate) origins: Vec<(ThreadId, String)>,
    /// Whether time moved while something else could have happened.
    pub(crate) timed_out_early: bool,
}

impl Run {
    pub(crate) fn failure(&self) -> Option<&str> {
        match &self.verdict {
            Verdict::Failed(defect) => Some(&defect.report),
            _ => None,
        }
    }

    pub(crate) fn failure_kind(&self) -> Option<FailureKind> {
        match &self.verdict {
            Verdict::Failed(defect) => Some(defect.kind),
            _ => None,
        }
    }

    /// The plan that repeats it.
    pub(crate) fn plan(&self) -> Plan {
        Plan::new(&self.transitions, self.rotation, self.rules, self.seed)
    }

    pub(crate) fn thread_count(&self) -> u32 {
        self.transitions.last().map_or(self.first_threads, |step| step.threads)
    }
}

/// The choices of one schedule.
pub(super) struct Steering {
    pub(super) strategy: Box<dyn Strategy>,
    pub(super) supervisor: Option<Arc<dyn Supervisor>>,
    pub(super) run: Run,
    /// The places found to be polling or retry loops.
    pub(super) polling: Vec<CallSite>,
    /// See [`Runner::gives_up_on_loops`](super::Runner::gives_up_on_loops).
    pub(super) gives_up_on_loops: bool,
    /// See [`Runner::patience`](super::Runner::patience).
    pub(super) patience: usize,
    /// How many steps had ended when the scenario's history last grew.
    last_progress: usize,
    /// How many rounds have ended since then.
    futile_rounds: u32,
    /// How many rounds have counted towards [`ROUNDS`].
    contested_rounds: u32,
    max_steps: usize,
    /// How many steps count towards that limit. Those from a point just after a step do not, so that
    /// whether a schedule seems to poll or never to end does not depend on [`Rules::AFTER`].
    counted: usize,
    round: Vec<Effort>,
    rounds: u32,
    /// Only in an instrumented schedule.
    spins: Option<Spins>,
    /// How many steps the latest thread has made in a row.
    streak: usize,
    /// How many more steps are in the current turn of the rotation.
    turn: u32,
    rng: Rng,
}

impl Steering {
    pub(super) fn new(
        strategy: Box<dyn Strategy>,
        rules: Rules,
        polling: Vec<CallSite>,
        max_steps: usize,
    ) -> Self {
        let (steps, seed) = (Vec::with_capacity(16), strategy.seed());
        let run = Run { transitions: steps, steered: true, rules, seed, ..Run::default() };
        let (round, rng) = (Vec::new(), Rng::with_seed(0));
        Self {
            strategy,
            supervisor: None,
            run,
            polling,
            max_steps,
            counted: 0,
            round,
            rounds: 0,
            spins: rules.has(Rules::INSTRUMENTED).then(Spins::default),
            streak: 0,
            turn: 0,
            rng,
            gives_up_on_loops: false,
            patience: 0,
            last_progress: 0,
            futile_rounds: 0,
            contested_rounds: 0,
        }
    }

    /// Ends the current transition and begins the next. `None` means that the run has its verdict.
    pub(super) fn next(&mut self, threads: &mut Threads) -> Option<Pick> {
        let steps = self.run.transitions.len();
        match self.run.transitions.last_mut() {
            None => self.run.first_threads = threads.count(),
            Some(step) => {
                threads.end_step(step);
                if self.gives_up_on_loops && step.extends_history() {
                    self.last_progress = steps;
                    self.futile_rounds = 0;
                }
                if self.run.steered {
                    self.strategy.took(step);
                }
            }
        }
        let early = self
            .judge(threads)
            .early_verdict()
            .or_else(|| self.supervisor.as_ref()?.check_waits(threads).map(Verdict::Failed));
        self.run.is_cut_short = early.is_some();
        match early.map_or_else(|| self.choose(threads), Err) {
            Ok(pick) => {
                let step = threads.begin_step(pick);
                if let Some(supervisor) = &self.supervisor {
                    supervisor.on_transition(pick.thread, step.action);
                }
                if pick.thread != self.previous() {
                    self.streak = 0;
                }
                if step.action != Action::After {
                    self.streak += 1;
                    self.counted += 1;
                }
                self.run.transitions.push(step);
                Some(pick)
            }
            Err(verdict) => {
                self.run.verdict = verdict;
                None
            }
        }
    }

    fn judge<'a>(&self, threads: &'a Threads) -> Judge<'a> {
        Judge { threads, max_steps: self.max_steps }
    }

    fn previous(&self) -> ThreadId {
        self.run.transitions.last().map_or(ThreadId::MAIN, |step| step.thread)
    }

    fn choose(&mut self, threads: &mut Threads) -> Result<Pick, Verdict> {
        let (steps, previous) = (self.run.transitions.len(), self.previous());
        if !self.run.steered
            && threads.pending(previous).is_some_and(|next| next.action == Action::After)
        {
            return Ok(previous.into());
        }
        if self.streak > self.max_steps / 10
            && let Some(supervisor) = &self.supervisor
            && let Some(defect) = supervisor.check_long_turn(threads, previous)
        {
            self.run.reached_limit = true;
            return Err(Verdict::Failed(defect));
        }
        let is_fair = self.supervisor.as_ref().is_none_or(|it| it.wants_fair_turns());
        let is_due = !self.run.steered && self.counted.is_multiple_of(SPIN as usize);
        if is_due {
            // A schedule that no strategy steers has no rounds to count.
            self.futile_rounds += FUTILE_ROUNDS;
            self.give_up_if_futile(threads)?;
        }
        let mut ticks = u32::from(is_due && threads.let_time_pass());
        loop {
            let choice = match self.run.rotation {
                Some((_, seed)) => self.rotate(threads, seed)?,
                None if self.counted >= self.max_steps / 2 => Choice::Rotate(0),
                None if self.run.steered => {
                    let (polling, round) = (&self.polling, &self.round);
                    let poll_limit = self.strategy.poll_limit();
                    let spins = self.spins.as_ref();
                    let view = View {
                        threads,
                        transitions: steps,
                        previous,
                        polling,
                        round,
                        poll_limit,
                        spins,
                    };
                    self.strategy.choose(&view)
                }
                None => self.any(threads),
            };
            match choice {
                Choice::Thread(pick) => {
                    if self.run.rotation.is_none() && is_fair {
                        self.account(threads, pick.thread)?;
                    }
                    return Ok(Pick { ticks, ..pick });
                }
                Choice::Tick => ticks += u32::from(threads.let_time_pass()),
                Choice::Rotate(seed) => {
                    (self.run.rotation, self.run.steered) = (Some((steps, seed)), false);
                    (threads.literal, self.rng) = (true, Rng::with_seed(seed));
                }
                // Those that can run are resting.
                Choice::Nobody if threads.all().any(|thread| threads.can_run(thread)) => {
                    if let Some(spins) = &mut self.spins {
                        spins.end_round();
                        continue;
                    }
                    self.round.clear();
                    self.rounds += 1;
                    self.futile_rounds += 1;
                    self.give_up_if_futile(threads)?;
                    // A thread that passes a spin lock on its own thwarts nobody.
                    let runnable = threads.all().filter(|&thread| threads.can_run(thread)).count();
                    if runnable > 1 || !self.gives_up_on_loops {
                        self.contested_rounds += 1;
                    }
                    self.run.steered &= self.contested_rounds < ROUNDS;
                    let is_due = self.rounds.is_multiple_of(ROUNDS_PER_TICK);
                    ticks += u32::from(is_due && threads.let_time_pass());
                }
                // A loop that waits for the time is not one that spins.
                Choice::Nobody if threads.let_time_pass() => {
                    self.round.clear();
                    self.futile_rounds += 1;
                    self.give_up_if_futile(threads)?;
                }
                Choice::Nobody => return Err(self.judge(threads).final_verdict()),
            }
        }
    }

    /// Ends a schedule whose loops seem to go on for ever, if the scenario might accept that: the main
    /// thread has ended, or the supervisor says so of some thread.
    fn give_up_if_futile(&mut self, threads: &Threads) -> Result<(), Verdict> {
        let steps = self.run.transitions.len();
        let is_futile = self.gives_up_on_loops
            && self.run.rotation.is_none()
            && self.futile_rounds > FUTILE_ROUNDS
            && steps - self.last_progress > self.patience;
        if !is_futile {
            return Ok(());
        }
        let judge = self.judge(threads);
        let has_main_ended = threads.execution().threads[0].ended.is_some();
        let may_loop =
            |thread| self.supervisor.as_ref().is_some_and(|it| it.may_loop_for_ever(thread));
        if has_main_ended || threads.all().any(may_loop) {
            self.run.was_given_up = true;
            return Err(judge.endless(steps));
        }
        Ok(())
    }

    fn account(&mut self, threads: &Threads, thread: ThreadId) -> Result<(), Verdict> {
        let Some(spins) = &mut self.spins else {
            self.look_for_polling(threads, thread);
            return Ok(());
        };
        let Some(time) = spins.count(thread, &threads.pending(thread).expect("it can run")) else {
            return Ok(());
        };
        threads.execution().clock.pass(time);
        // A loop that waits for a sleeper is not futile.
        self.futile_rounds += u32::from(threads.next_deadline().is_none());
        self.give_up_if_futile(threads)
    }

    fn look_for_polling(&mut self, threads: &Threads, thread: ThreadId) {
        self.round.resize(threads.count() as usize, Effort::default());
        let effort = &mut self.round[thread.index()];
        let Pending { action, site, .. } = threads.pending(thread).expect("it can run");
        if action == Action::After {
            return;
        }
        effort.steps += 1;
        if self.polling.contains(&site) {
            effort.polls += 1;
        } else if effort.steps > SPIN
            && (threads.all().any(|other| other != thread && threads.can_run(other))
                || threads.next_deadline().is_some()
                || self.gives_up_on_loops)
        {
            self.polling.push(site);
            effort.polls = u32::MAX / 2;
        }
    }

    /// Takes turns until the step limit, and judges formulas on the last part of that. Then goes
    /// on at random, since a loop that only strict rotation thwarts has promised nothing.
    fn rotate(&mut self, threads: &Threads, seed: u64) -> Result<Choice, Verdict> {
        let (steps, judge) = (self.counted, self.judge(threads));
        if steps == self.max_steps / 4 * 3 {
            judge.start_tails();
        }
        if steps == self.max_steps {
            self.run.reached_limit = true;
            if let Some(violation) = judge.broken_obligation(true) {
                return Err(judge.fail(violation));
            }
        }
        if steps == self.max_steps.saturating_mul(2) {
            return Err(judge.endless(steps));
        }
        if self.run.reached_limit {
            return Ok(self.any(threads));
        }
        // A turn does not end inside a block, or a lock could be taken whenever another thread looks.
        let previous = self.previous();
        if (self.turn > 0 || threads.holds_a_lock(previous)) && threads.can_run(previous) {
            self.turn = self.turn.saturating_sub(1);
            return Ok(self.with_any_option(threads, Some(previous)));
        }
        let next = threads.all_from(previous.0 + 1).find(|&thread| threads.can_run(thread));
        // Two bits of the seed for each thread, and one for all. Replay strings depend on this.
        let long = if seed >> 16 & 1 == 0 { 7 } else { 63 };
        self.turn = next.map_or(0, |next| [0, 1, 2, long][(seed >> (next.0 % 8 * 2) & 3) as usize]);
        Ok(self.with_any_option(threads, next))
    }

    fn any(&mut self, threads: &Threads) -> Choice {
        let start = self.rng.u32(..threads.count());
        let thread = threads.all_from(start).find(|&thread| threads.can_run(thread));
        self.with_any_option(threads, thread)
    }

    fn with_any_option(&mut self, threads: &Threads, thread: Option<ThreadId>) -> Choice {
        let Some(thread) = thread else { return Choice::Nobody };
        let options = threads.pending(thread).map_or(1, |pending| pending.options);
        let option = if options > 1 { self.rng.u32(..options) } else { 0 };
        Choice::Thread(Pick { option, ..thread.into() })
    }
}
