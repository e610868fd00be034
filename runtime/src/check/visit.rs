//! A thread's approach to a block: what must be checked before it may block on a lock.

use super::context::{self, Holding};
use super::contract::Role;
use super::monitor::any_marked;
use super::report::{self, Actor, Violation};
use super::vigil::GRACE;
use super::{Contract, Monitor, Site, State, order};
use crate::sched::{self, Access, Action, Point};
use smallvec::SmallVec;
use std::cell::RefCell;
use std::sync::Arc;
use std::time::Instant;

pub(crate) type Monitors = SmallVec<[Arc<Monitor>; 2]>;

#[derive(Clone, Copy)]
pub(crate) struct Intent {
    pub(crate) site: Site,
    /// Whether the block has a guard.
    pub(crate) waits: bool,
    /// Whether the block keeps other threads out while it runs.
    pub(crate) exclusive: bool,
    pub(crate) access: Access,
}

/// While this lives, the calling thread counts as inside a block on its resources.
pub struct Visit {
    pub(super) monitors: Monitors,
    pub(crate) site: Site,
    /// Contracts that a step found ended. What their clauses captured may enter a block as it is
    /// dropped, so that waits until this one is over.
    pub(super) ended: RefCell<Vec<Arc<Contract>>>,
    /// A visit belongs to its thread's context.
    not_send: std::marker::PhantomData<*const ()>,
}

impl Visit {
    /// `free` and `useful` tell the explorer when to go on (see [`Point`]). `None` is a
    /// deadlock of a thread that is unwinding, which can neither panic nor have the state.
    #[track_caller]
    pub(crate) fn begin(
        monitors: Monitors,
        intent: Intent,
        free: &dyn Fn() -> bool,
        useful: &dyn Fn() -> bool,
    ) -> Option<Self> {
        let Intent { site, exclusive, access, .. } = intent;
        for monitor in &monitors {
            sched::admit(monitor.object.as_ref(), monitor.name, site);
        }
        if monitors.len() > 1 || context::with(|context| !context.held.is_empty()) {
            check_nesting(&monitors, intent)?;
            if !avoids_deadlock(&monitors, free) {
                return None;
            }
        }
        repeat_failure(&monitors);
        if sched::exploring() {
            let objects = &objects(&monitors);
            sched::switch(&Point {
                objects,
                access,
                free,
                useful,
                ..Point::new(Action::Block, site)
            });
        }
        Some(Self::hold(monitors, site, exclusive))
    }

    pub(super) fn hold(monitors: Monitors, site: Site, exclusive: bool) -> Self {
        context::with(|context| {
            for monitor in &monitors {
                context.held.push(Holding {
                    monitor: Arc::clone(monitor),
                    site,
                    exclusive,
                    inherited: false,
                });
            }
        });
        Self { monitors, site, ended: RefCell::default(), not_send: std::marker::PhantomData }
    }

    /// To be called with the states in hand before a guard is tested, since no step may follow.
    #[track_caller]
    pub(crate) fn arrive(&self, states: &[&dyn State]) {
        for (monitor, state) in self.monitors.iter().zip(states) {
            monitor.catch_up(*state, self.site);
        }
        repeat_failure(&self.monitors);
    }

    /// To be called with the states in which a wait has timed out.
    pub(crate) fn time_out(&self, states: &[&dyn State]) {
        let version = self.monitors.iter().map(|monitor| monitor.log.lock().writes).sum();
        for contract in context::with(|context| context.contracts.clone()) {
            if contract.own_role(&self.monitors) == Some(Role::Own)
                && let Some(mut clauses) = contract.clauses()
            {
                contract.on_targets(&self.monitors, states, |states| {
                    clauses.effect.timeout(states, self.site, version)
                });
            }
        }
    }

    pub(crate) fn objects(&self) -> SmallVec<[u32; 2]> {
        objects(&self.monitors)
    }

    #[track_caller]
    pub(crate) fn raise(&self, violation: Violation) {
        violation.raise(&self.monitors);
    }
}

impl Drop for Visit {
    fn drop(&mut self) {
        context::with(|context| self.monitors.iter().for_each(|monitor| context.release(monitor)));
    }
}

pub(super) fn objects(monitors: &[Arc<Monitor>]) -> SmallVec<[u32; 2]> {
    monitors.iter().map(|monitor| monitor.index()).collect()
}

/// Panics with the report that one of the resources was marked with, if any was.
#[track_caller]
pub(super) fn repeat_failure(monitors: &[Arc<Monitor>]) {
    if let Some(report) = monitors.iter().find_map(|monitor| monitor.failure()) {
        Violation::repeat(report).raise(monitors);
    }
}

/// A thread that is unwinding goes on after a violation, and may close the very cycle that was
/// reported. Once a marked resource has been free it cannot: whoever takes it next panics.
fn avoids_deadlock(monitors: &[Arc<Monitor>], free: &dyn Fn() -> bool) -> bool {
    if !any_marked(monitors) || !std::thread::panicking() || sched::exploring() {
        return true;
    }
    let start = Instant::now();
    while !free() {
        if start.elapsed() > GRACE {
            return false;
        }
        std::thread::yield_now();
    }
    true
}

#[track_caller]
fn check_nesting(monitors: &[Arc<Monitor>], Intent { site, waits, .. }: Intent) -> Option<()> {
    let held = context::with(|context| context.held.clone());
    let everything = || held.iter().map(|held| &held.monitor).chain(monitors);
    let again = held.iter().find(|held| monitors.iter().any(|m| Arc::ptr_eq(m, &held.monitor)));
    if let Some(outer) = again {
        let summary =
            format!("a block enters the `{}` that its thread already holds", outer.monitor.name);
        Violation::new(report::DEADLOCK, summary)
            .row("block", Actor::current(site))
            .row("inside", outer.site)
            .row("help", "pass the state that the outer block has to the code that needs it")
            .raise(everything());
        return None;
    }
    if let Some(outer) = held.last().filter(|_| waits) {
        let summary = format!("a block waits while its thread holds a `{}`", outer.monitor.name);
        Violation::new(report::NESTED_WAIT, summary)
            .row("block", Actor::current(site))
            .row("inside", outer.site)
            .row("help", "wait outside the outer block, or for both resources at once:\nwith_await!((a, b), |a, b| guard, |a, b| body)")
            .raise(everything());
    } else if let Err(violation) = order::nest(&held, monitors, site) {
        violation.raise(everything());
    }
    Some(())
}
