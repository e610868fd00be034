//! Random schedules, for scenarios that are too large to cover.
//!
//! A schedule runs the waiting step of highest rank. Schedules differ in what a rank belongs to.
//! Ranking sites rather than threads makes a hundred threads that run the same closure count as
//! one.

use super::profile::{Interest, Pause, Profile, Weight};
use super::windows::{Treatment, Windows};
use crate::explore::engine::{Choice, Pick, Strategy, Transition, View};
use crate::sched::{Action, CallSite, ThreadId};
use fastrand::Rng;

/// How one schedule gives out its ranks.
#[derive(Clone, Copy, PartialEq)]
enum Ranking {
    /// Every site is as likely to be next, however many threads wait there.
    Sites,
    /// Sites keep their ranks, except at a few random steps.
    RankedSites,
    /// Threads keep their ranks, except at a few random steps: probabilistic concurrency testing
    /// (Burckhardt, Kothari, Musuvathi and Nagarakatte, ASPLOS 2010).
    RankedThreads,
    /// Each step has a rank of its own, much as in partial order sampling (Yuan, Yang and Gu, CAV
    /// 2018).
    Steps,
    /// As `Steps`, but every order of the steps of interest is as likely: the thread for the next
    /// is drawn by how many it has left. This is the selectively uniform random walk (Zhao, Wolff,
    /// Mathur and Roychoudhury, ASPLOS 2025).
    Uniform,
    /// Threads keep their ranks, but one is held up at one step for as long as any other can run.
    PausedThread,
    /// As `PausedThread`, but every thread is held up at that site. Else one of a crowd would close
    /// the window that another has left open.
    PausedSite,
}

/// Schedules take these in turn, so that none waits long for its first try.
const RANKINGS: [Ranking; 8] = [
    Ranking::Sites,
    Ranking::PausedThread,
    Ranking::RankedSites,
    Ranking::Uniform,
    Ranking::PausedSite,
    Ranking::RankedThreads,
    Ranking::PausedThread,
    Ranking::Steps,
];

/// So many of the first schedules alternate between `PausedSite` and the rest. A program has few
/// sites, so that ranking finds what it can within a few tries.
const OPENING: usize = 16;

impl Ranking {
    fn of(serial: usize) -> Self {
        match serial {
            OPENING.. => RANKINGS[serial % RANKINGS.len()],
            _ if serial.is_multiple_of(2) => Self::PausedSite,
            _ => RANKINGS[serial / 2 % RANKINGS.len()],
        }
    }
}

/// The strategy of one random schedule.
pub(crate) struct Sampler {
    rng: Rng,
    ranking: Ranking,
    /// The steps after which whatever ran drops below everything else.
    demotions: Vec<usize>,
    /// The rank that the latest demotion gave. It falls with each.
    floor: u32,
    /// The sites that threads have waited at so far.
    sites: Vec<SiteRank>,
    threads: Vec<ThreadRank>,
    poll_limit: u32,
    rotation: Option<RotateAt>,
    /// The suspended threads with their ranks. It is only kept to save an allocation at each
    /// choice.
    order: Vec<(u64, ThreadId)>,
    /// How many steps there have been of the kinds that the profile counts.
    steps: usize,
    interest: Option<Interest>,
    /// The thread that is to make the next step of interest.
    intended: Option<ThreadId>,
    pause: Option<Pause>,
    /// Whether the thread that is to be held up runs ahead of the others until then.
    pauses_early: bool,
    /// What is done just after a step. `None` treats a point after a step as any other.
    windows: Option<Windows>,
    /// The chance of a mishap wherever one may happen. It is drawn at the first.
    mishap_chance: Option<f32>,
}

/// When to give way to rotation.
#[derive(Clone, Copy)]
enum RotateAt {
    /// This many transitions have been taken.
    Transition(usize),
    /// This many threads have reached a loop, however much they had to do first.
    Looping(usize),
}

struct SiteRank {
    site: CallSite,
    rank: u32,
}

#[derive(Clone, Copy)]
struct ThreadRank {
    rank: u32,
    /// The index of the site where the thread waits. `None` until that has been looked up.
    site: Option<usize>,
    /// Whether the thread is being held up just after a step.
    is_held: bool,
}

/// The chances of a mishap that a schedule draws from. A thread has one mishap at most. At even
/// odds nearly every schedule would use it up at once.
const MISHAP_CHANCES: [f32; 4] = [0.0, 1.0 / 16.0, 1.0 / 4.0, 1.0 / 2.0];

/// Fresh ranks start here, so that there is room to demote.
const FLOOR: u32 = 1 << 16;

