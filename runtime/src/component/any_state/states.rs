//! The states that were given for a resource, and which of them a real state is.
//!
//! A state need not be `Clone` or `PartialEq`. So a given state is kept as the choices that build
//! it, and a real one is recognised by what `Debug` shows of its fields, if they are all `Debug`.

use super::resource::Builder;
use super::sets::StateId;
use crate::check::hypothetical::{describe, keeps_invariant};
use crate::check::{State, Values};
use crate::component::value::canonical;
use crate::explore::choices::Choices;
use crate::unwind::contain;
use std::collections::BTreeMap;
use std::sync::Arc;

/// The most states that an operation is started from: those of all named resources, in each
/// combination.
const MOST_STATES: usize = 4096;

/// The most that one closure may build, with those that break the invariant.
const MOST_BUILT: usize = 100_000;

pub(super) struct GivenStates {
    /// The name of the resource's type, with a number if several named resources have that type.
    pub(super) name: String,
    /// For each state, the choices that build it.
    pub(super) choices: Vec<Choices>,
    /// For each state, its fields.
    fields: Vec<Values>,
    /// For each state, whether what `Debug` shows of it may also be true of another state.
    is_ambiguous: Vec<bool>,
    /// The first state with each text, and with each [`canonical`] text.
    by_text: BTreeMap<String, StateId>,
}

/// What is known of a real state.
pub(super) enum Identity {
    Is(StateId),
    /// It looks like a given state, but that does not show it to be that one.
    Unknown,
    /// It is none of the given states, and looks like this.
    Other(String),
}

impl Identity {
    pub(super) fn known(&self) -> Option<StateId> {
        if let Self::Is(state) = self { Some(*state) } else { None }
    }
}

/// Builds the states of every named resource. The error says why they cannot be used.
pub(super) fn enumerate(builders: &[Arc<dyn Builder>]) -> Result<Vec<GivenStates>, String> {
    let mut all: Vec<GivenStates> = Vec::new();
    for (index, builder) in builders.iter().enumerate() {
        let mut name = format!("`{}`", builder.name());
        let is_namesake = |other: &&Arc<dyn Builder>| other.name() == builder.name();
        if builders.iter().filter(is_namesake).count() > 1 {
            name += &format!(" #{}", builders[..=index].iter().filter(is_namesake).count());
        }
        all.push(GivenStates::new(name, &**builder)?);
        let combinations: usize = all.iter().map(GivenStates::len).product();
        if combinations > MOST_STATES {
            let counts: Vec<String> = all.iter().map(|states| states.len().to_string()).collect();
            let counts = counts.join(" x ");
            return Err(too_many(&format!("its resources have {counts} together"), MOST_STATES));
        }
    }
    Ok(all)
}

fn too_many(finding: &str, limit: usize) -> String {
    format!(
        "`any_state` has too many states: {finding}, and the limit is {limit}\n  \
         help: choose from fewer values; two or three for each field find most faults"
    )
}

fn text_of(fields: &Values) -> String {
    let fields: Vec<String> =
        fields.iter().map(|(name, value)| format!("{name}: {value}")).collect();
    fields.join(", ")
}

impl GivenStates {
    fn new(name: String, builder: &dyn Builder) -> Result<Self, String> {
        let (mut all_choices, mut fields) = (Vec::new(), Vec::new());
        let mut choices = Choices::default();
        for built in 1.. {
            let state = contain(|| choices.answer(|| builder.build())).map_err(|panic| {
                format!("`any_state` cannot build the states of {name}: {panic}")
            })?;
            let is_given = keeps_invariant(&*state);
            if is_given {
                all_choices.push(choices.clone());
                fields.push(describe(&*state));
            }
            if let Err(panic) = contain(|| drop(state))
                && is_given
            {
                return Err(format!(
                    "`any_state` cannot drop the state of {name} that has {}: {panic}\n  \
                     help: each state is built and dropped many times, so move that check from the \
                     state's `Drop` to the handle's",
                    text_of(&fields[fields.len() - 1])
                ));
            }
            if fields.len() > MOST_STATES {
                return Err(too_many(&format!("{name} has more"), MOST_STATES));
            } else if built > MOST_BUILT {
                let finding = format!("with those that break its invariant, {name} has more");
                return Err(too_many(&finding, MOST_BUILT));
            } else if !choices.advance() {
                break;
            }
        }
        if fields.is_empty() {
            return Err(format!(
                "no state given to `any_state` keeps the invariant of {name}\n  \
                 help: build at least one state that does; the others are skipped"
            ));
        }

        let mut by_text = BTreeMap::new();
        let mut is_ambiguous: Vec<bool> =
            fields.iter().map(|fields| !fields.is_complete()).collect();
        for (state, fields) in fields.iter().enumerate() {
            let text = text_of(fields);
            let first = *by_text.entry(canonical(&text)).or_insert(state);
            by_text.insert(text, first);
            if first != state {
                is_ambiguous[first] = true;
                is_ambiguous[state] = true;
            }
        }
        Ok(Self { name, choices: all_choices, fields, is_ambiguous, by_text })
    }

    pub(super) fn len(&self) -> usize {
        self.choices.len()
    }

    /// Whether `Debug` shows every field of every state.
    pub(super) fn are_shown_in_full(&self) -> bool {
        self.fields.iter().all(Values::is_complete)
    }

    pub(super) fn identify(&self, state: &dyn State) -> Identity {
        let text = text_of(&describe(state));
        match self.by_text.get(&text).or_else(|| self.by_text.get(&canonical(&text))) {
            Some(&first) if self.is_ambiguous[first] => Identity::Unknown,
            Some(&first) => Identity::Is(first),
            None => Identity::Other(text),
        }
    }

    /// Its fields, and its number if those do not tell it from the others.
    pub(super) fn show(&self, state: StateId) -> String {
        let text = text_of(&self.fields[state]);
        let number = format!("state {} of {}", state + 1, self.len());
        if text.is_empty() {
            number
        } else if self.is_ambiguous[state] {
            format!("{text} ({number})")
        } else {
            text
        }
    }

    /// A line for each field.
    pub(super) fn show_step(&self, from: StateId, to: StateId) -> String {
        let mut lines = Values::lines(&self.fields[from], &self.fields[to]);
        if self.is_ambiguous[from] || self.is_ambiguous[to] {
            lines.push(format!("from state {} to state {} of {}", from + 1, to + 1, self.len()));
        }
        lines.join("\n")
    }
}
