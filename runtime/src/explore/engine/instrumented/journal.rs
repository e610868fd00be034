//! The rows of an instrumented schedule's table: one for each call into a synchronising library.
//!
//! A call is many steps, and other threads may run between them. The steps of one call that follow each
//! other make a *piece*, which has a row. Most pieces concern no other thread, and are left out at the end.

use super::places::{Call, Kind, Trace, whole_stack_hash};
use crate::explore::engine::execution::Execution;
use crate::explore::engine::record::Row;
use crate::explore::engine::steering::Run;
use crate::sched::{Access, ObjectId, ThreadId};
use std::backtrace::Backtrace;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

/// No `HashMap` may be used here. Making one would change the order of the scenario's own.
#[derive(Default)]
pub(super) struct Journal {
    traces: BTreeMap<u64, Arc<Trace>>,
    threads: BTreeMap<ThreadId, ThreadState>,
    /// By the positions of their rows.
    pieces: BTreeMap<usize, Piece>,
    objects: BTreeMap<ObjectId, Use>,
    /// For each task whose latest call was to poll a future: where that was.
    awaits: BTreeMap<String, String>,
    origins: Vec<(ThreadId, String)>,
    calls: usize,
}

#[derive(Default)]
struct ThreadState {
    call: Option<OpenCall>,
    task: Option<String>,
}

/// The call that a thread made last.
struct OpenCall {
    number: usize,
    heading: String,
    /// The stack of its first step. If that comes again, a loop has made another call. `None` once
    /// it has waited, since it may then start over by itself.
    first_stack: Option<u64>,
}

struct Piece {
    /// The number of its call.
    call: usize,
    kind: Kind,
    objects: BTreeSet<ObjectId>,
    /// Whether it begins with the end of a wait.
    wakes: bool,
}

#[derive(Default)]
struct Use {
    threads: BTreeSet<ThreadId>,
    is_written: bool,
    /// Whether a call such as `Weak::upgrade` has used it, to which the clones and drops of an `Arc` matter.
    is_count_read: bool,
}

/// What a thread does at a hook.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    Passes,
    Sleeps,
    Wakes,
}

/// Where a thread is, as it arrives at a hook.
#[derive(Clone)]
pub(super) struct Position {
    trace: Arc<Trace>,
    stack: u64,
}

impl Journal {
    /// `top` is the end of the calling thread's stack.
    pub(super) fn locate(&mut self, top: usize) -> Position {
        let stack = whole_stack_hash(top);
        let capture = || Arc::new(Trace::of(&Backtrace::force_capture()));
        Position { trace: Arc::clone(self.traces.entry(stack).or_insert_with(capture)), stack }
    }

    /// The current thread is about to be suspended at `position`.
    pub(super) fn arrive(&mut self, execution: &mut Execution, position: &Position) {
        let call = position.trace.call.as_ref();
        execution.thread().last_call = call.map(|call| (call.place.clone(), call.name.clone()));

        let state = self.threads.entry(execution.current).or_default();
        match call {
            Some(call @ Call { task: Some(task), .. }) if call.kind == Kind::Await => {
                self.awaits.insert(task.clone(), format!("{}, in `{}`", call.place, call.name));
                state.task = Some(task.clone());
            }
            Some(Call { kind: Kind::ReferenceCount, .. }) => return,
            Some(Call { task: Some(task), .. }) => {
                self.awaits.remove(task);
                state.task = Some(task.clone());
            }
            Some(call) if call.name.ends_with("block_on") => return,
            None if !position.trace.ends_task => return,
            _ => _ = state.task.take().and_then(|task| self.awaits.remove(&task)),
        }
        execution.task_places = self.awaits.values().cloned().collect();
    }

