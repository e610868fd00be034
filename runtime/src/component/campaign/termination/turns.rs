//! A strategy that runs a contest as a series of *turns*: stretches in which only one thread runs.

use super::contest::Contest;
use super::record::{End, LEADER, MAIN, Record, VICTIM};
use super::scenario::Shared;
use crate::component::subject::Subject;
use crate::explore::engine::{Choice, Footprint, Pending, Pick, Strategy, Threads, View};
use crate::sched::{Action, CallSite, ThreadId};
use fastrand::Rng;
use std::collections::VecDeque;
use std::sync::Arc;

/// A thread that has gone round a loop this often in one turn is taken to wait for another thread.
const LAPS: usize = 16;

/// The most steps of an ordinary turn, for loops that cannot be recognised.
const STEPS: usize = 2000;

/// A contest has stalled after this many plans in a row in which its calls have got no further.
const FUTILE_PLANS: usize = 24;

/// From this many futile plans on, each lets a deadline pass. The threads may be waiting for the
/// time.
const FUTILE_PLANS_BEFORE_TIME: usize = 4;

/// A turn ends when its thread blocks, when the thread's call returns, or at one of these limits.
#[derive(Clone, Copy)]
pub(super) struct Turn {
    pub(super) thread: ThreadId,
    /// Whether a thread that is between two calls begins the next.
    pub(super) may_begin_call: bool,
    /// How often the thread may pass one place.
    pub(super) laps: usize,
    pub(super) steps: usize,
    /// The turn ends as soon as this other thread can run.
    pub(super) gives_way_to: Option<ThreadId>,
    pub(super) kind: TurnKind,
}

/// What is special about a turn.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum TurnKind {
    Ordinary,
    /// Its limit of steps comes from the contest's timing. See [`Record::has_interrupted_a_call`].
    Timed,
    /// See [`Record::steps_of_long_turn`].
    Long,
    /// Its limit of steps does not stop it in instrumented code. A function's contract passes
    /// through some of that between its call and its coming into force.
    PastInstrumentedCode,
}

impl Turn {
    /// A turn in which `thread` goes on with its call, or makes its next call.
    pub(super) fn call(thread: ThreadId) -> Self {
        Self {
            thread,
            may_begin_call: true,
            laps: LAPS,
            steps: STEPS,
            gives_way_to: None,
            kind: TurnKind::Ordinary,
        }
    }

    /// A turn in which `thread` goes on, but begins no call.
    pub(super) fn resume(thread: ThreadId) -> Self {
        Self { may_begin_call: false, ..Self::call(thread) }
    }
}

enum Move {
    Turn(Turn),
    /// Lets the next deadline pass.
    Tick,
    /// Lets the time of one round pass, by waking the main thread.
    WakeMain,
}

/// Decides the turns of a contest, once the calls that set it up have been made.
pub(super) trait Planner: Send + 'static {
    /// Adds the next few turns to the agenda, or ends the schedule.
    fn plan(&mut self, agenda: &mut Agenda<'_>) -> Result<(), End>;
}

/// What a [`Planner`] sees of the schedule, and the moves that it has planned.
pub(super) struct Agenda<'a> {
    pub(super) record: &'a mut Record,
    pub(super) shared: &'a Shared,
    /// How many plans in a row have got the leader no further.
    pub(super) futile_plans: usize,
    threads: &'a Threads,
    moves: &'a mut VecDeque<Move>,
}

impl Agenda<'_> {
    pub(super) fn thread(&self, lane: usize) -> ThreadId {
        self.record.lanes[lane].thread.expect("all lanes have started")
    }

    pub(super) fn is_between_calls(&self, lane: usize) -> bool {
        !self.record.lanes[lane].is_in_call
    }

    /// The threads that the component has started by itself.
    pub(super) fn own_threads(&self) -> Vec<ThreadId> {
        let is_lane = |thread| self.record.lanes.iter().any(|lane| lane.thread == Some(thread));
        let is_alive = |thread| self.threads.pending(thread).is_some();
        self.threads.all().filter(|&thread| !is_lane(thread) && is_alive(thread)).collect()
    }

    pub(super) fn add(&mut self, turn: Turn) {
        self.moves.push_back(Move::Turn(turn));
    }

    pub(super) fn add_turns_of_own_threads(&mut self) {
        for thread in self.own_threads() {
            self.add(Turn::resume(thread));
        }
    }

    pub(super) fn add_time_of_a_round(&mut self) {
        self.moves.push_back(Move::WakeMain);
    }
}

/// What tells the places of a loop apart.
#[derive(PartialEq)]
struct Place {
    site: CallSite,
    action: Action,
    footprint: Option<Footprint>,
}

/// How far the move at the front of the agenda has got.
#[derive(Default)]
struct MoveProgress {
    /// How many choices it has made.
    choices: usize,
    /// How often the turn's thread has passed each place.
    visits: Vec<(Place, usize)>,
}

impl MoveProgress {
    /// Counts that `thread` is about to pass its place. Returns how often it has done so before.
    fn visit(&mut self, threads: &Threads, thread: ThreadId, next: Pending) -> usize {
        let place = match next.code {
            // Instrumented code passes a place many times without waiting, so its hooks say what
            // spins.
            Some(code) if !code.is_repeat && next.action != Action::Yield => return 0,
            Some(_) => Place { site: next.site, action: Action::Yield, footprint: None },
            None => {
                let footprint = threads.intent(thread).cloned();
                Place { site: next.site, action: next.action, footprint }
            }
        };
        if let Some((_, count)) = self.visits.iter_mut().find(|(known, _)| *known == place) {
            *count += 1;
            return *count;
        }
        self.visits.push((place, 0));
        0
    }
}

