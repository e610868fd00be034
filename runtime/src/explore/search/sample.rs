//! Random schedules, for scenarios that are too large to cover.
//!
//! Each style runs the waiting step of highest rank. They differ in what a rank belongs to. Ranking
//! sites rather than threads makes a hundred threads that run the same closure count as one.

use crate::explore::engine::{Choice, Strategy, Transition, View};
use crate::sched::{CallSite, ThreadId};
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
}

pub(super) struct Sampler {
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
    steps: usize,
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
}

/// Fresh ranks start here, so that there is room to demote.
const FLOOR: u32 = 1 << 16;

impl Sampler {
    /// `length` is the number of steps that a schedule is expected to have.
    pub(super) fn new(rng: &mut Rng, length: usize) -> Self {
        let mut rng = rng.fork();
        let style =
            [Style::Sites, Style::RankedSites, Style::RankedThreads, Style::Steps][rng.usize(..4)];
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
        }
    }

    /// Soon gives way to strict rotation, which is what thwarts a retry loop for ever.
    pub(super) fn then_rotating(mut self) -> Self {
        self.rotation = Some(if self.rng.bool() {
            RotateAt::Step(self.rng.usize(..8))
        } else {
            self.style = Style::RankedThreads;
            RotateAt::Looping(self.rng.usize(1..=3))
        });
        self
    }

    fn rank(&mut self, view: &View<'_>, thread: ThreadId) -> Option<u64> {
        let ranked = &mut self.threads[thread.index()];
        if ranked.site.is_none() {
            let site = view.engine.pending(thread)?.site;
            ranked.site = Some(
                self.sites.iter().position(|(known, _)| *known == site).unwrap_or_else(|| {
                    self.sites.push((site, self.rng.u32(FLOOR..)));
                    self.sites.len() - 1
                }),
            );
        }
        let by_site = matches!(self.style, Style::Sites | Style::RankedSites);
        let site = if by_site { self.sites[ranked.site?].1 } else { 0 };
        Some(u64::from(site) << 32 | u64::from(ranked.rank))
    }
}

impl Strategy for Sampler {
    fn choose(&mut self, view: &View<'_>) -> Choice {
        let count = view.engine.thread_count();
        if self.rotation.is_some_and(|cue| match cue {
            RotateAt::Step(step) => step == view.steps,
            RotateAt::Looping(threads) => {
                view.engine.threads().filter(|&thread| view.is_polling(thread)).count() >= threads
            }
        }) {
            return Choice::Rotate(self.rng.u64(..1 << 17));
        }
        self.steps = view.steps;
        self.threads
            .resize_with(count as usize, || Ranked { rank: self.rng.u32(FLOOR..), site: None });
        self.order.clear();
        for thread in view.engine.threads() {
            if let Some(rank) = self.rank(view, thread) {
                self.order.push((rank, thread));
            }
        }
        // Guards cost more than ranks, and the first thread can usually run.
        match self.order.iter().max() {
            Some(&(_, best)) if view.may_run(best) => return Choice::Thread(best),
            _ => self.order.sort_unstable(),
        }
        let mut others = self.order.iter().rev().skip(1).map(|&(_, thread)| thread);
        others.find(|&thread| view.may_run(thread)).map_or(Choice::Nobody, Choice::Thread)
    }

    fn took(&mut self, step: &Transition) {
        let ranked = &mut self.threads[step.thread.index()];
        let site = ranked.site.take().expect("it was ranked");
        let demoted = self.demotions.contains(&self.steps).then(|| {
            self.floor -= 1;
            self.floor
        });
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
            Style::Steps => ranked.rank = self.rng.u32(FLOOR..),
        }
    }

    fn poll_limit(&self) -> u32 {
        self.poll_limit
    }
}
