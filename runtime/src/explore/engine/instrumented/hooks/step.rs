//! Passes a point for a hook.

use super::crash::{OVERFLOW, crash};
use super::state::{STACK, STATE};
use crate::explore::engine::baton::execution;
use crate::explore::engine::instrumented::journal::{Phase, Position, WAITS, WAKES};
use crate::explore::engine::instrumented::places::{self, Caller};
use crate::sched::{self, Access, Action, Code, ObjectId, Point, Rules, Scheduler};
use std::cell::RefCell;
use std::panic::Location;
use std::time::Instant;

/// Each stack has this much room beyond what was asked for, in which the engine runs and draws.
pub(super) const STACK_RESERVE: usize = 1 << 19;

/// A step counts as a spin once it has found the same value this often.
const REPEATS: u8 = 2;

/// What the calling thread has done lately.
struct Recent {
    /// The latest call from the code under test, and the stack of its first step.
    call: Option<(usize, u32)>,
    /// A small cache of the steps since its last wait. Forgetting one only delays a rest.
    findings: [Finding; 61],
}

#[derive(Clone, Copy)]
struct Finding {
    /// The step's stack and address.
    key: u64,
    value: u64,
    times: u8,
}

const NO_FINDINGS: [Finding; 61] = [Finding { key: 0, value: 0, times: 0 }; 61];

thread_local! {
    static RECENT: RefCell<Recent> =
        const { RefCell::new(Recent { call: None, findings: NO_FINDINGS }) };
}

fn with_finding<R>(key: u64, f: impl FnOnce(&mut Finding) -> R) -> R {
    RECENT.with_borrow_mut(|recent| f(&mut recent.findings[key as usize % NO_FINDINGS.len()]))
}

/// One hooked call of the baton's holder. All that is done with it must be done as engine code.
pub(super) struct Step {
    code: Code,
    key: u64,
    object: Option<ObjectId>,
    access: Access,
    /// Only if the schedule is being drawn.
    pub(super) position: Option<Position>,
}

/// How a wait has ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum WaitEnd {
    Ready,
    TimedOut,
}

pub(super) fn scheduler() -> &'static dyn Scheduler {
    sched::current().expect("a scenario's thread")
}

/// Reports an overflow before the engine's own frames cause it, in the middle of the engine's work.
#[inline]
pub(super) fn check_stack() {
    if STACK.get().is_some_and(|stack| places::frame_address() < stack.bottom + STACK_RESERVE) {
        crash(OVERFLOW);
    }
}

impl Step {
    /// A step that touches nothing in memory.
    #[inline(always)]
    pub(super) fn plain() -> Self {
        Self::new(None, Access::Read)
    }

    #[inline(always)]
    pub(super) fn on(address: usize, access: Access) -> Self {
        Self::new(Some(address), access)
    }

    fn new(address: Option<usize>, access: Access) -> Self {
        check_stack();
        let top = STACK.get().map_or(0, |stack| stack.top);
        let Caller { stack, call } = places::caller(top);
        let key = u64::from(stack) << 32 ^ address.unwrap_or(0) as u64;
        let is_repeat = with_finding(key, |known| known.key == key && known.times >= REPEATS);
        let starts_call = call.is_some_and(|call| {
            RECENT.with_borrow_mut(|recent| {
                let is_new =
                    recent.call.is_none_or(|(known, first)| known != call || first == stack);
                if is_new {
                    recent.call = Some((call, stack));
                }
                is_new
            })
        });

        let mut state = STATE.lock();
        let new_object = || execution(|execution| execution.new_object());
        let object =
            address.map(|address| *state.objects.entry(address).or_insert_with(new_object));
        let position = state.journal.as_mut().map(|journal| {
            let position = journal.locate(top);
            execution(|execution| journal.arrive(execution, &position));
            position
        });
        Self { code: Code { stack, starts_call, is_repeat }, key, object, access, position }
    }

    fn point(&self, action: Action) -> Point<'_> {
        Point {
            objects: self.object.as_slice(),
            access: self.access,
            code: Some(self.code),
            ..Point::new(action, Location::caller())
        }
    }

    /// Lets other threads run before the step is taken.
    pub(super) fn pass(&self, action: Action) {
        scheduler().pause(&self.point(action));
        self.draw(Phase::Passes, None);
    }

    /// Lets other threads run between the step and what follows it. That may be one of std's
    /// precompiled functions, whose atomics no hook sees, or a plain access to shared memory.
    pub(super) fn pass_after(&self) {
        if sched::has_rule(Rules::AFTER) {
            let code = Code { stack: !self.code.stack, is_repeat: false, ..self.code };
            scheduler().pause(&Point { code: Some(code), ..self.point(Action::After) });
        }
    }

    /// Records what the step has found, to notice a thread that spins.
    pub(super) fn found(&self, value: u64) {
        with_finding(self.key, |known| {
            let is_same = known.key == self.key && known.value == value;
            let times = if is_same { known.times.saturating_add(1) } else { 1 };
            *known = Finding { key: self.key, value, times };
        });
    }

    /// Suspends the thread until `is_ready`, which other threads call, or until `deadline`.
    pub(super) fn wait(&self, is_ready: &dyn Fn() -> bool, deadline: Option<Instant>) -> WaitEnd {
        let scheduler = scheduler();
        // A loop of waits that take no time is one that spins.
        let is_due = deadline.is_some_and(|deadline| deadline <= scheduler.now());
        let action = if is_due { Action::Yield } else { Action::Wake };
        if !is_due {
            self.draw(Phase::Sleeps, Some(WAITS));
        }
        scheduler.pause(&Point { enabled: is_ready, deadline, ..self.point(action) });
        if !is_due {
            RECENT.with_borrow_mut(|recent| recent.findings = NO_FINDINGS);
        }
        match deadline.filter(|_| !is_ready()) {
            None => {
                if !is_due {
                    self.draw(Phase::Wakes, Some(WAKES));
                }
                WaitEnd::Ready
            }
            Some(deadline) => {
                scheduler.time_out(deadline);
                if self.position.is_some() && !is_due {
                    let time = scheduler.now() - scheduler.start();
                    self.draw(Phase::Wakes, Some(&format!("waits until start + {time:.3?}")));
                }
                WaitEnd::TimedOut
            }
        }
    }

    /// Suspends the thread until another has ended. That cannot time out.
    pub(super) fn join(&self, has_ended: &dyn Fn() -> bool) {
        scheduler().pause(&Point { free: has_ended, ..self.point(Action::Join) });
    }

    pub(super) fn note(&self, text: impl FnOnce() -> String) {
        if self.position.is_some() {
            execution(|execution| execution.note(&text()));
        }
    }

    fn draw(&self, phase: Phase, note: Option<&str>) {
        let Some(position) = &self.position else { return };
        let mut state = STATE.lock();
        let journal = state.journal.as_mut().expect("a position comes from the journal");
        let touched = self.object.map(|object| (object, self.access));
        execution(|execution| {
            if journal.step(execution, position, touched, phase)
                && let Some(note) = note
            {
                execution.note(note);
            }
        });
    }
}
