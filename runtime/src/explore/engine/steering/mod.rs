//! Asks a strategy for each choice, and keeps the schedule fair so that loops which can end do end.
//!
//! | child | job |
//! |---|---|
//! | `polling` | finds polling loops, and makes the threads in them take turns |
//! | `spins` | does the same for the busy loops of an instrumented schedule |
//! | `strategy` | the seam to a search |
//! | `unsteered` | the choices that are made without the strategy |
//!
//! # Who chooses
//!
//! | from | the choices are | in order to |
//! |---|---|---|
//! | the start | the strategy's | |
//! | [`CONTESTED_ROUNDS`] rounds of polling | random | let a retry win |
//! | half of the step limit, or when the strategy says | a strict rotation | judge termination conditions, on the last quarter before the limit |
//! | the step limit | random | end a loop that only strict rotation thwarts, and that has promised nothing |
//!
//! At twice the step limit, the schedule is taken to go on for ever.

mod polling;
mod spins;
mod strategy;
mod unsteered;

pub(crate) use strategy::{Choice, Strategy, View};

use super::record::{Pick, Rotation, Run, Verdict};
use super::supervisor::Supervisor;
use super::threads::Threads;
use super::verdict::{Judge, Repeating};
use crate::sched::{Action, CallSite, Rules, ThreadId};
use polling::{LOOP_LENGTH, Polling};
use spins::Spins;
use std::sync::Arc;
use unsteered::Unsteered;

/// After this many rounds in which polling threads have competed, the schedule goes on at random.
const CONTESTED_ROUNDS: u32 = 32;

/// Polling loops keep the threads from ever being idle. So time passes after this many rounds all
/// the same, or after [`LOOP_LENGTH`] transitions that no strategy steers.
const ROUNDS_PER_TICK: u32 = 4;

/// A schedule may be given up after this many rounds in which its history has not grown. A jump of
/// the clock counts as a round too, since a loop may sleep between its polls.
const FUTILE_ROUNDS: u32 = 2 * ROUNDS_PER_TICK;

/// When a schedule that does not end by itself is ended.
#[derive(Clone, Copy)]
pub(super) struct Limits {
    pub(super) max_steps: usize,
    /// See [`Runner::gives_up_on_loops`](super::Runner::gives_up_on_loops).
    pub(super) gives_up_on_loops: bool,
    /// See [`Runner::patience`](super::Runner::patience).
    pub(super) patience: usize,
}

/// Makes the choices of one schedule, and writes them down.
pub(super) struct Steering {
    pub(super) strategy: Box<dyn Strategy>,
    pub(super) supervisor: Option<Arc<dyn Supervisor>>,
    pub(super) run: Run,
    limits: Limits,
    /// Whether a thread that loops is made to rest.
    has_fair_turns: bool,
    polling: Polling,
    /// Takes the place of `polling` in an instrumented schedule.
    spins: Option<Spins>,
    unsteered: Unsteered,
    /// How many transitions count towards the step limit. Those from a point just after a step do
    /// not, so that whether a schedule seems to poll or never to end does not depend on
    /// [`Rules::AFTER`].
    steps: usize,
    /// How many of those the latest thread has made in a row.
    steps_in_turn: usize,
    /// How many rounds of polling have ended.
    rounds: u32,
    /// How many of them count towards [`CONTESTED_ROUNDS`].
    contested_rounds: u32,
    /// How many transitions had ended when the scenario's history last grew.
    last_progress: usize,
    /// How many rounds have ended since then.
    futile_rounds: u32,
}

impl Steering {
    /// `polling_sites` are the places that earlier schedules have found to be loops.
    pub(super) fn new(
        strategy: Box<dyn Strategy>,
        supervisor: Option<Arc<dyn Supervisor>>,
        rules: Rules,
        polling_sites: Vec<CallSite>,
        limits: Limits,
    ) -> Self {
        let run = Run {
            transitions: Vec::with_capacity(16),
            steered: true,
            rules,
            seed: strategy.seed(),
            ..Run::default()
        };
        Self {
            has_fair_turns: supervisor.as_deref().is_none_or(Supervisor::wants_fair_turns),
            strategy,
            supervisor,
            run,
            limits,
            polling: Polling::new(polling_sites, limits.gives_up_on_loops),
            spins: rules.has(Rules::INSTRUMENTED).then(Spins::default),
            unsteered: Unsteered::new(0),
            steps: 0,
            steps_in_turn: 0,
            rounds: 0,
            contested_rounds: 0,
            last_progress: 0,
            futile_rounds: 0,
        }
    }

