//! The explorer as a scenario's threads see it, and what they tell it.

use super::execution::{Execution, execution, try_execution};
use crate::check::contract::Contract;
use crate::check::report::{self, panic_hook};
use crate::sched::{self, Access, CallSite, Event, Object, ObjectId, Point, Scheduler, ThreadId};
use crate::unwind;
use corosensei::Yielder;
use std::any::Any;
use std::cell::Cell;
use std::panic::{PanicHookInfo, resume_unwind};
use std::ptr::NonNull;
use std::sync::{Arc, Once};
use std::task::Waker;
use std::time::Instant;

/// The point at which a thread is suspended, on that thread's stack. `None` is for good.
pub(super) type Suspension = Option<NonNull<Point<'static>>>;

thread_local! {
    pub(super) static YIELDER: Cell<*const Yielder<(), Suspension>> = const { Cell::new(std::ptr::null()) };
}

/// Returns to the engine from the running thread.
pub(in crate::explore) fn suspend(point: Option<&Point<'_>>) {
    let yielder = YIELDER.replace(std::ptr::null());
    // SAFETY: the cell is null, or holds the running coroutine's yielder, which lives on that
    // coroutine's stack: it is set as one starts or resumes, and cleared as it stops.
    let running = unsafe { yielder.as_ref() }.expect("called by a scenario's thread");
    running.suspend(point.map(|point| NonNull::from(point).cast()));
    YIELDER.set(yielder);
}

/// Says whether the code that now runs on this thread is a scenario's.
pub(in crate::explore) fn set_active(active: bool) {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| panic_hook::intercept(note_panic));
    sched::install(active.then_some(&Hooks));
}

/// A scenario's panics are reported once, with their schedule. Other threads' are untouched.
fn note_panic(info: &PanicHookInfo<'_>) -> bool {
    if !sched::exploring() {
        return false;
    }
    let message = unwind::message(info.payload()).to_owned();
    let place = info.location().map_or_else(String::new, ToString::to_string);
    try_execution(|execution| {
        if !execution.evaluating {
            execution.thread().may_be_unwinding = true;
            if !execution.torn_down {
                execution.thread().panic = Some((message, place));
            }
        }
    });
    true
}

/// The payload that unwinds the threads of a failed schedule.
struct TornDown;

struct Hooks;

impl Scheduler for Hooks {
    fn choose(&self, point: &Point<'_>) -> bool {
        self.need_thread();
        suspend(Some(point));
        !execution(|execution| execution.torn_down)
    }

    fn need_thread(&self) {
        if execution(|execution| execution.evaluating) {
            resume_unwind(Box::new(TornDown));
        }
    }

    fn unwind(&self) {
        if !self.is_unwinding() {
            execution(|execution| execution.thread().may_be_unwinding = true);
            resume_unwind(Box::new(TornDown));
        }
    }

    fn halt(&self) {
        suspend(None);
    }

    fn is_unwinding(&self) -> bool {
        execution(Execution::is_unwinding)
    }

    fn is_torn_down(&self) -> bool {
        execution(|execution| execution.torn_down)
    }

    fn touch(&self, object: ObjectId, access: Access) {
        execution(|execution| execution.footprint.add(object, access));
    }

    fn notify(&self, event: Event<'_>) {
        execution(|execution| match event {
            Event::Resumed => {
                let current = execution.current;
                execution.panics.retain(|(thread, _)| *thread != current);
                execution.thread().may_be_unwinding = true;
            }
            Event::Panicked(message) => {
                execution.thread().may_be_unwinding = false;
                if !execution.torn_down {
                    execution.panics.push((execution.current, message.to_owned()));
                    let is_its_own = execution
                        .thread()
                        .panic
                        .as_ref()
                        .is_some_and(|(raised, _)| raised == message);
                    if is_its_own && execution.violation.is_none() {
                        execution.note("panics".to_owned());
                    }
                }
            }
            _ if execution.torn_down || execution.evaluating || execution.violation.is_some() => {}
            Event::Reached(source) => execution.cover(source, false),
            Event::Tested(source) => execution.cover(source, true),
            Event::MustTerminate(contract) => {
                if execution.obligations.len() == execution.obligations.capacity() {
                    execution.obligations.retain(|contract| !contract.has_ended());
                }
                let contract: Arc<Contract> = contract.downcast().expect("a contract");
                // Its formulas may have the addresses of ones that have gone.
                contract.formula_ids().iter().for_each(|id| _ = execution.tails.remove(id));
                execution.obligations.push(contract);
            }
            Event::Rejected(reason) => {
                _ = execution.rejection.get_or_insert_with(|| reason.to_owned())
            }
            Event::Awaits(site, operation, _) => execution.thread().awaits.push((site, operation)),
            Event::CalledEarly(contract) => execution.thread().early_calls.push(contract),
            Event::Traced(formula, step) => {
                if let Some(tail) =
                    execution.tails.get_mut(&formula).filter(|tail| !tail.contains(&step))
                {
                    tail.push(step);
                }
            }
            Event::Stepless => execution.stepless = true,
            Event::Violated(text) => {
                execution.note(report::heading(text).unwrap_or("fails").to_uppercase());
                execution.violation = Some(text.to_owned());
            }
            Event::Note(text) if execution.rows.is_some() => execution.note(text()),
            Event::Note(_) | Event::Tries => {}
        });
    }

    fn is_drawing(&self) -> bool {
        execution(|execution| execution.rows.is_some())
    }

    fn rules(&self) -> sched::Rules {
        sched::Rules {
            calls_are_points: execution(|execution| execution.calls_are_points),
            ..Default::default()
        }
    }

    fn start(&self) -> Instant {
        self.now()
    }

    fn now(&self) -> Instant {
        Instant::now()
    }

    fn read_clock(&self, _: CallSite) -> Instant {
        self.now()
    }

    fn time_out(&self, _: Instant) {}

    fn time_out_unqueued(&self, _: Instant) -> bool {
        true
    }

    fn set_alarm(&self, due: Option<Instant>, waker: Waker) -> Arc<sched::VirtualAlarm> {
        let alarm = Arc::new(sched::VirtualAlarm::new(due, waker));
        alarm.ring();
        alarm
    }

    fn wake_later(&self, waker: Waker) {
        waker.wake();
    }

    fn lowest_address(&self, addresses: &[usize], _: CallSite) -> usize {
        addresses[0]
    }

    fn could_be_called_now(&self, contract: &dyn Any) -> bool {
        execution(|execution| {
            let mut calls = execution.threads.iter().flat_map(|thread| &thread.early_calls);
            calls.any(|call| std::ptr::addr_eq(Arc::as_ptr(call), contract))
        })
    }

    fn thread(&self) -> ThreadId {
        execution(|execution| execution.current)
    }

    fn new_object(&self) -> Object {
        execution(|execution| {
            execution.objects += 1;
            Object { id: ObjectId(execution.objects), schedule: Arc::clone(&execution.schedule) }
        })
    }

    fn owns(&self, object: &Object) -> bool {
        execution(|execution| Arc::ptr_eq(&execution.schedule, &object.schedule))
    }

    fn spawn(&self, site: CallSite, body: Box<dyn FnOnce()>) -> ThreadId {
        self.need_thread();
        execution(|execution| execution.add_thread(Some(site), body))
    }

    fn joined(&self, thread: ThreadId) {
        execution(|execution| {
            execution.joined.push(thread);
            execution.panics.retain(|(panicked, _)| *panicked != thread);
        });
    }
}