/// The strategy of every contest. It makes the calls that set the contest up, and then asks `P`.
pub(super) struct TurnTaking<P> {
    planner: P,
    shared: Arc<Shared>,
    /// How many calls the main thread makes, and how many the victim's thread makes before the
    /// victim.
    setup_calls: [usize; 2],
    moves: VecDeque<Move>,
    progress: MoveProgress,
    /// The rounds and the lanes' positions at the latest plan, and for how many plans they have
    /// stood.
    milestone: [usize; 4],
    futile_plans: usize,
    /// Its seed is fixed, so that a contest and its timing are all that a replay needs.
    rng: Rng,
}

impl<P: Planner> TurnTaking<P> {
    pub(super) fn new(
        planner: P,
        shared: Arc<Shared>,
        contest: &Contest,
        subject: &Subject,
    ) -> Self {
        Self {
            planner,
            shared,
            setup_calls: [contest.before.len(), contest.victims_calls(subject).len() - 1],
            moves: VecDeque::new(),
            progress: MoveProgress::default(),
            milestone: [0; 4],
            futile_plans: 0,
            rng: Rng::with_seed(0),
        }
    }

    fn plan(&mut self, threads: &Threads) -> Result<(), End> {
        let record = &mut *self.shared.record.lock();
        let position = |lane: usize| record.lanes[lane].position;
        let milestone = [record.rounds, position(MAIN), position(VICTIM), position(LEADER)];
        self.futile_plans = if milestone == self.milestone { self.futile_plans + 1 } else { 0 };
        self.milestone = milestone;
        if self.futile_plans > FUTILE_PLANS {
            return Err(End::Stalled);
        }
        if self.futile_plans >= FUTILE_PLANS_BEFORE_TIME {
            self.moves.push_back(Move::Tick);
        }

        let has_started = record.lanes.iter().all(|lane| lane.thread.is_some());
        let unready = if !has_started || position(MAIN) < self.setup_calls[MAIN] {
            Some(ThreadId::MAIN)
        } else if position(VICTIM) < self.setup_calls[VICTIM] {
            record.lanes[VICTIM].thread
        } else if position(VICTIM) > self.setup_calls[VICTIM] {
            // The victim is the release of a lease that got nothing.
            return Err(End::Stalled);
        } else {
            None
        };
        let mut agenda = Agenda {
            record,
            shared: &self.shared,
            futile_plans: self.futile_plans,
            threads,
            moves: &mut self.moves,
        };
        let Some(thread) = unready else { return self.planner.plan(&mut agenda) };
        agenda.add(Turn::call(thread));
        agenda.add_turns_of_own_threads();
        Ok(())
    }

    /// The next choice of the move at the front of the agenda, or `None` if that move is over.
    fn continue_move(&mut self, threads: &Threads) -> Option<Choice> {
        let choices = self.progress.choices;
        let choice = match *self.moves.front()? {
            Move::Turn(turn) => return self.continue_turn(turn, threads),
            Move::Tick if choices == 0 => Choice::Tick,
            Move::WakeMain if threads.can_run(ThreadId::MAIN) => {
                self.moves[0] = Move::Turn(Turn::resume(ThreadId::MAIN));
                self.progress = MoveProgress::default();
                return self.continue_move(threads);
            }
            // Each other thread has at most one deadline that comes first.
            Move::WakeMain if choices < threads.count() as usize => Choice::Tick,
            Move::Tick | Move::WakeMain => return None,
        };
        self.progress.choices += 1;
        Some(choice)
    }

    fn continue_turn(&mut self, turn: Turn, threads: &Threads) -> Option<Choice> {
        let Turn { thread, .. } = turn;
        let next = threads.pending(thread).filter(|_| threads.can_run(thread))?;
        if turn.gives_way_to.is_some_and(|other| threads.can_run(other)) {
            return None;
        }
        if next.action == Action::Invoke {
            // The start of a call is no step of the component, so it counts towards no limit.
            let may_begin = turn.may_begin_call;
            self.moves[0] = Move::Turn(Turn { may_begin_call: false, ..turn });
            return (may_begin && self.progress.choices == 0)
                .then(|| Choice::Thread(thread.into()));
        }
        let is_exempt = turn.kind == TurnKind::PastInstrumentedCode && next.code.is_some();
        if self.progress.choices >= if is_exempt { STEPS } else { turn.steps } {
            self.shared.record.lock().has_interrupted_a_call |= turn.kind == TurnKind::Timed;
            return None;
        }
        if self.progress.visit(threads, thread, next) >= turn.laps {
            return None;
        }
        self.progress.choices += 1;
        if turn.kind == TurnKind::Long {
            self.shared.record.lock().steps_of_long_turn = Some(self.progress.choices);
        }
        // A choice that always went the same way could starve what chance would serve.
        let option = if next.offers_mishaps { 0 } else { self.rng.u32(..next.options) };
        Some(Choice::Thread(Pick { option, ..thread.into() }))
    }
}

impl<P: Planner> Strategy for TurnTaking<P> {
    fn choose(&mut self, view: &View<'_>) -> Choice {
        while self.shared.record.lock().end.is_none() {
            if let Some(choice) = self.continue_move(view.threads) {
                return choice;
            }
            self.moves.pop_front();
            self.progress = MoveProgress::default();
            self.shared.record.lock().steps_of_long_turn = None;
            if self.moves.is_empty()
                && let Err(end) = self.plan(view.threads)
            {
                self.shared.record.lock().end = Some(end);
            }
        }
        // The supervisor ends the schedule after one more transition, which nothing records.
        view.without_preemption()
    }
}
