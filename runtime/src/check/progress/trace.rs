//! `terminates_if`: turns the steps that an operation sees into its formula's trace.

use super::formula::{Formula, Letter, FormulaNode};
use crate::check::contract::{Clause, States, Termination};
use crate::sched::{self, ClauseSource, Event, FormulaId};

/// What makes an atom true. The last three are about the step, and false without one.
pub(in crate::check) enum Atom {
    State(Clause),
    EnvironmentSatisfies(Clause),
    EnvironmentBreaks(Clause),
    EnvironmentWrites,
}

type Unary = fn(usize) -> FormulaNode;

/// One formula, and what it has read of the steps since the call.
pub(in crate::check) struct FormulaMonitor {
    source: ClauseSource,
    /// The atom at index `i` is bit `i` of a letter.
    atoms: Vec<Atom>,
    formula: Formula,
    /// The atoms of the current state.
    state: Letter,
    /// See [`Termination::doubts`].
    doubts: u64,
}

impl FormulaMonitor {
    /// `shape` is the formula in postfix. `p`, `e` and `a` stand for the next of `atoms`: a state
    /// predicate, `eventually_env` and `always_env`. `t` is `true`, `q` is `quiescent`, `F` is
    /// `eventually`, `G` is `always`, and `!`, `&` and `|` are themselves.
    pub(in crate::check) fn new(
        source: ClauseSource,
        shape: &str,
        mut atoms: Vec<Atom>,
        assumes_quiescent: bool,
    ) -> Self {
        let writes = atoms.len() as u32;
        atoms.push(Atom::EnvironmentWrites);
        let (mut nodes, mut stack, mut next_atom) = (Vec::new(), Vec::new(), 0..);
        let assumption = if assumes_quiescent { "q&" } else { "" };
        for symbol in shape.chars().chain(assumption.chars()) {
            let mut pop = || stack.pop().expect("an operand");
            let (node, wrappers): (FormulaNode, &[Unary]) = match symbol {
                'p' | 'e' | 'a' => {
                    let atom = FormulaNode::Atom(next_atom.next().expect("unbounded"));
                    match symbol {
                        'e' => (atom, &[FormulaNode::Eventually]),
                        'a' => (atom, &[FormulaNode::Not, FormulaNode::Always]),
                        _ => (atom, &[]),
                    }
                }
                'q' => (FormulaNode::Atom(writes), &[FormulaNode::Not, FormulaNode::Always, FormulaNode::Eventually]),
                'F' => (FormulaNode::Eventually(pop()), &[]),
                'G' => (FormulaNode::Always(pop()), &[]),
                '!' => (FormulaNode::Not(pop()), &[]),
                '&' => (FormulaNode::And(pop(), pop()), &[]),
                '|' => (FormulaNode::Or(pop(), pop()), &[]),
                _ => (FormulaNode::True, &[]),
            };
            nodes.push(node);
            wrappers.iter().for_each(|wrap| nodes.push(wrap(nodes.len() - 1)));
            stack.push(nodes.len() - 1);
        }
        Self { source, atoms, formula: Formula::new(nodes), state: 0, doubts: 0 }
    }

    fn formula_id(&self) -> FormulaId {
        FormulaId(std::ptr::from_ref(self).addr())
    }

    /// The atoms that `holds` accepts.
    fn letter(&mut self, mut holds: impl FnMut(&mut Atom) -> bool) -> Letter {
        let bits = self.atoms.iter_mut().map(|atom| Letter::from(holds(atom)));
        bits.enumerate().map(|(index, bit)| bit << index).sum()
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
        self.state = self.letter(|atom| match atom {
            Atom::State(clause) => {
                clause.before(states);
                let holds = clause.holds(states);
                clause.forget();
                holds
            }
            _ => false,
        });
    }

    fn step(&mut self, states: States<'_>, environment: bool, writes: bool) {
        let step = self.letter(|atom| match atom {
            Atom::State(_) => false,
            Atom::EnvironmentSatisfies(clause) => environment && clause.holds(states),
            Atom::EnvironmentBreaks(clause) => environment && !clause.holds(states),
            Atom::EnvironmentWrites => environment && writes,
        });
        let letter = self.state | step;
        self.formula.read(letter);
        sched::notify(Event::Traced(self.formula_id(), letter));
        if writes {
            self.observe(states);
        }
        // A formula such as `quiescent` is true of any trace that stops, so it only counts as
        // holding if it would survive this step being repeated.
        if !(self.holds_if_repeating(&[]) && self.formula.value(&[letter, self.state])) {
            self.doubts += 1;
        }
    }

    fn holds_if_repeating(&self, steps: &[Letter]) -> bool {
        match steps {
            [] => self.formula.value(&[self.state]),
            _ => self.formula.value(&[steps, &[self.state]].concat()),
        }
    }

    fn doubts(&self) -> u64 {
        self.doubts
    }

    #[cfg(feature = "testing")]
    fn id(&self) -> FormulaId {
        self.formula_id()
    }
}
