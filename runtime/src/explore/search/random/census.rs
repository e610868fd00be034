//! The places where the threads of an instrumented scenario meet, going by earlier runs.
//!
//! A real runtime makes a thousand steps in a schedule. Switching threads before a step only
//! matters if another thread uses the same object, and one of the two writes it.

use crate::explore::engine::Run;
use crate::sched::{Access, Action, CallSite, Code, ObjectId, ThreadId};
use std::collections::{BTreeMap, BTreeSet};

/// Stands for the code that makes a step.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Place(u32);

impl Place {
    pub(super) fn new(code: Option<Code>, site: CallSite, action: Action) -> Self {
        let of_site = || site.line() << 14 ^ site.column() << 5 ^ action as u32;
        Self(code.map_or_else(of_site, |code| code.stack))
    }
}

/// A place where threads meet.
#[derive(Clone, Copy, Default)]
pub(super) struct Meeting {
    /// How many places were known before this one. Drawing by this order, and not by that of the
    /// places' hashes, lets a seed give the same schedules when an unrelated edit has moved the
    /// code.
    pub(super) number: usize,
    /// The most steps that one run has made there.
    pub(super) visits: u32,
    /// Whether a call of the code under test starts there, or the place is a resource's or a
    /// stand-in's.
    pub(super) is_near_user: bool,
    /// Whether the place is the point just after a step, which only some schedules have.
    pub(super) is_after: bool,
}

/// What earlier runs have shown of where threads meet.
#[derive(Clone, Default)]
pub(super) struct Census {
    pub(super) meetings: BTreeMap<Place, Meeting>,
    /// For each object that threads have shared in the latest run, the places where it was used.
    pub(super) objects: Vec<BTreeSet<Place>>,
}

/// How one run has used an object.
#[derive(Clone, Copy, Default)]
struct ObjectUse {
    first_user: Option<ThreadId>,
    is_shared: bool,
    is_written: bool,
}

impl Census {
    pub(super) fn learn(&mut self, run: &Run) {
        let mut uses: Vec<ObjectUse> = Vec::new();
        for transition in &run.transitions {
            for &(object, access) in &transition.footprint.0 {
                uses.resize(uses.len().max(object.index() + 1), ObjectUse::default());
                let usage = &mut uses[object.index()];
                usage.is_shared |=
                    *usage.first_user.get_or_insert(transition.thread) != transition.thread;
                usage.is_written |= access != Access::Read;
            }
        }
        let is_contended = |object: &ObjectId| {
            let usage = uses[object.index()];
            usage.is_shared && usage.is_written && !object.is_built_in()
        };

        let mut visits = BTreeMap::<Place, u32>::new();
        let mut objects = BTreeMap::<ObjectId, BTreeSet<Place>>::new();
        for transition in &run.transitions {
            let object =
                transition.footprint.0.iter().map(|(object, _)| *object).find(is_contended);
            // A spawn, a yield or a reading of the clock concerns the others without an object.
            let concerns_others =
                matches!(transition.action, Action::Edge | Action::Yield | Action::Clock);
            if object.is_none() && transition.code.is_some() && !concerns_others {
                continue;
            }
            let place = Place::new(transition.code, transition.site, transition.action);
            let count = visits.entry(place).or_default();
            *count += 1;
            let number = self.meetings.len();
            let meeting =
                self.meetings.entry(place).or_insert(Meeting { number, ..Meeting::default() });
            meeting.visits = meeting.visits.max(*count);
            meeting.is_near_user |= transition.code.is_none_or(|code| code.starts_call);
            meeting.is_after = transition.action == Action::After;
            if let Some(object) = object {
                objects.entry(object).or_default().insert(place);
            }
        }
        self.objects = objects.into_values().collect();
    }
}
