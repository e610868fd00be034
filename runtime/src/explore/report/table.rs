//! A schedule as a table, with a column for each thread that matters and a row for each step.

use super::places::Places;
use crate::check::report::ThreadName;
use crate::explore::engine::{Row, Run};
use crate::sched::{Action, FailureKind, ThreadId};
use std::fmt::Write;

/// The most threads that get a column.
const COLUMNS: usize = 4;
/// The width at which a note is broken into lines.
const WIDTH: usize = 40;
/// The most lines for one note. That is enough for both sides of any change.
const LINES: usize = 8;
/// How many steps of a long schedule are shown from its start, and from its end.
const HEAD: usize = 10;
const TAIL: usize = 30;
/// How many steps of an endless rotation are shown.
const REPEATING: usize = 12;

impl Row {
    /// Whether the row says something by itself. Most kinds of step only do so with a note.
    fn is_worth_showing(&self) -> bool {
        let speaks_for_itself = |action| {
            matches!(
                action,
                Action::Block
                    | Action::Commit
                    | Action::Wake
                    | Action::Yield
                    | Action::Clock
                    | Action::Invoke
            )
        };
        !self.notes.is_empty()
            || self.call.is_some()
            || self.step.is_some_and(|(action, _)| speaks_for_itself(action))
    }

    /// The row's text: a heading if it has one, and then its notes.
    fn lines(&self, places: &Places) -> Vec<String> {
        if self.starts_task && self.notes.is_empty() {
            return vec!["is polled".to_owned()];
        }
        let short = |site| places.show(site);
        let heading = self.step.and_then(|(action, site)| match (action, self.operation) {
            (Action::Call | Action::Return | Action::Invoke | Action::Hold | Action::Edge, _) => {
                None
            }
            (Action::After, _) => Some(format!("goes on after {}", short(site))),
            (Action::Join, _) => Some(format!("joins at {}", short(site))),
            (Action::Poll, _) => Some("is polled".to_owned()),
            (Action::Wake, _) => Some(format!("wakes at {}", short(site))),
            (Action::Commit, _) => Some(format!("commits at {}", short(site))),
            (_, Some(operation)) => Some(format!("`{operation}` at {}", short(site))),
            (_, None) => Some(format!("at {}", short(site))),
        });
        let heading = heading.or_else(|| self.call.clone());
        let indent = if heading.is_some() { "  " } else { "" };
        let notes =
            self.notes.iter().flat_map(|note| wrap(note)).map(|line| format!("{indent}{line}"));
        heading.into_iter().chain(notes).collect()
    }
}

/// Breaks a note into lines, at spaces where it can. What changed may be at its very end.
fn wrap(note: &str) -> Vec<String> {
    let mut lines = vec![String::new()];
    let words: Vec<Vec<char>> = note.split(' ').map(|word| word.chars().collect()).collect();
    for word in words.iter().flat_map(|word| word.chunks(WIDTH)) {
        let word = String::from_iter(word);
        let count = lines.len();
        let line = lines.last_mut().expect("never empty");
        if line.is_empty() || line.chars().count() + word.chars().count() < WIDTH {
            line.extend([if line.is_empty() { "" } else { " " }, &word]);
        } else if count == LINES {
            line.push_str("...");
            break;
        } else {
            lines.push(format!("  {word}"));
        }
    }
    lines
}

/// A line of text in a table.
pub(crate) enum Line {
    /// A row's number, if it shows one, then its column and its text.
    Cell(Option<usize>, usize, String),
    /// A line that belongs to no column.
    Remark(String),
}

