//! A schedule written down, and its replay string.
//!
//! Version 1 is `v1:<mode><rotation>:<choices>:<check>`. Every later release must accept it.
//!
//! | part | meaning |
//! |---|---|
//! | mode | `c` if calls are points, else `e` |
//! | rotation | the decimal seed of the rotation that follows the choices, if one does |
//! | choices | thread numbers joined by `.`, with `3x5` for five steps of thread 3 |
//! | check | four hex digits over the threads and kinds of those steps |

use crate::explore::engine::{Choice, Run, Strategy, Transition, View};
use crate::sched::ThreadId;
use std::fmt;

/// The most choices that a replay string may expand to.
const LONGEST: usize = 1 << 24;

#[derive(Clone)]
pub(in crate::explore) struct Plan {
    pub(super) choices: Vec<ThreadId>,
    pub(super) rotation: Option<u64>,
    pub(super) calls_are_points: bool,
    check: u16,
}

impl Plan {
    /// The plan that repeats `run`.
    pub(in crate::explore) fn of(run: &Run) -> Self {
        let steps = &run.steps[..run.rotation.map_or(run.steps.len(), |(start, _)| start)];
        Self {
            choices: steps.iter().map(|step| step.thread).collect(),
            rotation: run.rotation.map(|(_, seed)| seed),
            calls_are_points: run.calls_are_points,
            check: check(steps),
        }
    }

    pub(super) fn parse(text: &str) -> Result<Self, String> {
        let fields: Vec<&str> = text.trim().split(':').collect();
        let is_version = |field: &str| {
            field.strip_prefix('v').is_some_and(|digits| digits.parse::<u32>().is_ok())
        };
        match fields[..] {
            ["v1", mode, choices, check] => Self::parse_v1(mode, choices, check),
            [version, _, ..] if version != "v1" && is_version(version) => {
                return Err(format!("the replay string `{text}` is of a version that this release of relyguar does not know"));
            }
            _ => None,
        }
        .ok_or_else(|| format!("the replay string `{text}` is malformed\n  help: copy all that follows `RELYGUAR_REPLAY=` in a failure's last line"))
    }

    fn parse_v1(mode: &str, runs: &str, check: &str) -> Option<Self> {
        let rotation = mode.strip_prefix(['c', 'e'])?;
        let mut choices = Vec::new();
        for run in runs.split('.').filter(|_| !runs.is_empty()) {
            let (thread, count) = run.split_once('x').unwrap_or((run, "1"));
            let count = count.parse().ok().filter(|count| *count <= LONGEST - choices.len())?;
            choices.extend(std::iter::repeat_n(ThreadId(thread.parse().ok()?), count));
        }
        Some(Self {
            choices,
            rotation: if rotation.is_empty() { None } else { Some(rotation.parse().ok()?) },
            calls_are_points: mode.starts_with('c'),
            check: u16::from_str_radix(check, 16).ok().filter(|_| check.len() == 4)?,
        })
    }

    /// Whether a run began with exactly the planned steps.
    pub(super) fn fits(&self, steps: &[Transition]) -> bool {
        steps.get(..self.choices.len()).is_some_and(|steps| {
            steps.iter().map(|step| &step.thread).eq(&self.choices) && check(steps) == self.check
        })
    }

    /// Follows the choices, passing over those that are impossible.
    pub(super) fn follow(&self) -> impl Strategy {
        Follow { choices: self.choices.iter(), rotation: self.rotation }
    }
}

fn check(steps: &[Transition]) -> u16 {
    let mix = |hash: u32, value: u32| (hash ^ value).wrapping_mul(0x0100_0193);
    let hash = steps
        .iter()
        .fold(0x811c_9dc5, |hash, step| mix(mix(hash, step.thread.0), step.action as u32));
    (hash >> 16 ^ hash) as u16
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let runs = self.choices.chunk_by(ThreadId::eq).map(|run| match run.len() {
            1 => run[0].to_string(),
            count => format!("{}x{count}", run[0]),
        });
        let mode = if self.calls_are_points { 'c' } else { 'e' };
        let rotation = self.rotation.map_or_else(String::new, |seed| seed.to_string());
        write!(f, "v1:{mode}{rotation}:{}:{:04x}", runs.collect::<Vec<_>>().join("."), self.check)
    }
}

struct Follow<'a> {
    choices: std::slice::Iter<'a, ThreadId>,
    rotation: Option<u64>,
}

impl Strategy for Follow<'_> {
    fn choose(&mut self, view: &View<'_>) -> Choice {
        match (self.choices.find(|&&thread| view.engine.can_run(thread)), self.rotation) {
            (Some(&thread), _) => Choice::Thread(thread),
            (None, Some(seed)) => Choice::Rotate(seed),
            (None, None) => view.calmest(),
        }
    }

    /// A plan may poll as often as the run that it records.
    fn poll_limit(&self) -> u32 {
        if self.choices.len() > 0 { u32::MAX } else { 2 }
    }
}