impl Sampler {
    /// Draws the strategy of the random schedule that has `serial` others before it.
    pub(crate) fn new(rng: &mut Rng, serial: usize, profile: &Profile) -> Self {
        let mut rng = rng.fork();
        let length = profile.length();
        let ranking = Ranking::of(serial);
        // A crowd's faults are in the steps that all its threads make, so those get the first
        // tries.
        let weight = if serial >= OPENING && rng.bool() { Weight::Places } else { Weight::Steps };
        let interest = (ranking == Ranking::Uniform).then(|| profile.interest(&mut rng, weight));
        let pauses = matches!(ranking, Ranking::PausedThread | Ranking::PausedSite);
        let pause = if pauses { profile.pause(&mut rng, weight) } else { None };
        let ranking = if pauses && pause.is_none() { Ranking::Steps } else { ranking };
        let pauses_early = rng.u32(..4) > 0;
        let count = if ranking == Ranking::RankedThreads { rng.u32(1..=3) } else { rng.u32(0..=2) };
        // Faults gather at the first and last few steps, so short distances are drawn more often.
        let mut position = || {
            let reach = (length >> (rng.u32(..3) * rng.u32(..4))).max(1);
            let distance = rng.usize(..reach);
            if rng.u32(..4) == 0 { length.saturating_sub(distance + 1) } else { distance }
        };
        let demotions = (0..count).map(|_| position()).collect();
        let poll_limit =
            if rng.u32(..256) == 0 { 1000 } else { 1 << (rng.u32(..3) * rng.u32(..3)) };
        Self {
            rng,
            ranking,
            demotions,
            floor: FLOOR,
            sites: Vec::new(),
            threads: Vec::new(),
            poll_limit,
            rotation: None,
            order: Vec::new(),
            steps: 0,
            interest,
            intended: None,
            pause,
            pauses_early,
            windows: None,
            mishap_chance: None,
        }
    }

    /// Soon gives way to strict rotation, which is what thwarts a retry loop for ever.
    pub(crate) fn then_rotating(mut self) -> Self {
        self.rotation = Some(if self.rng.bool() {
            RotateAt::Transition(self.rng.usize(..8))
        } else {
            self.ranking = Ranking::RankedThreads;
            self.interest = None;
            self.pause = None;
            RotateAt::Looping(self.rng.usize(1..=3))
        });
        self
    }

    /// Decides what to do at the points just after steps, in a schedule that has those. `serial`
    /// counts those schedules.
    pub(crate) fn with_windows(mut self, serial: usize, profile: &Profile) -> Self {
        self.windows = Some(Windows::new(&mut self.rng, serial, &profile.window_sites()));
        // A thread that is held up before its step as well would seldom be the first in its window.
        if self.pause.take().is_some() {
            self.ranking = Ranking::RankedThreads;
        }
        self
    }

    pub(crate) fn without_mishaps(mut self) -> Self {
        self.mishap_chance = Some(0.0);
        self
    }

    /// What to do with the thread that ran last, if it has just made a step.
    fn treat_window(&mut self, view: &View<'_>) -> Option<Treatment> {
        let windows = self.windows.as_ref()?;
        let next = view.threads.pending(view.previous)?;
        (next.action == Action::After).then(|| windows.treatment(&mut self.rng, next.site))
    }

    /// The rank of `thread` for this choice. `None` if the thread is not suspended.
    fn rank(&mut self, view: &View<'_>, thread: ThreadId) -> Option<u64> {
        let ranked = &mut self.threads[thread.index()];
        if ranked.site.is_none() {
            let site = view.threads.pending(thread)?.site;
            let known = self.sites.iter().position(|known| known.site == site);
            ranked.site = Some(known.unwrap_or_else(|| {
                self.sites.push(SiteRank { site, rank: self.rng.u32(FLOOR..) });
                self.sites.len() - 1
            }));
        }
        if ranked.is_held {
            // Below every thread that is not, and in a random order among those that are.
            return Some(u64::from(ranked.rank / FLOOR / 2));
        }
        if let Some(pause) = &self.pause {
            let is_due =
                self.ranking == Ranking::PausedSite || (pause.thread == thread && pause.skips == 0);
            if is_due && pause.site == self.sites[ranked.site?].site {
                return Some(0);
            } else if self.pauses_early && pause.thread == thread {
                return Some(u64::MAX);
            }
        }
        let by_site = matches!(self.ranking, Ranking::Sites | Ranking::RankedSites);
        let site = if by_site { self.sites[ranked.site?].rank } else { 0 };
        let is_held_back = self.interest.as_ref().is_some_and(|interest| {
            self.intended.is_some_and(|intended| intended != thread)
                && ranked.site.is_some_and(|site| interest.sites.contains(&self.sites[site].site))
        });
        // The site's rank counts for more than the thread's.
        let site = if self.interest.is_some() { u32::from(!is_held_back) } else { site };
        Some(u64::from(site) << 32 | u64::from(ranked.rank))
    }

