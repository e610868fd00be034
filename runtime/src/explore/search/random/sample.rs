//! Random schedules, for scenarios that are too large to cover.
//!
//! Each style runs the waiting step of highest rank. They differ in what a rank belongs to. Ranking
//! sites rather than threads makes a hundred threads that run the same closure count as one.

use super::profile::{Interest, Pause, Profile, Weight};
use super::windows::{Treatment, Windows};
use crate::explore::engine::{Choice, Pick, Strategy, Transition, View};
use crate::sched::{Action, CallSite, ThreadId};
use fastrand::Rng;

#[derive(Clone, Copy, PartialEq)]
enum Style {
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
    /// As `Steps`, but every order of the steps of interest is as likely: the thread for the next is
    /// drawn by how many it has left. This is the selectively uniform random walk (Zhao, Wolff,
    /// Mathur and Roychoudhury, ASPLOS 2025).
    Uniform,
    /// Threads keep their ranks, but one is held up at one step for as long as any other can run.
    PausedThread,
    /// The same, but every thread is held up there. Else one of a crowd would close the window that
    /// another has left open.
    PausedSite,
}

/// Schedules take these in turn, so that none waits long for its first try.
const STYLES: [Style; 8] = [
    Style::Sites,
    Style::PausedThread,
    Style::RankedSites,
    Style::Uniform,
    Style::PausedSite,
    Style::RankedThreads,
    Style::PausedThread,
    Style::Steps,
];

/// So many of the first schedules alternate between `PausedSite` and the rest. A program has few
/// sites, so that style finds what it can within a few tries.
const OPENING: usize = 16;

impl Style {
    fn of(serial: usize) -> Self {
        match serial {
            OPENING.. => STYLES[serial % STYLES.len()],
            _ if serial.is_multiple_of(2) => Self::PausedSite,
            _ => STYLES[serial / 2 % STYLES.len()],
        }
    }
}

pub(crate) struct Sampler {
    rng: Rng,
    style: Style,
    /// The steps after which whatever ran drops below everything else.
    demotions: Vec<usize>,
    floor: u32,
    sites: Vec<(CallSite, u32)>,
    threads: Vec<Ranked>,
    poll_limit: u32,
    rotation: Option<RotateAt>,
    order: Vec<(u64, ThreadId)>,
    /// How many steps there have been of the kinds that the profile counts.
    steps: usize,
    interest: Option<Interest>,
    /// The thread that is to make the next step of interest.
    intended: Option<ThreadId>,
    pause: Option<Pause>,
    /// Whether the thread that is to be held up runs ahead of the others until then.
    pauses_early: bool,
    /// `None` treats a point after a step as any other.
    windows: Option<Windows>,
    /// The chance of a mishap wherever one may happen. It is drawn at the first.
    mishap_chance: Option<f32>,
}

/// When to give way to rotation.
#[derive(Clone, Copy)]
enum RotateAt {
    Step(usize),
    /// This many threads have reached a loop, however much they had to do first.
    Looping(usize),
}

#[derive(Clone, Copy)]
struct Ranked {
    rank: u32,
    /// The index of the site where it waits. `None` until that has been looked up.
    site: Option<usize>,
    /// Whether it is being held up just after a step.
    is_held: bool,
}

/// A thread has one mishap at most. At even odds nearly every schedule would use it up at once.
const MISHAP_CHANCES: [f32; 4] = [0.0, 1.0 / 16.0, 1.0 / 4.0, 1.0 / 2.0];

/// Fresh ranks start here, so that there is room to demote.
const FLOOR: u32 = 1 << 16;

