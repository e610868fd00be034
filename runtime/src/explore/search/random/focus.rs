//! Spends the switches of an instrumented schedule on the places where threads meet.
//!
//! A thread goes on until it must wait, unless the schedule has picked its place. There it is
//! either *held* until no other thread can run, or takes its chance with the others. Few switches
//! make a schedule fast, and its failure easy to read.

use super::census::{Census, Meeting, Place};
use crate::explore::engine::{Choice, Pick, Run, Strategy, View};
use crate::sched::{Action, Rules, ThreadId};
use fastrand::Rng;
use std::collections::BTreeSet;
use std::sync::Arc;

/// Which of the census's places a style draws on.
#[derive(Clone, Copy, PartialEq, Eq)]
enum PlaceSet {
    NearUser,
    Meetings,
    /// Every step, so that nothing depends on the census being right.
    Everywhere,
}

/// How one schedule picks the places at which it switches threads.
#[derive(Clone, Copy)]
enum Style {
    /// Holds a thread at each of up to this many steps. That opens the window of a race, however
    /// many steps the others need to use it.
    Holds(PlaceSet, u32),
    /// Holds every thread that is about to use one object, and lets them through in a random order.
    OneObject,
    /// As `OneObject`, for a random part of the calls of the code under test.
    Calls,
    /// Draws the next thread afresh at a random part of the steps.
    Walk(PlaceSet),
}

/// Schedules take these in turn. Their number is odd, so each meets every choice of rules.
const STYLES: [Style; 11] = [
    Style::Calls,
    Style::Holds(PlaceSet::NearUser, 1),
    Style::Walk(PlaceSet::NearUser),
    Style::Holds(PlaceSet::Meetings, 1),
    Style::OneObject,
    Style::Holds(PlaceSet::NearUser, 3),
    Style::Walk(PlaceSet::Everywhere),
    Style::Calls,
    Style::Holds(PlaceSet::Meetings, 3),
    Style::Holds(PlaceSet::NearUser, 2),
    Style::Walk(PlaceSet::Meetings),
];

/// How many spins a thread is allowed. A lock or a channel spins for some dozens before it sleeps,
/// and a thread that is held must mostly stay so for that long, or the sleep would never be tried.
const POLL_LIMITS: [u32; 8] = [2, 16, 16, 128, 128, 128, 128, 1024];

/// Where a thread is to be held: at `place`, after `skips` other arrivals there.
struct Hold {
    place: Place,
    skips: u32,
}

#[derive(Clone, Copy)]
struct ThreadState {
    rank: u32,
    is_held: bool,
}

/// The strategy of one instrumented schedule.
pub(crate) struct Focus {
    rng: Rng,
    seed: u32,
    census: Arc<Census>,
    holds: Vec<Hold>,
    /// The places where every thread is held.
    gates: BTreeSet<Place>,
    /// Where the next thread may be drawn afresh, and the chance of that.
    walk: Option<(PlaceSet, f32)>,
    /// Whether a thread that is woken takes over at once, if it has the higher rank.
    is_eager: bool,
    poll_limit: u32,
    threads: Vec<ThreadState>,
    /// How many transitions had been taken at the latest choice. A choice may be asked for again.
    latest_choice: Option<usize>,
}

impl Focus {
    /// A schedule that only switches threads where it must.
    fn without_holds(rng: &mut Rng, census: Arc<Census>) -> Self {
        Self {
            rng: rng.fork(),
            seed: rng.u32(..),
            census,
            holds: Vec::new(),
            gates: BTreeSet::new(),
            walk: None,
            is_eager: false,
            poll_limit: POLL_LIMITS[rng.usize(..POLL_LIMITS.len())],
            threads: Vec::new(),
            latest_choice: None,
        }
    }

    /// Draws the strategy of the schedule that has `serial` others before it.
    pub(super) fn new(rng: &mut Rng, serial: usize, census: &Arc<Census>, rules: Rules) -> Self {
        let mut focus =
            Self { is_eager: rng.u32(..3) == 0, ..Self::without_holds(rng, Arc::clone(census)) };
        let within = |places: PlaceSet| -> Vec<(Place, Meeting)> {
            let meetings = census.meetings.iter().map(|(place, meeting)| (*place, *meeting));
            let exists = |meeting: &Meeting| !meeting.is_after || rules.has(Rules::AFTER);
            let fits = |meeting: &Meeting| places != PlaceSet::NearUser || meeting.is_near_user;
            let mut meetings =
                Vec::from_iter(meetings.filter(|(_, meeting)| exists(meeting) && fits(meeting)));
            meetings.sort_unstable_by_key(|(_, meeting)| meeting.number);
            meetings
        };
        match STYLES[serial % STYLES.len()] {
            Style::Holds(places, most) => {
                let meetings = within(places);
                for _ in 0..most {
                    let Some(&(place, meeting)) = rng.choice(&meetings) else { break };
                    // The first visits matter most, and a loop may have made thousands.
                    let reach = if rng.bool() { meeting.visits } else { meeting.visits.min(2) };
                    focus.holds.push(Hold { place, skips: rng.u32(..reach) });
                }
            }
            Style::OneObject => {
                focus.gates = rng.choice(&census.objects).cloned().unwrap_or_default()
            }
            Style::Calls => {
                let chance = 1.0 / (1 << rng.u32(..3)) as f32;
                let near = within(PlaceSet::NearUser).into_iter().map(|(place, _)| place);
                focus.gates = near.filter(|_| rng.f32() < chance).collect();
            }
            Style::Walk(places) => {
                let rarest = if places == PlaceSet::NearUser { 4 } else { 7 };
                focus.walk = Some((places, 1.0 / (1 << rng.u32(1..=rarest)) as f32));
            }
        }
        // A fault may also need a switch that the census gives no reason for.
        if focus.walk.is_none() && rng.u32(..4) == 0 {
            focus.walk = Some((PlaceSet::Everywhere, 1.0 / 128.0));
        }
        focus
    }