/// The table of a failed run. `None` if there is no step to show.
pub(super) fn draw(run: &Run) -> Option<String> {
    let message = run.failure()?;
    let kind = run.failure_kind()?;
    let endless_rotation = run.rotation.filter(|_| run.reached_limit);
    let mut all = run.rows.clone();
    if let Some(rotation) = endless_rotation {
        keep_steps(&mut all, rotation.start + REPEATING);
    }
    for row in &mut all {
        tidy(row, run, kind, message);
    }
    let rows = rows_to_show(&all);
    if rows.is_empty() {
        return None;
    }

    let places = Places::new(run);
    let threads = threads_that_matter(&rows, kind, message);
    let mut lines = lay_out(&rows, &threads, &places);
    if endless_rotation.is_some() {
        lines.push(Line::Remark("(and so on, in turn, for ever)".to_owned()));
    }
    let headers: Vec<String> = threads.iter().map(|&thread| header(run, thread, &places)).collect();
    Some(render("step", &headers, &lines))
}

/// Cuts off the rows from the step that follows the first `count`.
fn keep_steps(rows: &mut Vec<Row>, count: usize) {
    let mut steps = (0..rows.len()).filter(|&at| rows[at].step.is_some());
    if let Some(end) = steps.nth(count) {
        rows.truncate(end);
    }
}

/// Takes from a row what would mislead the reader of this report.
fn tidy(row: &mut Row, run: &Run, kind: FailureKind, message: &str) {
    // A task's handle joins its thread, and has only the place where that was spawned.
    if let Some((action @ Action::Join, site)) = &mut row.step
        && run.spawned_at.contains(&Some(site))
    {
        *action = Action::Poll;
    }
    // The span of an operation only matters if the report is about that operation.
    row.notes.retain(|note| {
        let operation = note.strip_prefix("calls ").or(note.strip_prefix("returns from "));
        operation.is_none_or(|name| message.contains(name) && kind != FailureKind::Invariant)
    });
}

/// The lines for `rows`, with a column for each of `threads`. A remark stands for the rows of other
/// threads, and for the middle of a long schedule.
fn lay_out(rows: &[&Row], threads: &[ThreadId], places: &Places) -> Vec<Line> {
    let remark = |skipped: usize| {
        Line::Remark(format!("({skipped} more step{})", if skipped == 1 { "" } else { "s" }))
    };
    let total = rows.iter().filter(|row| threads.contains(&row.thread)).count();
    let mut lines = Vec::new();
    let mut skipped = 0;
    let mut position = 0;
    for (number, row) in (1..).zip(rows) {
        let Some(column) = threads.iter().position(|thread| *thread == row.thread) else {
            skipped += 1;
            continue;
        };
        position += 1;
        if position > HEAD && position + TAIL <= total {
            skipped += 1;
            continue;
        }
        if skipped > 0 {
            lines.push(remark(skipped));
            skipped = 0;
        }
        for (index, text) in row.lines(places).into_iter().enumerate() {
            lines.push(Line::Cell((index == 0).then_some(number), column, text));
        }
    }
    if skipped > 0 {
        lines.push(remark(skipped));
    }
    lines
}

/// The head of a thread's column: its name, and where it was started.
fn header(run: &Run, thread: ThreadId, places: &Places) -> String {
    if thread == ThreadId::ENVIRONMENT {
        return "environment".to_owned();
    }
    let name =
        if thread == ThreadId::MAIN { "main".to_owned() } else { format!("thread {thread}") };
    if let Some(site) = run.spawned_at[thread.index()] {
        return format!("{name} ({})", places.show(site));
    }
    match run.origins.iter().find(|(known, _)| *known == thread) {
        Some((_, origin)) => format!("{name} ({origin})"),
        None => name,
    }
}

/// The rows in which something was seen to happen. If a turn has none, but it polled a task or went
/// on after a step, that row is shown: the thread may have used something that the explorer cannot
/// see.
fn rows_to_show(all: &[Row]) -> Vec<&Row> {
    let mut rows = Vec::new();
    for turn in all.chunk_by(|a, b| a.thread == b.thread) {
        let is_poll = |row: &&Row| row.starts_task || matches!(row.step, Some((Action::Poll, _)));
        if matches!(turn[0].step, Some((Action::After, _))) && !turn[0].is_worth_showing() {
            rows.push(&turn[0]);
        } else if !turn.iter().any(Row::is_worth_showing) {
            rows.extend(turn.iter().find(is_poll));
        }
        rows.extend(turn.iter().filter(|row| row.is_worth_showing()));
    }
    rows
}

