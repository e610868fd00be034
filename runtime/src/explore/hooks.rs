//! The explorer as a scenario's threads see it, and what they tell it.

use super::engine;
use super::table::Row;
use crate::check::{Contract, Site, Source, hush, report};
use crate::sched::{Access, Event, Moment, Object, Point, Schedule, Scheduler, YIELDS};
use smallvec::SmallVec;
use std::cell::{Cell, RefCell};
use std::panic::{PanicHookInfo, resume_unwind};
use std::sync::{Arc, Once};

/// The objects that a step touched, each with its strongest access.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Footprint(pub(super) SmallVec<[(u32, Access); 4]>);

impl Footprint {
    pub(super) fn add(&mut self, object: u32, access: Access) {
        match self.0.iter_mut().find(|(known, _)| *known == object) {
            Some((_, known)) => *known = access.max(*known),
            None => self.0.push((object, access)),
        }
    }
}

/// The state of the running schedule that both the engine and its threads use.
#[derive(Default)]
pub(super) struct Ledger {
    pub(super) schedule: Arc<Schedule>,
    pub(super) calls_are_choices: bool,
    pub(super) current: u32,
    pub(super) threads: Vec<ThreadRecord>,
    pub(super) unstarted: Vec<Box<dyn FnOnce()>>,
    pub(super) objects: u32,
    pub(super) footprint: Footprint,
    pub(super) joined: SmallVec<[u32; 2]>,
    pub(super) violation: Option<String>,
    pub(super) rejection: Option<String>,
    /// The panics that ended a closure and have not been joined.
    pub(super) panics: Vec<(u32, String)>,
    pub(super) promises: Vec<Arc<Contract>>,
    pub(super) stepless: bool,
    pub(super) rows: Option<Vec<Row>>,
    pub(super) torn_down: bool,
    /// Guards are being evaluated, on the engine's own stack.
    pub(super) evaluating: bool,
    /// How many suspended threads are unwinding. Kept from one schedule to the next, since some
    /// never go on.
    pub(super) suspended_panics: u32,
    /// Whether the exploration has ended with threads left on their stacks.
    pub(super) has_abandoned: bool,
    /// Each clause reached in any schedule, and whether it was put to the test.
    pub(super) coverage: Vec<(Source, bool)>,
}

pub(super) struct ThreadRecord {
    pub(super) spawned_at: Option<Site>,
    pub(super) turns: u32,
    /// The message and place of its latest panic, unless that is known to have been caught.
    pub(super) panic: Option<(String, String)>,
    pub(super) may_be_unwinding: bool,
    /// The `with_async!` blocks that its latest poll left pending, with their operations.
    pub(super) awaits: Vec<(Site, Option<&'static str>)>,
}

impl Ledger {
    /// Prepares for the next schedule.
    pub(super) fn reset(&mut self, calls_are_choices: bool, drawing: bool) {
        self.threads.clear();
        *self = Self {
            threads: std::mem::take(&mut self.threads),
            coverage: std::mem::take(&mut self.coverage),
            suspended_panics: self.suspended_panics,
            calls_are_choices,
            rows: drawing.then(Vec::new),
            ..Self::default()
        };
    }

    pub(super) fn add_thread(&mut self, spawned_at: Option<Site>, body: Box<dyn FnOnce()>) -> u32 {
        self.threads.push(ThreadRecord {
            spawned_at,
            turns: 0,
            panic: None,
            may_be_unwinding: false,
            awaits: Vec::new(),
        });
        self.unstarted.push(body);
        self.threads.len() as u32 - 1
    }

    fn thread(&mut self) -> &mut ThreadRecord {
        &mut self.threads[self.current as usize]
    }

    /// The count of panics belongs to the real thread, so it can be another thread's.
    pub(super) fn is_unwinding(&mut self) -> bool {
        std::thread::panicking() && (self.suspended_panics == 0 || self.thread().may_be_unwinding)
    }

    fn cover(&mut self, source: Source, tested: bool) {
        let same = |known: &Source| {
            let identical =
                std::ptr::eq(known.site, source.site) && std::ptr::eq(known.text, source.text);
            identical || (known.site.line() == source.site.line() && *known == source)
        };
        match self.coverage.iter_mut().find(|(known, _)| same(known)) {
            Some((_, known)) => *known |= tested,
            None => self.coverage.push((source, tested)),
        }
    }

    fn note(&mut self, text: String) {
        let (thread, Some(rows)) = (self.current, &mut self.rows) else { return };
        if rows.last().is_none_or(|row| row.thread != thread) {
            rows.push(Row { thread, ..Row::default() });
        }
        rows.last_mut()
            .into_iter()
            .for_each(|row| row.notes.extend(text.lines().map(str::to_owned)));
    }
}

thread_local! {
    static ACTIVE: Cell<bool> = const { Cell::new(false) };
    static LEDGER: RefCell<Ledger> = RefCell::default();
}

/// `f` must run no user code.
#[inline(always)]
pub(super) fn ledger<R>(f: impl FnOnce(&mut Ledger) -> R) -> R {
    LEDGER.with_borrow_mut(f)
}

pub(crate) fn scheduler() -> Option<&'static dyn Scheduler> {
    ACTIVE.get().then_some(&Hooks)
}