    /// The places found to be loops so far, for the next schedule.
    pub(super) fn take_polling_sites(&mut self) -> Vec<CallSite> {
        std::mem::take(&mut self.polling.sites)
    }

    /// Ends the current transition and begins the next. `None` means that the run has its verdict.
    pub(super) fn next(&mut self, threads: &mut Threads) -> Option<Pick> {
        self.end_transition(threads);
        if let Some(verdict) = self.early_verdict(threads) {
            self.run.is_cut_short = true;
            self.run.verdict = verdict;
            return None;
        }
        match self.choose(threads) {
            Ok(pick) => {
                self.begin_transition(threads, pick);
                Some(pick)
            }
            Err(verdict) => {
                self.run.verdict = verdict;
                None
            }
        }
    }

    fn begin_transition(&mut self, threads: &mut Threads, pick: Pick) {
        let transition = threads.begin_transition(pick);
        if let Some(supervisor) = &self.supervisor {
            supervisor.on_transition(pick.thread, transition.action);
        }
        if pick.thread != self.previous() {
            self.steps_in_turn = 0;
        }
        if transition.action != Action::After {
            self.steps_in_turn += 1;
            self.steps += 1;
        }
        self.run.push(transition);
    }

    fn end_transition(&mut self, threads: &Threads) {
        let ended = self.run.transitions.len();
        let Some(transition) = self.run.transitions.last_mut() else {
            self.run.first_threads = threads.count();
            return;
        };
        threads.end_transition(transition);
        if self.limits.gives_up_on_loops && transition.extends_history() {
            self.last_progress = ended;
            self.futile_rounds = 0;
        }
        if self.run.steered {
            self.strategy.took(transition);
        }
    }

