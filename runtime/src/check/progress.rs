//! `terminates_if`: turns the steps that an operation sees into its formula's trace.

use super::clause::{Clause, Erased};
use super::formula::{Formula, Letter, Node};
use super::report::Source;

/// What makes an atom true. The last three are about the step, and false without one.
pub(super) enum Atom {
    State(Clause),
    EnvironmentSatisfies(Clause),
    EnvironmentBreaks(Clause),
    EnvironmentWrites,
}

type Unary = fn(usize) -> Node;

pub(super) struct Progress {
    pub(super) source: Source,
    atoms: Vec<Atom>,
    formula: Formula,
    /// The atoms of the current state.
    state: Letter,
    /// The distinct letters since the explorer began to watch for a repeating tail.
    tail: Option<Vec<Letter>>,
    /// How often a step has cast doubt on the formula. While this stands still, it has held.
    pub(super) doubts: u64,
}

impl Progress {
    /// `shape` is the formula in postfix. `p`, `e` and `a` stand for the next of `atoms`: a state
    /// predicate, `eventually_env` and `always_env`. `t` is `true`, `q` is `quiescent`, `F` is
    /// `eventually`, `G` is `always`, and `!`, `&` and `|` are themselves.
    pub(super) fn new(
        source: Source,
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
            let (node, wrappers): (Node, &[Unary]) = match symbol {
                'p' | 'e' | 'a' => {
                    let atom = Node::Atom(next_atom.next().expect("unbounded"));
                    match symbol {
                        'e' => (atom, &[Node::Eventually]),
                        'a' => (atom, &[Node::Not, Node::Always]),
                        _ => (atom, &[]),
                    }
                }
                'q' => (Node::Atom(writes), &[Node::Not, Node::Always, Node::Eventually]),
                'F' => (Node::Eventually(pop()), &[]),
                'G' => (Node::Always(pop()), &[]),
                '!' => (Node::Not(pop()), &[]),
                '&' => (Node::And(pop(), pop()), &[]),
                '|' => (Node::Or(pop(), pop()), &[]),
                _ => (Node::True, &[]),
            };
            nodes.push(node);
            wrappers.iter().for_each(|wrap| nodes.push(wrap(nodes.len() - 1)));
            stack.push(nodes.len() - 1);
        }
        Self { source, atoms, formula: Formula::new(nodes), state: 0, tail: None, doubts: 0 }
    }

    /// The clauses that span a step of the environment.
    pub(super) fn relations(&mut self) -> impl Iterator<Item = &mut Clause> {
        self.atoms.iter_mut().filter_map(|atom| match atom {
            Atom::EnvironmentSatisfies(clause) | Atom::EnvironmentBreaks(clause) => Some(clause),
            Atom::State(_) | Atom::EnvironmentWrites => None,
        })
    }

    pub(super) fn observe(&mut self, states: Erased<'_>) {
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

    pub(super) fn step(&mut self, states: Erased<'_>, environment: bool, writes: bool) {
        let step = self.letter(|atom| match atom {
            Atom::State(_) => false,
            Atom::EnvironmentSatisfies(clause) => environment && clause.holds(states),
            Atom::EnvironmentBreaks(clause) => environment && !clause.holds(states),
            Atom::EnvironmentWrites => environment && writes,
        });
        let letter = self.state | step;
        self.formula.read(letter);
        if let Some(tail) = self.tail.as_mut().filter(|tail| !tail.contains(&letter)) {
            tail.push(letter);
        }
        if writes {
            self.observe(states);
        }
        // A formula such as `quiescent` is true of any trace that stops, so it only counts as
        // holding if it would survive this step being repeated.
        if !(self.holds_at_rest() && self.formula.value(&[letter, self.state])) {
            self.doubts += 1;
        }
    }

    /// The formula's value if the current state repeats for ever.
    pub(super) fn holds_at_rest(&self) -> bool {
        self.formula.value(&[self.state])
    }

    #[cfg(feature = "explore")]
    pub(super) fn start_tail(&mut self) {
        self.tail = Some(Vec::new());
    }

    /// The formula's value if the steps since `start_tail` repeat for ever.
    #[cfg(feature = "explore")]
    pub(super) fn holds_on_tail(&self) -> bool {
        self.tail
            .as_ref()
            .is_some_and(|tail| self.formula.value(&[tail, &[self.state][..]].concat()))
    }

    fn letter(&mut self, mut holds: impl FnMut(&mut Atom) -> bool) -> Letter {
        let bits = self.atoms.iter_mut().map(|atom| Letter::from(holds(atom)));
        bits.enumerate().map(|(index, bit)| bit << index).sum()
    }
}