/// Says whether the code that now runs on this thread is a scenario's.
pub(super) fn set_active(active: bool) {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| hush::intercept(note_panic));
    ACTIVE.set(active);
}

/// A scenario's panics are reported once, with their schedule. Other threads' are untouched.
fn note_panic(info: &PanicHookInfo<'_>) -> bool {
    if !ACTIVE.get() {
        return false;
    }
    let message = report::message(info.payload()).to_owned();
    let place = info.location().map_or_else(String::new, ToString::to_string);
    LEDGER.with(|ledger| {
        if let Some(mut ledger) = ledger.try_borrow_mut().ok().filter(|ledger| !ledger.evaluating) {
            ledger.thread().may_be_unwinding = true;
            if !ledger.torn_down {
                ledger.thread().panic = Some((message, place));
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
        engine::suspend(Some(point));
        !ledger(|ledger| ledger.torn_down)
    }

    fn need_thread(&self) {
        if ledger(|ledger| ledger.evaluating) {
            resume_unwind(Box::new(TornDown));
        }
    }

    fn unwind(&self) {
        if !self.is_unwinding() {
            ledger(|ledger| ledger.thread().may_be_unwinding = true);
            resume_unwind(Box::new(TornDown));
        }
    }

    fn halt(&self) {
        engine::suspend(None);
    }

    fn is_unwinding(&self) -> bool {
        ledger(Ledger::is_unwinding)
    }

    fn is_torn_down(&self) -> bool {
        ledger(|ledger| ledger.torn_down)
    }

    fn touch(&self, object: u32, access: Access) {
        ledger(|ledger| ledger.footprint.add(object, access));
    }

    fn record(&self, event: Event<'_>) {
        ledger(|ledger| match event {
            Event::Resumed => {
                let current = ledger.current;
                ledger.panics.retain(|(thread, _)| *thread != current);
                ledger.thread().may_be_unwinding = true;
            }
            Event::Panicked(message) => {
                ledger.thread().may_be_unwinding = false;
                if !ledger.torn_down {
                    ledger.panics.push((ledger.current, message.to_owned()));
                    let is_its_own =
                        ledger.thread().panic.as_ref().is_some_and(|(raised, _)| raised == message);
                    if is_its_own && ledger.violation.is_none() {
                        ledger.note("panics".to_owned());
                    }
                }
            }
            _ if ledger.torn_down || ledger.evaluating || ledger.violation.is_some() => {}
            Event::Reached(source) => ledger.cover(source, false),
            Event::Tested(source) => ledger.cover(source, true),
            Event::Promised(contract) => {
                if ledger.promises.len() == ledger.promises.capacity() {
                    ledger.promises.retain(|promise| !promise.has_ended());
                }
                ledger.promises.push(Arc::clone(contract));
            }
            Event::Rejected(reason) => {
                _ = ledger.rejection.get_or_insert_with(|| reason.to_owned())
            }
            Event::Awaits(site, operation) => ledger.thread().awaits.push((site, operation)),
            Event::Stepless => ledger.stepless = true,
            Event::Violated(text) => {
                ledger.note(report::heading(text).unwrap_or("fails").to_uppercase());
                ledger.violation = Some(text.to_owned());
            }
            Event::Note(text) if ledger.rows.is_some() => ledger.note(text()),
            Event::Note(_) => {}
        });
    }

    fn is_drawing(&self) -> bool {
        ledger(|ledger| ledger.rows.is_some())
    }

    fn calls_are_choices(&self) -> bool {
        ledger(|ledger| ledger.calls_are_choices)
    }

    fn moment(&self) -> Moment {
        ledger(|ledger| Moment { thread: ledger.current, turns: ledger.thread().turns })
    }

    fn is_still_at(&self, moment: Moment) -> bool {
        ledger(|ledger| {
            ledger
                .threads
                .get(moment.thread as usize)
                .is_some_and(|thread| thread.turns == moment.turns)
        })
    }

    fn new_object(&self) -> Object {
        ledger(|ledger| {
            ledger.objects += 1;
            Object { index: YIELDS + ledger.objects, schedule: Arc::clone(&ledger.schedule) }
        })
    }

    fn owns(&self, object: &Object) -> bool {
        ledger(|ledger| Arc::ptr_eq(&ledger.schedule, &object.schedule))
    }

    fn spawn(&self, site: Site, body: Box<dyn FnOnce()>) -> u32 {
        self.need_thread();
        ledger(|ledger| ledger.add_thread(Some(site), body))
    }

    fn joined(&self, thread: u32) {
        ledger(|ledger| {
            ledger.joined.push(thread);
            ledger.panics.retain(|(panicked, _)| *panicked != thread);
        });
    }
}
