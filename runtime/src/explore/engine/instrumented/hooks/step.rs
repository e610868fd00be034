//! Turns a call of a hook into a point of the explorer, and into a row of the table.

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

/// The size of [`Recent::values`]. It is a prime, since the keys are aligned addresses.
const REMEMBERED_VALUES: usize = 61;

/// What the calling thread has done lately.
struct Recent {
    call: Option<LibraryCall>,
    /// A cache of what its steps have found since its last wait. If one is pushed out, a spin is only
    /// noticed later.
    values: [LastValue; REMEMBERED_VALUES],
}

/// A call that the code under test makes into a library. It may pass many hooks.
#[derive(Clone, Copy)]
struct LibraryCall {
    return_address: usize,
    /// The stack at the first of those hooks. If that comes again, a loop has made another call.
    first_stack: u32,
}

/// The value that one place has last found in one object, and how many times in a row.
#[derive(Clone, Copy)]
struct LastValue {
    /// The step's stack and address.
    key: u64,
    value: u64,
    times: u8,
}

const NO_VALUES: [LastValue; REMEMBERED_VALUES] =
    [LastValue { key: 0, value: 0, times: 0 }; REMEMBERED_VALUES];

thread_local! {
    static RECENT: RefCell<Recent> =
        const { RefCell::new(Recent { call: None, values: NO_VALUES }) };
}

fn with_last_value<R>(key: u64, f: impl FnOnce(&mut LastValue) -> R) -> R {
    RECENT.with_borrow_mut(|recent| f(&mut recent.values[key as usize % REMEMBERED_VALUES]))
}

/// Remembers the library call that the current hook is part of. Returns whether it is that call's first.
fn starts_library_call(return_address: usize, stack: u32) -> bool {
    RECENT.with_borrow_mut(|recent| {
        let continues = recent
            .call
            .is_some_and(|call| call.return_address == return_address && call.first_stack != stack);
        if !continues {
            recent.call = Some(LibraryCall { return_address, first_stack: stack });
        }
        !continues
    })
}

/// One call of a hook, by the baton's holder. It must only be made and used after
/// [`enter_engine`](super::state::enter_engine).
pub(super) struct HookCall {
    code: Code,
    /// See [`LastValue::key`].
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

/// Reports an overflow once the scenario has reached into the reserve. Otherwise the engine's own frames
/// might cause the fault, in the middle of the engine's work.
#[inline]
pub(super) fn check_stack() {
    let Some(stack) = STACK.get() else { return };
    // A frame further down is no overflow: it is on the stack of a coroutine.
    if (stack.bottom..stack.bottom + STACK_RESERVE).contains(&places::frame_address()) {
        crash(OVERFLOW);
    }
}

impl HookCall {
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
        let bounds = STACK.get().unwrap_or_default();
        let Caller { stack, call } = places::caller(bounds);
        let key = u64::from(stack) << 32 ^ address.unwrap_or(0) as u64;
        let is_repeat = with_last_value(key, |known| known.key == key && known.times >= REPEATS);
        let starts_call = call.is_some_and(|call| starts_library_call(call, stack));

        let mut state = STATE.lock();
        let new_object = || execution(|execution| execution.new_object());
        let object =
            address.map(|address| *state.objects.entry(address).or_insert_with(new_object));
        let position = state.journal.as_mut().map(|journal| {
            let position = journal.locate(bounds);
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
        scheduler().stop_at(&self.point(action));
        self.draw(Phase::Passes, None);
    }

    /// Lets other threads run between the step and what follows it. That may be one of std's
    /// precompiled functions, whose atomics no hook sees, or a plain access to shared memory.
    pub(super) fn pass_after(&self) {
        if sched::has_rule(Rules::AFTER) {
            let code = Code { stack: !self.code.stack, is_repeat: false, ..self.code };
            scheduler().stop_at(&Point { code: Some(code), ..self.point(Action::After) });
        }
    }

    /// Records what the step has found, to notice a thread that spins.
    pub(super) fn found(&self, value: u64) {
        with_last_value(self.key, |known| {
            let is_same = known.key == self.key && known.value == value;
            let times = if is_same { known.times.saturating_add(1) } else { 1 };
            *known = LastValue { key: self.key, value, times };
        });
    }

    /// Suspends the thread until `is_ready`, which other threads call, or until `deadline`.
    pub(super) fn wait(&self, is_ready: &dyn Fn() -> bool, deadline: Option<Instant>) -> WaitEnd {
        let scheduler = scheduler();
        // A loop of waits that take no time is one that spins.
        let is_due = deadline.is_some_and(|deadline| deadline <= scheduler.now());
        if is_due {
            return self.suspend(Action::Yield, is_ready, deadline);
        }
        self.draw(Phase::Sleeps, Some(WAITS));
        let end = self.suspend(Action::Wake, is_ready, deadline);
        RECENT.with_borrow_mut(|recent| recent.values = NO_VALUES);
        match end {
            WaitEnd::Ready => self.draw(Phase::Wakes, Some(WAKES)),
            WaitEnd::TimedOut if self.position.is_some() => {
                let time = scheduler.now() - scheduler.start();
                self.draw(Phase::Wakes, Some(&format!("waits until start + {time:.3?}")));
            }
            WaitEnd::TimedOut => {}
        }
        end
    }

    fn suspend(
        &self,
        action: Action,
        is_ready: &dyn Fn() -> bool,
        deadline: Option<Instant>,
    ) -> WaitEnd {
        scheduler().stop_at(&Point { enabled: is_ready, deadline, ..self.point(action) });
        match deadline {
            Some(deadline) if !is_ready() => {
                scheduler().time_out(deadline);
                WaitEnd::TimedOut
            }
            _ => WaitEnd::Ready,
        }
    }

    /// Suspends the thread until another has ended. That cannot time out.
    pub(super) fn join(&self, has_ended: &dyn Fn() -> bool) {
        scheduler().stop_at(&Point { free: has_ended, ..self.point(Action::Join) });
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