/// The threads that get a column: those that the report names, then those that were cut short or
/// interrupted, then the latest to run.
fn threads_that_matter(rows: &[&Row], kind: FailureKind, message: &str) -> Vec<ThreadId> {
    let notes = |row: &Row, text: &str| row.notes.iter().any(|note| note.contains(text));
    let is_named = |thread: ThreadId| {
        let name = ThreadName::Explored(thread).to_string();
        message
            .match_indices(&name)
            .any(|(at, _)| !message[at + name.len()..].starts_with(|c: char| c.is_ascii_digit()))
    };
    // Whatever follows the panic that is reported has no part in it.
    let end = rows.iter().position(|row| is_named(row.thread) && notes(row, "panics"));
    let rows =
        &rows[..end.filter(|_| kind == FailureKind::Panic).map_or(rows.len(), |end| end + 1)];
    let turns: Vec<ThreadId> =
        rows.chunk_by(|a, b| a.thread == b.thread).map(|turn| turn[0].thread).collect();
    let mut threads = turns.clone();
    threads.sort_unstable();
    threads.dedup();
    let interrupted = |thread: ThreadId| turns.iter().filter(|turn| **turn == thread).count() > 1;
    // A thread that ran while another was interrupted is the one that interfered.
    let interfered =
        |thread: ThreadId| turns.windows(3).any(|three| three[1] == thread && three[0] == three[2]);
    // A deadlock names every waiter, and two of them say as much as twenty.
    let named: Vec<ThreadId> =
        threads.iter().copied().filter(|&thread| is_named(thread)).take(2).collect();
    let did = |thread: ThreadId, text: &str| {
        rows.iter().any(|row| row.thread == thread && notes(row, text))
    };
    threads.sort_by_cached_key(|&thread| {
        let latest = turns.iter().rposition(|turn| *turn == thread);
        let cut_short = did(thread, "is cancelled") || did(thread, "panics");
        std::cmp::Reverse((
            named.contains(&thread),
            cut_short,
            interrupted(thread),
            interfered(thread),
            did(thread, " -> "),
            latest,
        ))
    });
    threads.truncate(COLUMNS);
    threads.sort_unstable();
    threads
}

/// Writes a table out. `corner` heads the column of numbers, which is left out if that is empty.
pub(crate) fn render(corner: &str, headers: &[String], lines: &[Line]) -> String {
    let mut widths: Vec<usize> = headers.iter().map(|header| header.chars().count()).collect();
    for line in lines {
        if let Line::Cell(_, column, text) = line {
            widths[*column] = widths[*column].max(text.chars().count());
        }
    }
    let row = |number: &str, cell: &dyn Fn(usize) -> String| {
        let mut row = format!("  {number:>4}");
        for (column, width) in widths.iter().enumerate() {
            let _ = write!(row, " | {:width$}", cell(column));
        }
        row.trim_end().to_owned()
    };
    let rule: String = widths.iter().map(|width| format!("-+-{}", "-".repeat(*width))).collect();
    let body = lines.iter().map(|line| match line {
        Line::Remark(text) => format!("       | {text}"),
        Line::Cell(number, column, text) => {
            let number = number.map_or_else(String::new, |number| number.to_string());
            row(&number, &|at| if at == *column { text.clone() } else { String::new() })
        }
    });
    let head = [row(corner, &|column| headers[column].clone()), format!("  ----{rule}")];
    let cut = if corner.is_empty() { "  step | ".len() } else { 2 };
    head.into_iter()
        .chain(body)
        .map(|line| format!("  {}", &line[cut..]))
        .collect::<Vec<_>>()
        .join("\n")
}
