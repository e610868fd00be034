//! A schedule written down, and its replay string. Every later release must accept each version.
//!
//! It is `<version>:<rules><rotation>:<choices>:<check>`.
//!
//! | part | in `v1` | in `v2` and `v3` |
//! |---|---|---|
//! | rules | `c` if calls are points, else `e` | `e`, then a letter from [`LETTERS`] for each rule |
//! | rotation | the decimal seed of the rotation that follows the choices, if one does | the same |
//! | choices | thread numbers joined by `.`, with `3x5` for five transitions of thread 3 | also `3/1` for option 1, and `+3` if a deadline passes first while threads poll |
//! | check | four hex digits over the threads and kinds of those transitions | the same; in an instrumented test, then `-` and the seed of its randomness in hex |
//!
//! A generated scenario adds a fifth part, which names it. Versions 2 and 3 are written alike, but
//! the runtime's transitions differ: see the uses of [`Rules::VERSION_2`].

use super::transition::{Pick, Transition};
use crate::sched::{Rules, ThreadId};
use std::fmt;

/// The most choices that a replay string may expand to.
const LONGEST: usize = 1 << 24;

/// The letter of each rule that changes a schedule's transitions.
const LETTERS: &[(char, Rules)] = &[
    ('c', Rules::CALLS),
    ('q', Rules::QUEUES),
    ('h', Rules::HOLDS),
    ('s', Rules::EDGES),
    ('t', Rules::CLOCK),
    ('i', Rules::WHEN_IDLE),
    ('d', Rules::DETACHED),
    ('n', Rules::NON_BLOCKING),
    ('a', Rules::TIMERS),
    ('p', Rules::SPURIOUS_POLLS),
    ('m', Rules::TIMED),
    ('f', Rules::AFTER),
    ('u', Rules::INSTRUMENTED),
];

/// Why a string is not a plan.
pub(crate) enum PlanError {
    /// It has a fifth part, so it belongs to a generated scenario.
    NamesScenario,
    UnknownVersion,
    Malformed,
}

/// The choices that repeat a schedule.
#[derive(Clone)]
pub(crate) struct Plan {
    pub(crate) choices: Vec<Pick>,
    /// The seed of the rotation that follows the choices, if one does.
    pub(crate) rotation: Option<u64>,
    pub(crate) rules: Rules,
    /// See [`Strategy::seed`](crate::explore::engine::Strategy::seed).
    pub(crate) seed: u32,
    /// A checksum of the transitions that the choices led to. It shows whether a replay
    /// [fits](Self::fits).
    check: u16,
}

impl Plan {
    /// The plan that repeats `transitions`, and then starts any `rotation`.
    pub(super) fn new(
        transitions: &[Transition],
        rotation: Option<u64>,
        rules: Rules,
        seed: u32,
    ) -> Self {
        let choices = picks(transitions).collect();
        Self { choices, rotation, rules, seed, check: check(transitions) }
    }

    /// Reads a replay string that has no part of a scenario's own.
    pub(crate) fn parse(text: &str) -> Result<Self, PlanError> {
        let fields: Vec<&str> = text.trim().split(':').collect();
        let version = fields[0].strip_prefix('v').and_then(|digits| digits.parse::<u32>().ok());
        match (version, &fields[1..]) {
            (Some(version @ (1..=3)), [rules, choices, check]) => {
                Self::parse_fields(version, rules, choices, check).ok_or(PlanError::Malformed)
            }
            (Some(2 | 3), [_, _, _, _]) => Err(PlanError::NamesScenario),
            (Some(0 | 4..), [_, ..]) => Err(PlanError::UnknownVersion),
            _ => Err(PlanError::Malformed),
        }
    }