impl Sampler {
    /// `serial` counts the schedules.
    pub(crate) fn new(rng: &mut Rng, serial: usize, profile: &Profile) -> Self {
        let (mut rng, length, style) = (rng.fork(), profile.length(), Style::of(serial));
        // A crowd's faults are in the steps that all its threads make, so those get the first tries.
        let weight = if serial >= OPENING && rng.bool() { Weight::Places } else { Weight::Steps };
        let interest = (style == Style::Uniform).then(|| profile.interest(&mut rng, weight));
        let pauses = matches!(style, Style::PausedThread | Style::PausedSite);
        let pause = if pauses { profile.pause(&mut rng, weight) } else { None };
        let style = if pauses && pause.is_none() { Style::Steps } else { style };
        let pauses_early = rng.u32(..4) > 0;
        let count = if style == Style::RankedThreads { rng.u32(1..=3) } else { rng.u32(0..=2) };
        // Faults gather at the first and last few steps, so short distances are drawn more often.
        let mut position = || {
            let reach = (length >> (rng.u32(..3) * rng.u32(..4))).max(1);
            let distance = rng.usize(..reach);
            if rng.u32(..4) == 0 { length.saturating_sub(distance + 1) } else { distance }
        };
        let demotions = (0..count).map(|_| position()).collect();
        let poll_limit =
            if rng.u32(..256) == 0 { 1000 } else { 1 << (rng.u32(..3) * rng.u32(..3)) };
        let (sites, threads, order) = Default::default();
        Self {
            rng,
            style,
            demotions,
            floor: FLOOR,
            sites,
            threads,
            poll_limit,
            rotation: None,
            order,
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
            RotateAt::Step(self.rng.usize(..8))
        } else {
            (self.style, self.interest, self.pause) = (Style::RankedThreads, None, None);
            RotateAt::Looping(self.rng.usize(1..=3))
        });
        self
    }

    /// For a schedule that has points just after its steps. `serial` counts those schedules.
    pub(crate) fn with_windows(mut self, serial: usize, profile: &Profile) -> Self {
        self.windows = Some(Windows::new(&mut self.rng, serial, &profile.window_sites()));
        // A thread that is held up before its step as well would seldom be the first in its window.
        if self.pause.take().is_some() {
            self.style = Style::RankedThreads;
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

    fn rank(&mut self, view: &View<'_>, thread: ThreadId) -> Option<u64> {
        let ranked = &mut self.threads[thread.index()];
        if ranked.site.is_none() {
            let site = view.threads.pending(thread)?.site;
            ranked.site = Some(
                self.sites.iter().position(|(known, _)| *known == site).unwrap_or_else(|| {
                    self.sites.push((site, self.rng.u32(FLOOR..)));
                    self.sites.len() - 1
                }),
            );
        }
        if ranked.is_held {
            // Below every thread that is not, and in a random order among those that are.
            return Some(u64::from(ranked.rank / FLOOR / 2));
        }
        if let Some(pause) = &self.pause {
            let is_due =
                self.style == Style::PausedSite || (pause.thread, pause.skips) == (thread, 0);
            if is_due && pause.site == self.sites[ranked.site?].0 {
                return Some(0);
            } else if self.pauses_early && pause.thread == thread {
                return Some(u64::MAX);
            }
        }
        let by_site = matches!(self.style, Style::Sites | Style::RankedSites);
        let site = if by_site { self.sites[ranked.site?].1 } else { 0 };
        let is_held_back = self.interest.as_ref().is_some_and(|interest| {
            self.intended.is_some_and(|intended| intended != thread)
                && ranked.site.is_some_and(|site| interest.sites.contains(&self.sites[site].0))
        });
        let site = if self.interest.is_some() { u32::from(!is_held_back) } else { site };
        Some(u64::from(site) << 32 | u64::from(ranked.rank))
    }

    /// A thread that has yet to be spawned adds its weight to the one that will lead to it.
    fn intend(&mut self, view: &View<'_>) -> Option<ThreadId> {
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

    fn step(&mut self, view: &View<'_>, thread: ThreadId) -> Choice {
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
            RotateAt::Step(step) => step == view.transitions,
            RotateAt::Looping(threads) => {
                view.threads.all().filter(|&thread| view.is_polling(thread)).count() >= threads
            }
        }) {
            return Choice::Rotate(self.rng.u64(..1 << 17));
        }
        let has_spawned = self.threads.len() < count as usize;
        if has_spawned || self.intended.is_none_or(|thread| view.threads.pending(thread).is_none())
        {
            self.intended = self.intend(view);
        }
        self.threads.resize_with(count as usize, || Ranked {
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
            Some(&(_, best)) if view.may_run(best) => return self.step(view, best),
            _ => self.order.sort_unstable(),
        }
        let mut others = self.order.iter().rev().skip(1).map(|&(_, thread)| thread);
        let next = others.find(|&thread| view.may_run(thread));
        next.map_or(Choice::Nobody, |thread| self.step(view, thread))
    }

    fn took(&mut self, step: &Transition) {
        let ranked = &mut self.threads[step.thread.index()];
        ranked.is_held = false;
        // A thread that goes straight through a window is not ranked.
        let Some(site) = ranked.site.take() else { return };
        if step.action == Action::After {
            if !matches!(self.style, Style::RankedSites | Style::RankedThreads) {
                ranked.rank = self.rng.u32(FLOOR..);
            }
            return;
        }
        let demoted = self.demotions.contains(&self.steps).then(|| {
            self.floor -= 1;
            self.floor
        });
        self.steps += usize::from(step.action != Action::Edge || self.windows.is_none());
        match self.style {
            Style::Sites => {
                self.sites.iter_mut().for_each(|(_, rank)| *rank = self.rng.u32(FLOOR..));
                // Half the time the same thread stays ahead of those at its next site.
                if self.rng.bool() {
                    ranked.rank = self.rng.u32(FLOOR..);
                }
            }
            Style::RankedSites => self.sites[site].1 = demoted.unwrap_or(self.sites[site].1),
            Style::RankedThreads => ranked.rank = demoted.unwrap_or(ranked.rank),
            // Once nothing else can run, the pause is over.
            Style::PausedSite => _ = self.pause.take_if(|pause| pause.site == step.site),
            Style::PausedThread => {
                let is_there =
                    |pause: &&mut Pause| (pause.thread, pause.site) == (step.thread, step.site);
                match self.pause.as_mut().filter(is_there) {
                    Some(Pause { skips: 0, .. }) => self.pause = None,
                    Some(pause) => pause.skips -= 1,
                    None => {}
                }
            }
            Style::Steps | Style::Uniform => ranked.rank = self.rng.u32(FLOOR..),
        }
        if let Some(interest) = self.interest.as_mut().filter(|i| i.sites.contains(&step.site)) {
            let left = interest.left.get_mut(step.thread.index());
            left.into_iter().for_each(|left| *left = left.saturating_sub(1));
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
