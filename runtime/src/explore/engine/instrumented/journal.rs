//! The rows of an instrumented schedule's table: one for each call into a synchronising library.
//!
//! A call is many steps, and other threads may run between them. The steps of one call that follow each
//! other make a *piece*, which has a row. Most pieces concern no other thread, and are left out at the end.

use super::places::{Call, CallKind, Stack, Trace, whole_stack_hash};
use crate::explore::engine::Run;
use crate::explore::engine::execution::Execution;
use crate::explore::engine::record::Row;
use crate::sched::{Access, ObjectId, ThreadId};
use std::backtrace::Backtrace;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

/// No `HashMap` may be used here. Making one would change the order of the scenario's own.
#[derive(Default)]
pub(super) struct Journal {
    /// By the hashes of their stacks. Taking a backtrace is slow.
    traces: BTreeMap<u64, Arc<Trace>>,
    threads: BTreeMap<ThreadId, ThreadState>,
    /// By the positions of their rows.
    pieces: BTreeMap<usize, Piece>,
    objects: BTreeMap<ObjectId, ObjectUsage>,
    /// For each task whose latest call was to poll a future: where that was.
    awaits: BTreeMap<String, String>,
    /// See [`Run::origins`].
    origins: Vec<(ThreadId, String)>,
    /// How many calls have begun.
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
    /// Its place has the column too, so two calls on one line are told apart.
    place: String,
    name: String,
    /// The stack of its first step. If that comes again, a loop has made another call. `None` once
    /// it has waited, since it may then start over by itself.
    first_stack: Option<u64>,
}

struct Piece {
    /// The number of its call.
    call: usize,
    kind: CallKind,
    objects: BTreeSet<ObjectId>,
    /// Whether it begins with the end of a wait.
    wakes: bool,
}

#[derive(Default)]
struct ObjectUsage {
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
    /// Where the calling thread is. `bounds` is its stack.
    pub(super) fn locate(&mut self, bounds: Stack) -> Position {
        let stack = whole_stack_hash(bounds);
        let capture = || Arc::new(Trace::of(&Backtrace::force_capture()));
        Position { trace: Arc::clone(self.traces.entry(stack).or_insert_with(capture)), stack }
    }

    /// The current thread is about to be suspended at `position`.
    pub(super) fn arrive(&mut self, execution: &mut Execution, position: &Position) {
        let call = position.trace.call.as_ref();
        execution.thread().last_call = call.map(|call| (call.place.clone(), call.name.clone()));

        let state = self.threads.entry(execution.current).or_default();
        match call {
            Some(call @ Call { task: Some(task), .. }) if call.kind == CallKind::Await => {
                self.awaits.insert(task.clone(), format!("{}, in `{}`", call.place, call.name));
                state.task = Some(task.clone());
            }
            Some(Call { kind: CallKind::ReferenceCount, .. }) => return,
            Some(Call { task: Some(task), .. }) => {
                self.awaits.remove(task);
                state.task = Some(task.clone());
            }
            Some(call) if call.name.ends_with("block_on") => return,
            None if !position.trace.ends_task => return,
            // The thread has left its task without awaiting anything, so the task has ended.
            _ => {
                if let Some(task) = state.task.take() {
                    self.awaits.remove(&task);
                }
            }
        }
        execution.task_places = self.awaits.values().cloned().collect();
        // The order of the symbols would depend on their hashes.
        execution.task_places.sort_unstable();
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
        let call = position.trace.call.as_ref().filter(|call| call.kind != CallKind::Own);
        if let Some((object, access)) = touched {
            let usage = self.objects.entry(object).or_default();
            usage.threads.insert(thread);
            usage.is_written |= access == Access::Write;
            usage.is_count_read |= call.is_some_and(|call| call.kind == CallKind::CountReading);
        }
        let state = self.threads.entry(thread).or_default();
        let (Some(call), Some(rows)) = (call, &mut execution.rows) else {
            state.call = None;
            return false;
        };

        let goes_on = |open: &OpenCall| {
            open.place == call.place
                && open.name == call.name
                && (phase != Phase::Passes || open.first_stack != Some(position.stack))
        };
        if !state.call.as_ref().is_some_and(goes_on) {
            self.calls += 1;
            state.call = Some(OpenCall {
                number: self.calls,
                place: call.place.clone(),
                name: call.name.clone(),
                first_stack: Some(position.stack),
            });
        }
        let open = state.call.as_mut().expect("just set");
        if wakes {
            open.first_stack = None;
        }
        let number = open.number;
        let latest = rows.len().checked_sub(1).and_then(|row| self.pieces.get(&row));
        if wakes || latest.is_none_or(|piece| piece.call != number) {
            let piece = Piece { call: number, kind: call.kind, objects: BTreeSet::new(), wakes };
            self.pieces.insert(rows.len(), piece);
            let heading = format!("{}  {}", call.short_place, call.name);
            rows.push(Row { thread, call: Some(heading), ..Row::default() });
        }
        let piece = self.pieces.get_mut(&(rows.len() - 1)).expect("the last row is this call's");
        if let Some((object, _)) = touched {
            piece.objects.insert(object);
        }
        true
    }

    /// `thread` has been started at `position`.
    pub(super) fn spawned(&mut self, thread: ThreadId, position: &Position) {
        let Some(call) = &position.trace.call else { return };
        let origin = if call.library == "std" { &call.short_place } else { &call.library };
        self.origins.push((thread, origin.clone()));
    }

    /// Leaves out the rows that concern no other thread, and joins what is then adjacent.
    pub(super) fn finish(self, run: &mut Run) {
        let is_contended = |object: &ObjectId, kind: CallKind| {
            let usage = &self.objects[object];
            let matters = kind != CallKind::ReferenceCount || usage.is_count_read;
            usage.threads.len() > 1 && usage.is_written && matters
        };
        let mut shown_calls = BTreeSet::new();
        // The call of the latest row that is kept, if a further piece of it can be joined to that row.
        let mut previous_call = None;
        for (index, mut row) in std::mem::take(&mut run.rows).into_iter().enumerate() {
            let Some(piece) = self.pieces.get(&index) else {
                if !row.notes.is_empty() {
                    previous_call = None;
                }
                run.rows.push(row);
                continue;
            };
            let has_notes = piece.kind != CallKind::Atomic && !row.notes.is_empty();
            let is_shared = piece.objects.iter().any(|object| is_contended(object, piece.kind));
            if !has_notes && !piece.wakes && !is_shared {
                continue;
            }
            if previous_call == Some(piece.call) {
                let earlier = run.rows.iter_mut().rfind(|row| row.call.is_some());
                let notes = &mut earlier.expect("the previous call has a row").notes;
                // A wait in which nothing worth showing has happened is left out.
                if piece.wakes && row.notes.first().is_some_and(|note| note == WAKES) {
                    row.notes.remove(0);
                    notes.pop_if(|note| note == WAITS);
                }
                notes.append(&mut row.notes);
                notes.truncate(MOST_NOTES);
                continue;
            }
            previous_call = Some(piece.call);
            let is_first_piece = shown_calls.insert(piece.call);
            if !is_first_piece && !piece.wakes {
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
        self.trace.call.as_ref().is_some_and(|call| call.kind == CallKind::Atomic)
    }
}
