//! A schedule written down, and its replay string. Every later release must accept each version.
//!
//! It is `<version>:<rules><rotation>:<choices>:<check>`.
//!
//! | part | in `v1` | in `v2` and `v3` |
//! |---|---|---|
//! | rules | `c` if calls are points, else `e` | `e`, then a letter from [`LETTERS`] for each rule |
//! | rotation | the decimal seed of the rotation that follows the choices, if one does | the same |
//! | choices | thread numbers joined by `.`, with `3x5` for five steps of thread 3 | also `3/1` for option 1, and `+3` if a deadline passes first while threads poll |
//! | check | four hex digits over the threads and kinds of those steps | the same; in an instrumented test, then `-` and the seed of its randomness in hex |
//!
//! A generated scenario adds a fifth part, which names it. Versions 2 and 3 are written alike, but the
//! runtime's steps differ: see the uses of [`Rules::VERSION_2`].

use super::transition::{Pick, Transition};
use crate::sched::{Rules, ThreadId};
use std::fmt;

/// The most choices that a replay string may expand to.
const LONGEST: usize = 1 << 24;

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

#[derive(Clone)]
pub(crate) struct Plan {
    pub(crate) choices: Vec<Pick>,
    pub(crate) rotation: Option<u64>,
    pub(crate) rules: Rules,
    /// See [`Strategy::seed`](crate::explore::engine::Strategy::seed).
    pub(crate) seed: u32,
    check: u16,
}

impl Plan {
    /// `rotation` is where that began among the steps, and its seed.
    pub(in crate::explore::engine) fn new(
        steps: &[Transition],
        rotation: Option<(usize, u64)>,
        rules: Rules,
        seed: u32,
    ) -> Self {
        let steps = &steps[..rotation.map_or(steps.len(), |(start, _)| start)];
        let (choices, rotation) = (picks(steps).collect(), rotation.map(|(_, seed)| seed));
        Self { choices, rotation, rules, seed, check: check(steps) }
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

    fn parse_fields(version: u32, mode: &str, runs: &str, check: &str) -> Option<Self> {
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
        for run in runs.split('.').filter(|_| !runs.is_empty()) {
            let (pick, count) = run.split_once('x').unwrap_or((run, "1"));
            let ticks = pick.bytes().take_while(|byte| *byte == b'+').count();
            let pick = &pick[ticks..];
            let (thread, option) = pick.split_once('/').unwrap_or((pick, "0"));
            let (thread, option) = (ThreadId(thread.parse().ok()?), option.parse().ok()?);
            let pick = Pick { thread, option, ticks: ticks.try_into().ok()? };
            let count = count.parse().ok().filter(|count| *count <= LONGEST - choices.len())?;
            choices.extend(std::iter::repeat_n(pick, count));
        }
        Some(Self {
            choices,
            rotation: if rotation.is_empty() { None } else { Some(rotation.parse().ok()?) },
            rules,
            seed,
            check: u16::from_str_radix(check, 16).ok().filter(|_| check.len() == 4)?,
        })
    }

    /// Whether a run began with exactly the planned steps.
    pub(crate) fn fits(&self, steps: &[Transition]) -> bool {
        steps.get(..self.choices.len()).is_some_and(|steps| {
            picks(steps).eq(self.choices.iter().copied()) && check(steps) == self.check
        })
    }
}

fn picks(steps: &[Transition]) -> impl Iterator<Item = Pick> {
    steps.iter().map(Transition::pick)
}

fn check(steps: &[Transition]) -> u16 {
    checksum(steps.iter().flat_map(|step| [step.thread.0, step.action as u32]))
}

/// FNV-1a, folded to four hex digits. Replay strings depend on it.
pub(crate) fn checksum(values: impl Iterator<Item = u32>) -> u16 {
    let hash = values.fold(0x811c_9dc5_u32, |hash, value| (hash ^ value).wrapping_mul(0x0100_0193));
    (hash >> 16 ^ hash) as u16
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let runs = self.choices.chunk_by(Pick::eq).map(|run| {
            let Pick { thread, option, ticks } = run[0];
            let option = if option > 0 { format!("/{option}") } else { String::new() };
            let count = if run.len() > 1 { format!("x{}", run.len()) } else { String::new() };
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
        write!(f, "{rotation}:{}:{:04x}", runs.collect::<Vec<_>>().join("."), self.check)?;
        if self.rules.has(Rules::INSTRUMENTED) {
            write!(f, "-{:x}", self.seed)?;
        }
        Ok(())
    }
}