    /// Draws the thread that is to make the next step of interest, by how many it has left.
    /// A thread that has yet to be spawned adds its weight to the one that will lead to it.
    fn draw_intended(&mut self, view: &View<'_>) -> Option<ThreadId> {
        let Interest { left, parents, .. } = self.interest.as_ref()?;
        let mut ticket = self.rng.u32(..left.iter().sum::<u32>().max(1));
        let mut thread = left.iter().position(|&weight| {
            let wins = ticket < weight;
            ticket = ticket.saturating_sub(weight);
            wins
        })?;
        while thread >= view.threads.count() as usize {
            thread = parents[thread].index();
        }
        Some(ThreadId(thread as u32))
    }

    /// The choice of `thread`, with one of its options.
    fn pick(&mut self, view: &View<'_>, thread: ThreadId) -> Choice {
        let next = view.threads.pending(thread).expect("it can run");
        let option = if next.offers_mishaps {
            let draw = || MISHAP_CHANCES[self.rng.usize(..MISHAP_CHANCES.len())];
            let chance = *self.mishap_chance.get_or_insert_with(draw);
            if self.rng.f32() < chance { self.rng.u32(1..next.options) } else { 0 }
        } else {
            self.rng.u32(..next.options)
        };
        Choice::Thread(Pick { option, ..thread.into() })
    }
}

impl Strategy for Sampler {
    fn choose(&mut self, view: &View<'_>) -> Choice {
        let count = view.threads.count();
        if self.rotation.is_some_and(|cue| match cue {
            RotateAt::Transition(count) => count == view.transitions,
            RotateAt::Looping(threads) => {
                view.threads.all().filter(|&thread| view.is_polling(thread)).count() >= threads
            }
        }) {
            return Choice::Rotate(self.rng.u64(..1 << 17));
        }
        let has_spawned = self.threads.len() < count as usize;
        if has_spawned || self.intended.is_none_or(|thread| view.threads.pending(thread).is_none())
        {
            self.intended = self.draw_intended(view);
        }
        self.threads.resize_with(count as usize, || ThreadRank {
            rank: self.rng.u32(FLOOR..),
            site: None,
            is_held: false,
        });
        match self.treat_window(view) {
            Some(Treatment::Skip) => return Choice::Thread(view.previous.into()),
            Some(Treatment::Hold) => self.threads[view.previous.index()].is_held = true,
            Some(Treatment::Rank) | None => {}
        }
        self.order.clear();
        for thread in view.threads.all() {
            if let Some(rank) = self.rank(view, thread) {
                self.order.push((rank, thread));
            }
        }
        // Guards cost more than ranks, and the first thread can usually run.
        match self.order.iter().max() {
            Some(&(_, best)) if view.may_run(best) => return self.pick(view, best),
            _ => self.order.sort_unstable(),
        }
        let mut others = self.order.iter().rev().skip(1).map(|&(_, thread)| thread);
        let next = others.find(|&thread| view.may_run(thread));
        next.map_or(Choice::Nobody, |thread| self.pick(view, thread))
    }

    fn took(&mut self, transition: &Transition) {
        let ranked = &mut self.threads[transition.thread.index()];
        ranked.is_held = false;
        // A thread that goes straight through a window is not ranked.
        let Some(site) = ranked.site.take() else { return };
        if transition.action == Action::After {
            if !matches!(self.ranking, Ranking::RankedSites | Ranking::RankedThreads) {
                ranked.rank = self.rng.u32(FLOOR..);
            }
            return;
        }
        let demoted = self.demotions.contains(&self.steps).then(|| {
            self.floor -= 1;
            self.floor
        });
        self.steps += usize::from(transition.action != Action::Edge || self.windows.is_none());
        match self.ranking {
            Ranking::Sites => {
                for site in &mut self.sites {
                    site.rank = self.rng.u32(FLOOR..);
                }
                // Half the time the same thread stays ahead of those at its next site.
                if self.rng.bool() {
                    ranked.rank = self.rng.u32(FLOOR..);
                }
            }
            Ranking::RankedSites => {
                self.sites[site].rank = demoted.unwrap_or(self.sites[site].rank)
            }
            Ranking::RankedThreads => ranked.rank = demoted.unwrap_or(ranked.rank),
            // Once nothing else can run, the pause is over.
            Ranking::PausedSite => _ = self.pause.take_if(|pause| pause.site == transition.site),
            Ranking::PausedThread => {
                let is_there = |pause: &&mut Pause| {
                    pause.thread == transition.thread && pause.site == transition.site
                };
                match self.pause.as_mut().filter(is_there) {
                    Some(Pause { skips: 0, .. }) => self.pause = None,
                    Some(pause) => pause.skips -= 1,
                    None => {}
                }
            }
            Ranking::Steps | Ranking::Uniform => ranked.rank = self.rng.u32(FLOOR..),
        }
        if let Some(interest) = &mut self.interest
            && interest.sites.contains(&transition.site)
        {
            if let Some(left) = interest.left.get_mut(transition.thread.index()) {
                *left = left.saturating_sub(1);
            }
            self.intended = None;
        }
    }

    fn poll_limit(&self) -> u32 {
        self.poll_limit
    }

    fn seed(&self) -> u32 {
        self.rng.clone().u32(..)
    }
}
