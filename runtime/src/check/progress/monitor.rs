//! `terminates_if`: builds a formula, and turns the steps that an operation sees into its trace.

use super::formula::{Formula, FormulaNode, Letter};
use crate::check::contract::{Clause, Role, States, StepFacts, Termination};
use crate::sched::{self, ClauseSource, Event, FormulaId};

/// What makes an atom true. The last three are about a step, and false without one.
enum Atom {
    State(Clause),
    EnvironmentSatisfies(Clause),
    EnvironmentBreaks(Clause),
    EnvironmentWrites,
}

/// A part of the formula that a [`FormulaBuilder`] is building.
#[derive(Clone, Copy)]
pub struct Term(usize);

/// Builds one formula from the leaves up. Each method is named as the operator that users write.
#[derive(Default)]
pub(in crate::check) struct FormulaBuilder {
    nodes: Vec<FormulaNode>,
    atoms: Vec<Atom>,
}

impl FormulaBuilder {
    fn node(&mut self, node: FormulaNode) -> Term {
        self.nodes.push(node);
        Term(self.nodes.len() - 1)
    }

    fn atom(&mut self, atom: Atom) -> Term {
        self.atoms.push(atom);
        self.node(FormulaNode::Atom(self.atoms.len() as u32 - 1))
    }

    pub(in crate::check) fn constant_true(&mut self) -> Term {
        self.node(FormulaNode::True)
    }

    pub(in crate::check) fn state_predicate(&mut self, predicate: Clause) -> Term {
        self.atom(Atom::State(predicate))
    }

    pub(in crate::check) fn eventually_env(&mut self, relation: Clause) -> Term {
        let satisfies = self.atom(Atom::EnvironmentSatisfies(relation));
        self.eventually(satisfies)
    }

    pub(in crate::check) fn always_env(&mut self, relation: Clause) -> Term {
        let breaks = self.atom(Atom::EnvironmentBreaks(relation));
        self.never(breaks)
    }

    pub(in crate::check) fn quiescent(&mut self) -> Term {
        let writes = self.atom(Atom::EnvironmentWrites);
        let never_writes = self.never(writes);
        self.eventually(never_writes)
    }

    pub(in crate::check) fn eventually(&mut self, operand: Term) -> Term {
        self.node(FormulaNode::Eventually(operand.0))
    }

    pub(in crate::check) fn always(&mut self, operand: Term) -> Term {
        self.node(FormulaNode::Always(operand.0))
    }

    pub(in crate::check) fn not(&mut self, operand: Term) -> Term {
        self.node(FormulaNode::Not(operand.0))
    }

    pub(in crate::check) fn and(&mut self, left: Term, right: Term) -> Term {
        self.node(FormulaNode::And(left.0, right.0))
    }

    pub(in crate::check) fn or(&mut self, left: Term, right: Term) -> Term {
        self.node(FormulaNode::Or(left.0, right.0))
    }

    fn never(&mut self, operand: Term) -> Term {
        let negation = self.not(operand);
        self.always(negation)
    }

    /// The monitor of the formula `whole`, which must be the term that was built last.
    pub(in crate::check) fn finish(self, source: ClauseSource, whole: Term) -> FormulaMonitor {
        assert_eq!(whole.0 + 1, self.nodes.len(), "a formula is built from its leaves up");
        let formula = Formula::new(self.nodes);
        FormulaMonitor { source, atoms: self.atoms, formula, state: 0, lapses: 0 }
    }
}

/// One formula, and what it has read of the steps since the call.
pub(crate) struct FormulaMonitor {
    source: ClauseSource,
    /// The atom at index `i` is bit `i` of a letter.
    atoms: Vec<Atom>,
    formula: Formula,
    /// The atoms that are true of the current state.
    state: Letter,
    /// See [`Termination::lapses`].
    lapses: u64,
}

impl FormulaMonitor {
    fn formula_id(&self) -> FormulaId {
        FormulaId(std::ptr::from_ref(self).addr())
    }

    /// The set of the atoms that `holds` accepts.
    fn letter(&mut self, mut holds: impl FnMut(&mut Atom) -> bool) -> Letter {
        let bits = self.atoms.iter_mut().map(|atom| Letter::from(holds(atom)));
        bits.enumerate().map(|(index, bit)| bit << index).sum()
    }

    /// The atoms that are true of these states.
    pub(in crate::check) fn letter_of_state(&mut self, states: States<'_>) -> Letter {
        self.letter(|atom| match atom {
            Atom::State(clause) => {
                clause.before(states);
                let holds = clause.holds(states);
                clause.forget();
                holds
            }
            _ => false,
        })
    }
}

/// Questions about steps that have not happened.
#[cfg(feature = "testing")]
impl FormulaMonitor {
    pub(crate) fn formula(&self) -> &Formula {
        &self.formula
    }

    /// The atoms that are true of a write by the environment, if they are the same for every write.
    pub(crate) fn letter_of_every_write(&mut self) -> Option<Letter> {
        let mut has_relations = false;
        self.relations(&mut |_| has_relations = true);
        (!has_relations).then(|| self.letter(|atom| matches!(atom, Atom::EnvironmentWrites)))
    }

    /// The atoms that are true of a write by the environment from `from` to each of `to`.
    pub(in crate::check) fn letters_of_writes<'a>(
        &mut self,
        from: States<'_>,
        to: impl Iterator<Item = States<'a>>,
    ) -> Vec<Letter> {
        self.relations(&mut |clause| clause.before(from));
        let letter = |states| {
            self.letter(|atom| match atom {
                Atom::State(_) => false,
                Atom::EnvironmentSatisfies(clause) => clause.holds(states),
                Atom::EnvironmentBreaks(clause) => !clause.holds(states),
                Atom::EnvironmentWrites => true,
            })
        };
        let letters = to.map(letter).collect();
        self.relations(&mut Clause::forget);
        letters
    }
}

impl Termination for FormulaMonitor {
    fn source(&self) -> ClauseSource {
        self.source
    }

    fn relations(&mut self, each: &mut dyn FnMut(&mut Clause)) {
        for atom in &mut self.atoms {
            if let Atom::EnvironmentSatisfies(clause) | Atom::EnvironmentBreaks(clause) = atom {
                each(clause);
            }
        }
    }

    fn observe(&mut self, states: States<'_>) {
        self.state = self.letter_of_state(states);
    }

    fn step(&mut self, states: States<'_>, role: Role, step: &StepFacts<'_>) {
        let is_environment = role == Role::Environment;
        let of_step = self.letter(|atom| match atom {
            Atom::State(_) => false,
            Atom::EnvironmentSatisfies(clause) => is_environment && clause.holds(states),
            Atom::EnvironmentBreaks(clause) => is_environment && !clause.holds(states),
            Atom::EnvironmentWrites => is_environment && step.writes,
        });
        let letter = self.state | of_step;
        self.formula.read(letter);
        sched::notify(Event::Traced(self.formula_id(), letter));
        if step.writes {
            self.observe(states);
        }
        // A formula such as `quiescent` is true of any trace that stops, so it only counts as
        // holding if it would survive this step being repeated.
        if !(self.holds_if_repeating(&[]) && self.formula.value(&[letter, self.state])) {
            self.lapses += 1;
        }
    }

    fn holds_if_repeating(&self, steps: &[Letter]) -> bool {
        match steps {
            [] => self.formula.value(&[self.state]),
            _ => self.formula.value(&[steps, &[self.state]].concat()),
        }
    }

    fn lapses(&self) -> u64 {
        self.lapses
    }

    #[cfg(feature = "testing")]
    fn id(&self) -> FormulaId {
        self.formula_id()
    }
}
