//! A schedule as a table, with a column for each thread that matters and a row for each step.

use super::places::Places;
use crate::check::report::ThreadName;
use crate::explore::engine::{Row, Run};
use crate::sched::{Action, FailureKind, ThreadId};
use std::fmt::Write;

const COLUMNS: usize = 4;
const WIDTH: usize = 40;
/// The most lines for one note. That is enough for both sides of any change.
const LINES: usize = 8;
/// How many steps of a long schedule are shown from its start, and from its end.
const HEAD: usize = 10;
const TAIL: usize = 30;
/// How many steps of an endless rotation are shown.
const REPEATING: usize = 12;

impl Row {
    fn is_worth_showing(&self) -> bool {
        !self.notes.is_empty()
            || self.call.is_some()
            || !matches!(
                self.step,
                None | Some((
                    Action::Join
                        | Action::Poll
                        | Action::Cancel
                        | Action::Call
                        | Action::Return
                        | Action::Hold
                        | Action::Choose
                        | Action::Sync
                        | Action::Edge
                        | Action::After,
                    _
                ))
            )
    }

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
        let (count, line) = (lines.len(), lines.last_mut().expect("never empty"));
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

pub(crate) enum Line {
    /// A row's number, if it shows one, then its column and its text.
    Cell(Option<usize>, usize, String),
    Remark(String),
}

/// `None` if there is no step to show.
pub(super) fn draw(run: &Run) -> Option<String> {
    let (message, kind) = (run.failure()?, run.failure_kind()?);
    let (mut shown, mut steps) = (0, 0);
    let last_step =
        run.rotation.filter(|_| run.reached_limit).map(|rotation| rotation.start + REPEATING);
    let mut all = run.rows.clone();
    for row in &mut all {
        steps += usize::from(row.step.is_some());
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
        shown += usize::from(last_step.is_none_or(|last| steps <= last));
    }
    let rows = rows_to_show(&all[..shown]);
    let places = Places::new(run);
    let threads = threads_that_matter(&rows, kind, message);
    rows.first()?;

    let mut lines = Vec::new();
    let mut skipped = 0;
    let remark = |skipped: usize| {
        Line::Remark(format!("({skipped} more step{})", if skipped == 1 { "" } else { "s" }))
    };
    let total = rows.iter().filter(|row| threads.contains(&row.thread)).count();
    let mut position = 0;
    for (number, row) in rows.iter().enumerate() {
        let column = threads.iter().position(|thread| *thread == row.thread);
        position += usize::from(column.is_some());
        let Some(column) = column.filter(|_| position <= HEAD || position + TAIL > total) else {
            skipped += 1;
            continue;
        };
        lines.extend((skipped > 0).then(|| remark(std::mem::take(&mut skipped))));
        let cells = row.lines(&places).into_iter().enumerate();
        lines.extend(
            cells.map(|(index, text)| Line::Cell((index == 0).then_some(number + 1), column, text)),
        );
    }
    lines.extend((skipped > 0).then(|| remark(skipped)));
    lines.extend(last_step.map(|_| Line::Remark("(and so on, in turn, for ever)".to_owned())));

    let name = |thread: &ThreadId| {
        if *thread == ThreadId::MAIN { "main".to_owned() } else { format!("thread {thread}") }
    };
    let header = |thread: &ThreadId| {
        let hooked =
            run.origins.iter().find(|(known, _)| known == thread).map(|(_, at)| at.clone());
        match run.spawned_at[thread.index()].map(|site| places.show(site)).or(hooked) {
            Some(origin) => format!("{} ({origin})", name(thread)),
            None => name(thread),
        }
    };
    Some(render("step", &threads.iter().map(header).collect::<Vec<_>>(), &lines))
}

/// The rows in which something was seen to happen. If a turn has none, but it polled a task or went on
/// after a step, that row is shown: the thread may have used something that the explorer cannot see.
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

/// Those that the report names, then those that were cut short or interrupted, then the latest to run.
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

/// `corner` heads the column of numbers, which is left out if that is empty.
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