    /// The current thread takes its step at `position`. Returns whether the step has a row.
    pub(super) fn step(
        &mut self,
        execution: &mut Execution,
        position: &Position,
        touched: Option<(ObjectId, Access)>,
        phase: Phase,
    ) -> bool {
        let wakes = phase == Phase::Wakes;
        let thread = execution.current;
        let call = position.trace.call.as_ref().filter(|call| call.kind != Kind::Own);
        if let Some((object, access)) = touched {
            let usage = self.objects.entry(object).or_default();
            usage.threads.insert(thread);
            usage.is_written |= access == Access::Write;
            usage.is_count_read |= call.is_some_and(|call| call.kind == Kind::CountReading);
        }
        let state = self.threads.entry(thread).or_default();
        let (Some(call), Some(rows)) = (call, &mut execution.rows) else {
            state.call = None;
            return false;
        };

        let heading = format!("{}  {}", call.short_place, call.name);
        let goes_on = |open: &OpenCall| {
            open.heading == heading
                && (phase != Phase::Passes || open.first_stack != Some(position.stack))
        };
        if !state.call.as_ref().is_some_and(goes_on) {
            self.calls += 1;
            let (number, first_stack) = (self.calls, Some(position.stack));
            state.call = Some(OpenCall { number, heading: heading.clone(), first_stack });
        }
        let open = state.call.as_mut().expect("just set");
        open.first_stack = open.first_stack.filter(|_| !wakes);
        let number = open.number;
        let latest = rows.len().checked_sub(1).and_then(|row| self.pieces.get(&row));
        if wakes || latest.is_none_or(|piece| piece.call != number) {
            let piece = Piece { call: number, kind: call.kind, objects: BTreeSet::new(), wakes };
            self.pieces.insert(rows.len(), piece);
            rows.push(Row { thread, call: Some(heading), ..Row::default() });
        }
        let piece = self.pieces.get_mut(&(rows.len() - 1)).expect("the last row is this call's");
        piece.objects.extend(touched.map(|(object, _)| object));
        true
    }

    /// `thread` has been started at `position`.
    pub(super) fn spawned(&mut self, thread: ThreadId, position: &Position) {
        let origin = position.trace.call.as_ref().map(|call| match &*call.library {
            "std" => call.short_place.clone(),
            library => library.to_owned(),
        });
        self.origins.extend(origin.map(|origin| (thread, origin)));
    }

    /// Leaves out the rows that concern no other thread, and joins what is then adjacent.
    pub(super) fn finish(self, run: &mut Run) {
        let is_contended = |object: &ObjectId, kind: Kind| {
            let usage = &self.objects[object];
            let matters = kind != Kind::ReferenceCount || usage.is_count_read;
            usage.threads.len() > 1 && usage.is_written && matters
        };
        let (mut shown_calls, mut previous_call) = (BTreeSet::new(), None);
        for (index, mut row) in std::mem::take(&mut run.rows).into_iter().enumerate() {
            let Some(piece) = self.pieces.get(&index) else {
                previous_call = previous_call.filter(|_| row.notes.is_empty());
                run.rows.push(row);
                continue;
            };
            let has_news = piece.kind != Kind::Atomic && !row.notes.is_empty();
            let is_shared = piece.objects.iter().any(|object| is_contended(object, piece.kind));
            if !has_news && !piece.wakes && !is_shared {
                continue;
            }
            if previous_call.replace(piece.call) == Some(piece.call) {
                let earlier = run.rows.iter_mut().rfind(|row| row.call.is_some());
                let notes = &mut earlier.expect("the previous call has a row").notes;
                // A wait in which nothing worth showing has happened is no news.
                if piece.wakes && row.notes.first().is_some_and(|note| note == WAKES) {
                    row.notes.remove(0);
                    notes.pop_if(|note| note == WAITS);
                }
                notes.append(&mut row.notes);
                notes.truncate(MOST_NOTES);
                continue;
            }
            if !shown_calls.insert(piece.call) && !piece.wakes {
                row.notes.insert(0, "goes on".to_owned());
            }
            run.rows.push(row);
        }
        run.origins = self.origins;
    }
}

pub(super) const WAITS: &str = "waits";
pub(super) const WAKES: &str = "is woken";

/// One call, such as `block_on`, can wait and time out for ever.
const MOST_NOTES: usize = 6;

impl Position {
    pub(super) fn is_in_atomic(&self) -> bool {
        self.trace.call.as_ref().is_some_and(|call| call.kind == Kind::Atomic)
    }
}