    fn parse_fields(version: u32, mode: &str, series: &str, check: &str) -> Option<Self> {
        let (letters, rotation) = mode.split_at(mode.find(char::is_numeric).unwrap_or(mode.len()));
        let mut rules = match (version, letters) {
            (1, "e") => Rules::VERSION_1,
            (1, "c") => Rules::VERSION_1 | Rules::CALLS,
            (1, _) => return None,
            _ => letters.strip_prefix('e')?.chars().try_fold(Rules::NONE, |rules, letter| {
                Some(rules | LETTERS.iter().find(|(known, _)| *known == letter)?.1)
            })?,
        };
        if version == 2 {
            rules |= Rules::VERSION_2;
        }
        let (check, seed) = if rules.has(Rules::INSTRUMENTED) {
            let (check, seed) = check.split_once('-')?;
            (check, u32::from_str_radix(seed, 16).ok()?)
        } else {
            (check, 0)
        };
        let mut choices = Vec::new();
        if !series.is_empty() {
            for text in series.split('.') {
                let (pick, count) = text.split_once('x').unwrap_or((text, "1"));
                let count = count.parse().ok().filter(|count| *count <= LONGEST - choices.len())?;
                choices.extend(std::iter::repeat_n(parse_pick(pick)?, count));
            }
        }
        Some(Self {
            choices,
            rotation: if rotation.is_empty() { None } else { Some(rotation.parse().ok()?) },
            rules,
            seed,
            check: u16::from_str_radix(check, 16).ok().filter(|_| check.len() == 4)?,
        })
    }

    /// Whether a run began with exactly the planned transitions.
    pub(crate) fn fits(&self, transitions: &[Transition]) -> bool {
        transitions.get(..self.choices.len()).is_some_and(|transitions| {
            picks(transitions).eq(self.choices.iter().copied()) && check(transitions) == self.check
        })
    }
}

/// Reads one choice, such as `3`, `3/1` or `+3`.
fn parse_pick(text: &str) -> Option<Pick> {
    let ticks = text.bytes().take_while(|byte| *byte == b'+').count();
    let text = &text[ticks..];
    let (thread, option) = text.split_once('/').unwrap_or((text, "0"));
    Some(Pick {
        thread: ThreadId(thread.parse().ok()?),
        option: option.parse().ok()?,
        ticks: ticks.try_into().ok()?,
    })
}

fn picks(transitions: &[Transition]) -> impl Iterator<Item = Pick> {
    transitions.iter().map(Transition::pick)
}

fn check(transitions: &[Transition]) -> u16 {
    checksum(
        transitions.iter().flat_map(|transition| [transition.thread.0, transition.action as u32]),
    )
}

/// FNV-1a, folded to four hex digits. Replay strings depend on this function.
pub(crate) fn checksum(values: impl Iterator<Item = u32>) -> u16 {
    let hash = values.fold(0x811c_9dc5_u32, |hash, value| (hash ^ value).wrapping_mul(0x0100_0193));
    (hash >> 16 ^ hash) as u16
}

/// The last line of a failure, which says how to replay it.
pub(crate) fn replay_line(replay: impl fmt::Display) -> String {
    format!("to run this schedule again: RELYGUAR_REPLAY={replay}")
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let series = self.choices.chunk_by(Pick::eq).map(|same| {
            let Pick { thread, option, ticks } = same[0];
            let option = if option > 0 { format!("/{option}") } else { String::new() };
            let count = if same.len() > 1 { format!("x{}", same.len()) } else { String::new() };
            format!("{}{thread}{option}{count}", "+".repeat(ticks as usize))
        });
        let letters = LETTERS.iter().filter(|(_, rule)| self.rules.has(*rule));
        let letters: String = letters.map(|(letter, _)| letter).collect();
        if self.rules.has(Rules::VERSION_1) {
            write!(f, "v1:{}", if letters.is_empty() { "e" } else { "c" })?;
        } else if self.rules.has(Rules::VERSION_2) {
            write!(f, "v2:e{letters}")?;
        } else {
            write!(f, "v3:e{letters}")?;
        }
        let rotation = self.rotation.map_or_else(String::new, |seed| seed.to_string());
        write!(f, "{rotation}:{}:{:04x}", series.collect::<Vec<_>>().join("."), self.check)?;
        if self.rules.has(Rules::INSTRUMENTED) {
            write!(f, "-{:x}", self.seed)?;
        }
        Ok(())
    }
}