    /// A schedule with the randomness of `failed`, that holds threads at only a few of the places
    /// where `failed` has switched them.
    pub(crate) fn with_fewer_switches(failed: &Run, rng: &mut Rng) -> Self {
        let mut focus = Self { seed: failed.seed, ..Self::without_holds(rng, Arc::default()) };
        let place = |at: usize| {
            let transition = &failed.transitions[at];
            Place::new(transition.code, transition.site, transition.action)
        };
        let resumes = |&at: &usize| {
            let transition = &failed.transitions[at];
            transition.thread != failed.transitions[at - 1].thread
                && !matches!(transition.action, Action::Wake | Action::Join)
        };
        let mut preempted: Vec<Place> =
            (1..failed.transitions.len()).filter(resumes).map(place).collect();
        let unfinished =
            failed.unfinished.iter().filter(|transition| transition.action != Action::Wake);
        preempted.extend(
            unfinished
                .map(|transition| Place::new(transition.code, transition.site, transition.action)),
        );
        for _ in 0..rng.u32(1..=3) {
            let Some(&held) = rng.choice(&preempted) else { break };
            let visits =
                (0..failed.transitions.len()).filter(|&at| place(at) == held).count() as u32;
            focus.holds.push(Hold { place: held, skips: rng.u32(..visits.max(1)) });
        }
        focus
    }

    /// Looks at the place that the latest thread has reached. Returns whether that ends its turn.
    fn arrive(&mut self, view: &View<'_>) -> bool {
        let Some(next) = view.threads.pending(view.previous) else { return true };
        let place = Place::new(next.code, next.site, next.action);
        let mut is_held = self.gates.contains(&place);
        for hold in self.holds.iter_mut().filter(|hold| hold.place == place) {
            is_held |= hold.skips == 0;
            hold.skips = hold.skips.wrapping_sub(1);
        }
        let is_drawn = self.walk.is_some_and(|(places, chance)| {
            self.rng.f32() < chance
                && match places {
                    PlaceSet::Everywhere => true,
                    PlaceSet::Meetings => self.census.meetings.contains_key(&place),
                    PlaceSet::NearUser => next.code.is_none_or(|code| code.starts_call),
                }
        });
        if is_held || is_drawn {
            self.threads[view.previous.index()] = ThreadState { rank: self.rng.u32(..), is_held };
        }
        is_held || is_drawn
    }

    /// The thread of highest rank that may run. One that is held comes last.
    fn best(&mut self, view: &View<'_>) -> Option<ThreadId> {
        if !self.is_eager {
            for thread in &mut self.threads {
                thread.rank = self.rng.u32(..);
            }
        }
        let mut best = None;
        for thread in view.threads.all() {
            let ThreadState { rank, is_held } = self.threads[thread.index()];
            let candidate = Some((!is_held, rank, thread));
            if candidate > best && view.may_run(thread) {
                best = candidate;
            }
        }
        best.map(|(_, _, thread)| thread)
    }
}

impl Strategy for Focus {
    fn choose(&mut self, view: &View<'_>) -> Choice {
        let count = view.threads.count() as usize;
        self.threads.resize_with(count, || ThreadState { rank: self.rng.u32(..), is_held: false });
        let is_new = self.latest_choice.replace(view.transitions) != Some(view.transitions);
        let ends_turn = !is_new || self.arrive(view);
        let goes_on = !ends_turn && !self.is_eager && view.may_run(view.previous);
        let thread = if goes_on { Some(view.previous) } else { self.best(view) };
        let Some(thread) = thread else {
            return Choice::Nobody;
        };
        self.threads[thread.index()].is_held = false;
        let next = view.threads.pending(thread).expect("it can run");
        let is_ordinary = next.options == 1 || (next.offers_mishaps && self.rng.u32(..8) > 0);
        let option = if is_ordinary { 0 } else { self.rng.u32(..next.options) };
        Choice::Thread(Pick { option, ..thread.into() })
    }

    fn poll_limit(&self) -> u32 {
        self.poll_limit
    }

    fn seed(&self) -> u32 {
        self.seed
    }
}