    fn judge<'a>(&self, threads: &'a Threads) -> Judge<'a> {
        Judge { threads, max_steps: self.limits.max_steps }
    }

    /// The verdict, if the schedule has one although threads might still run.
    fn early_verdict(&self, threads: &Threads) -> Option<Verdict> {
        if let Some(verdict) = self.judge(threads).early_verdict() {
            return Some(verdict);
        }
        let Some(supervisor) = &self.supervisor else { return None };
        supervisor.check_waits(threads).map(Verdict::Failed)
    }

    /// The thread that took the latest transition.
    fn previous(&self) -> ThreadId {
        match self.run.transitions.last() {
            Some(last) => last.thread,
            None => ThreadId::MAIN,
        }
    }

    /// Picks the next thread, and lets time pass as needed. The error is the verdict of a schedule
    /// that ends here.
    fn choose(&mut self, threads: &mut Threads) -> Result<Pick, Verdict> {
        let previous = self.previous();
        if !self.run.steered
            && threads.pending(previous).is_some_and(|next| next.action == Action::After)
        {
            return Ok(previous.into());
        }
        if self.steps_in_turn > self.limits.max_steps / 10
            && let Some(supervisor) = &self.supervisor
            && let Some(defect) = supervisor.check_long_turn(threads, previous)
        {
            self.run.reached_limit = true;
            return Err(Verdict::Failed(defect));
        }
        let mut ticks = 0;
        // A schedule that no strategy steers has no rounds to count.
        if !self.run.steered && self.steps.is_multiple_of(LOOP_LENGTH as usize) {
            self.add_futile_rounds(threads, FUTILE_ROUNDS)?;
            ticks += u32::from(threads.let_time_pass());
        }
        loop {
            match self.propose(threads, previous)? {
                Choice::Thread(pick) => {
                    if self.run.rotation.is_none() && self.has_fair_turns {
                        self.count_towards_round(threads, pick.thread)?;
                    }
                    return Ok(Pick { ticks, ..pick });
                }
                Choice::Tick => ticks += u32::from(threads.let_time_pass()),
                Choice::Rotate(seed) => self.start_rotation(threads, seed),
                // The threads that can run are all resting.
                Choice::Nobody if threads.all().any(|thread| threads.can_run(thread)) => {
                    ticks += self.end_round(threads)?;
                }
                Choice::Nobody => {
                    if !threads.let_time_pass() {
                        return Err(self.judge(threads).final_verdict());
                    }
                    // A loop that waits for the time is not one that spins.
                    self.polling.end_round();
                    self.add_futile_rounds(threads, 1)?;
                }
            }
        }
    }

    /// The choice of whoever chooses at this stage of the schedule.
    fn propose(&mut self, threads: &Threads, previous: ThreadId) -> Result<Choice, Verdict> {
        if self.run.rotation.is_some() {
            return self.rotate(threads, previous);
        }
        if self.steps >= self.limits.max_steps / 2 {
            return Ok(Choice::Rotate(0));
        }
        if !self.run.steered {
            return Ok(self.unsteered.at_random(threads));
        }
        let view = View {
            threads,
            transitions: self.run.transitions.len(),
            previous,
            poll_limit: self.strategy.poll_limit(),
            polling: &self.polling,
            spins: self.spins.as_ref(),
        };
        Ok(self.strategy.choose(&view))
    }

    /// Counts the transition that `thread` is about to take against its share of the round.
    fn count_towards_round(&mut self, threads: &Threads, thread: ThreadId) -> Result<(), Verdict> {
        let Some(spins) = &mut self.spins else {
            self.polling.count(threads, thread);
            return Ok(());
        };
        let Some(time) = spins.count(thread, &threads.pending(thread).expect("it can run")) else {
            return Ok(());
        };
        threads.execution().clock.pass(time);
        // A loop that waits for a sleeper is not futile.
        let rounds = if threads.next_deadline().is_some() { 0 } else { 1 };
        self.add_futile_rounds(threads, rounds)
    }

    /// Lets the resting threads run again. Returns how many deadlines have passed first.
    fn end_round(&mut self, threads: &Threads) -> Result<u32, Verdict> {
        if let Some(spins) = &mut self.spins {
            spins.end_round();
            return Ok(0);
        }
        self.polling.end_round();
        self.rounds += 1;
        self.add_futile_rounds(threads, 1)?;
        // A thread that passes a spin lock on its own thwarts nobody.
        let runnable = threads.all().filter(|&thread| threads.can_run(thread)).count();
        if runnable > 1 || !self.limits.gives_up_on_loops {
            self.contested_rounds += 1;
        }
        if self.contested_rounds >= CONTESTED_ROUNDS {
            self.run.steered = false;
        }
        let has_ticked = self.rounds.is_multiple_of(ROUNDS_PER_TICK) && threads.let_time_pass();
        Ok(u32::from(has_ticked))
    }

    /// Counts `rounds` in which the history has not grown, and gives the schedule up if its loops
    /// now seem to go on for ever. That is only done if the scenario might accept such loops: its
    /// main thread has ended, or its supervisor says so of some thread.
    fn add_futile_rounds(&mut self, threads: &Threads, rounds: u32) -> Result<(), Verdict> {
        self.futile_rounds += rounds;
        let transitions = self.run.transitions.len();
        let is_futile = self.limits.gives_up_on_loops
            && self.run.rotation.is_none()
            && self.futile_rounds > FUTILE_ROUNDS
            && transitions - self.last_progress > self.limits.patience;
        if !is_futile {
            return Ok(());
        }
        let has_main_ended = threads.execution().main_thread().ended.is_some();
        let may_loop = |thread| {
            self.supervisor.as_ref().is_some_and(|supervisor| supervisor.may_loop_for_ever(thread))
        };
        if has_main_ended || threads.all().any(may_loop) {
            self.run.was_given_up = true;
            return Err(self.judge(threads).endless(transitions));
        }
        Ok(())
    }

    fn start_rotation(&mut self, threads: &mut Threads, seed: u64) {
        self.run.rotation = Some(Rotation { start: self.run.transitions.len(), seed });
        self.run.steered = false;
        self.unsteered = Unsteered::new(seed);
        // Fairness is a matter of who is where in a queue.
        threads.lets_waits_queue = true;
    }

    /// The next choice of a schedule that has started its rotation, as the module's table has it.
    fn rotate(&mut self, threads: &Threads, previous: ThreadId) -> Result<Choice, Verdict> {
        let judge = self.judge(threads);
        let max_steps = self.limits.max_steps;
        if self.steps == max_steps / 4 * 3 {
            judge.start_tails();
        }
        if self.steps == max_steps {
            self.run.reached_limit = true;
            if let Some(violation) = judge.broken_obligation(Repeating::Tail) {
                return Err(judge.fail(violation));
            }
        }
        if self.steps == max_steps.saturating_mul(2) {
            return Err(judge.endless(self.steps));
        }
        if self.run.reached_limit {
            Ok(self.unsteered.at_random(threads))
        } else {
            Ok(self.unsteered.in_turn(threads, previous))
        }
    }
}
