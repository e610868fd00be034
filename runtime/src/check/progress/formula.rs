//! Temporal formulas, evaluated over a trace in memory that does not grow with it.
//!
//! A trace is a sequence of letters: sets of atoms that are true of a state and of the step that
//! leaves it. What a formula says about the whole trace depends on the part already read only
//! through the values that its temporal operators take on the rest. So for each outermost
//! operator a table maps every such assignment to the operator's value at the call.
//!
//! For `eventually(p)` the table has two rows: the rest of the trace has a `p`, or it has none. At
//! first they give true and false. Once a letter with `p` has been read, both give true.

/// A set of atoms, with one bit for each. The macro limits their number, and the operators under one table.
pub(crate) type Letter = u64;

/// An atom or an operator of a formula. Operands are indices of earlier nodes.
#[derive(Clone, Copy, Debug)]
pub(super) enum FormulaNode {
    True,
    Atom(u32),
    Not(usize),
    And(usize, usize),
    Or(usize, usize),
    Eventually(usize),
    Always(usize),
}

/// The value at the call of one outermost operator, for each way in which the trace may go on.
#[derive(Clone)]
struct OperatorTable {
    /// The operator's node.
    root: usize,
    /// The temporal operators under `root`, itself last. Bit `i` of an assignment is the `i`th's.
    operators: Vec<usize>,
    /// The operator's value at the call, indexed by assignment.
    values: Vec<bool>,
}

/// A formula, and all that it needs to remember of the letters that it has read.
#[derive(Clone)]
pub(crate) struct Formula {
    /// The last node is the whole formula.
    nodes: Vec<FormulaNode>,
    tables: Vec<OperatorTable>,
    /// The first letter read, which decides the atoms outside every operator.
    first: Option<Letter>,
    /// The latest letter read.
    last: Option<Letter>,
}

impl Formula {
    pub(super) fn new(nodes: Vec<FormulaNode>) -> Self {
        let mut formula = Self { nodes, tables: Vec::new(), first: None, last: None };
        formula.add_tables(formula.nodes.len() - 1);
        formula
    }

    /// Appends a letter to the trace.
    pub(super) fn read(&mut self, letter: Letter) {
        // No operator can count, so a repeated letter changes nothing.
        if self.last.replace(letter) == Some(letter) {
            return;
        }
        self.first.get_or_insert(letter);
        for index in 0..self.tables.len() {
            let table = &self.tables[index];
            let values = (0..table.values.len()).map(|later| {
                let mut now = 0;
                self.unfold(table, table.root, letter, later, &mut now);
                table.values[now]
            });
            self.tables[index].values = values.collect();
        }
    }

    /// The value of the formula if the letters of `cycle` repeat for ever from here.
    pub(crate) fn value(&self, cycle: &[Letter]) -> bool {
        self.evaluate(self.nodes.len() - 1, self.first.unwrap_or(cycle[0]), &|root| {
            let table = self.tables.iter().find(|table| table.root == root).expect("outermost");
            let bits = table.operators.iter().map(|&node| usize::from(self.on_cycle(node, cycle)));
            table.values[bits.enumerate().map(|(index, bit)| bit << index).sum::<usize>()]
        })
    }

    /// The value of a temporal operator on a cycle, where it has the same value at every letter.
    fn on_cycle(&self, node: usize, cycle: &[Letter]) -> bool {
        let inner = |node| self.on_cycle(node, cycle);
        let holds = |operand, letter: &Letter| self.evaluate(operand, *letter, &inner);
        match self.nodes[node] {
            FormulaNode::Eventually(operand) => cycle.iter().any(|letter| holds(operand, letter)),
            FormulaNode::Always(operand) => cycle.iter().all(|letter| holds(operand, letter)),
            _ => unreachable!("not a temporal operator"),
        }
    }

    /// The node's value at `letter`, where `temporal` gives those of the temporal operators.
    fn evaluate(&self, node: usize, letter: Letter, temporal: &dyn Fn(usize) -> bool) -> bool {
        let at = |node| self.evaluate(node, letter, temporal);
        match self.nodes[node] {
            FormulaNode::True => true,
            FormulaNode::Atom(bit) => letter >> bit & 1 == 1,
            FormulaNode::Not(a) => !at(a),
            FormulaNode::And(a, b) => at(a) && at(b),
            FormulaNode::Or(a, b) => at(a) || at(b),
            FormulaNode::Eventually(_) | FormulaNode::Always(_) => temporal(node),
        }
    }

    /// The node's value at `letter`, given the assignment just `later`. Fills in the one `now`.
    fn unfold(
        &self,
        table: &OperatorTable,
        node: usize,
        letter: Letter,
        later: usize,
        now: &mut usize,
    ) -> bool {
        let mut at = |node| self.unfold(table, node, letter, later, now);
        let bit = || 1 << table.operators.iter().position(|&known| known == node).expect("listed");
        let value = match self.nodes[node] {
            FormulaNode::True => return true,
            FormulaNode::Atom(bit) => return letter >> bit & 1 == 1,
            FormulaNode::Not(a) => return !at(a),
            FormulaNode::And(a, b) => return at(a) & at(b),
            FormulaNode::Or(a, b) => return at(a) | at(b),
            FormulaNode::Eventually(a) => at(a) | (later & bit() != 0),
            FormulaNode::Always(a) => at(a) & (later & bit() != 0),
        };
        if value {
            *now |= bit();
        }
        value
    }

    /// Adds a table for each outermost temporal operator at or under `node`.
    fn add_tables(&mut self, node: usize) {
        if let FormulaNode::Eventually(_) | FormulaNode::Always(_) = self.nodes[node] {
            let mut operators = Vec::new();
            self.list_operators(node, &mut operators);
            let root_bit = 1 << (operators.len() - 1);
            let values = (0..root_bit * 2).map(|later| later & root_bit != 0).collect();
            self.tables.push(OperatorTable { root: node, operators, values });
        } else {
            self.operands(node).for_each(|operand| self.add_tables(operand));
        }
    }

    /// Appends the temporal operators at or under `node`, inner ones first.
    fn list_operators(&self, node: usize, operators: &mut Vec<usize>) {
        self.operands(node).for_each(|operand| self.list_operators(operand, operators));
        if let FormulaNode::Eventually(_) | FormulaNode::Always(_) = self.nodes[node] {
            operators.push(node);
        }
    }

    fn operands(&self, node: usize) -> impl Iterator<Item = usize> + use<> {
        let operands = match self.nodes[node] {
            FormulaNode::True | FormulaNode::Atom(_) => [None, None],
            FormulaNode::Not(a) | FormulaNode::Eventually(a) | FormulaNode::Always(a) => {
                [Some(a), None]
            }
            FormulaNode::And(a, b) | FormulaNode::Or(a, b) => [Some(a), Some(b)],
        };
        operands.into_iter().flatten()
    }
}

/// Questions about traces that have not happened.
#[cfg(feature = "testing")]
impl Formula {
    /// The value of the formula if `word` comes next, and then `last` for ever.
    pub(crate) fn value_after(&self, word: &[Letter], last: Letter) -> bool {
        let mut formula = self.clone();
        word.iter().for_each(|letter| formula.read(*letter));
        formula.value(&[last])
    }

    /// Its value on the trace that only ever has `letter`.
    pub(crate) fn value_if_started_at(&self, letter: Letter) -> bool {
        Self::new(self.nodes.clone()).value(&[letter])
    }

    /// Whether its form shows that it stays true if the start of a trace is cut off.
    pub(crate) fn survives_a_later_start(&self) -> bool {
        self.survives(self.nodes.len() - 1).later_start
    }

    /// Whether its form shows that it stays true if anything is put before a trace.
    pub(crate) fn survives_an_earlier_start(&self) -> bool {
        self.survives(self.nodes.len() - 1).earlier_start
    }

    fn survives(&self, node: usize) -> Survives {
        let (later_start, earlier_start) = match self.nodes[node] {
            FormulaNode::True => (true, true),
            FormulaNode::Atom(_) => (false, false),
            FormulaNode::Not(a) => {
                let a = self.survives(a);
                (a.earlier_start, a.later_start)
            }
            FormulaNode::And(a, b) | FormulaNode::Or(a, b) => {
                let (a, b) = (self.survives(a), self.survives(b));
                (a.later_start && b.later_start, a.earlier_start && b.earlier_start)
            }
            FormulaNode::Eventually(a) => (self.survives(a).later_start, true),
            FormulaNode::Always(a) => (true, self.survives(a).earlier_start),
        };
        Survives { later_start, earlier_start }
    }
}

#[cfg(feature = "testing")]
struct Survives {
    later_start: bool,
    earlier_start: bool,
}

#[cfg(test)]
mod tests {
    use super::*;
    use fastrand::Rng;

    fn generate(rng: &mut Rng, depth: u32, nodes: &mut Vec<FormulaNode>) -> usize {
        let kind = if depth == 0 { rng.u32(0..2) } else { rng.u32(1..9) };
        let mut operand = |rng: &mut Rng| generate(rng, depth - 1, nodes);
        let node = match kind {
            0 if rng.u32(0..4) == 0 => FormulaNode::True,
            0 | 1 => FormulaNode::Atom(rng.u32(0..3)),
            2 => FormulaNode::Not(operand(rng)),
            3 => FormulaNode::And(operand(rng), operand(rng)),
            4 => FormulaNode::Or(operand(rng), operand(rng)),
            5 | 6 => FormulaNode::Eventually(operand(rng)),
            _ => FormulaNode::Always(operand(rng)),
        };
        nodes.push(node);
        nodes.len() - 1
    }

    /// The definition, on a recorded trace that repeats from `cycle` on.
    fn naive(
        nodes: &[FormulaNode],
        node: usize,
        trace: &[Letter],
        cycle: usize,
        at: usize,
    ) -> bool {
        let value = |node, at| naive(nodes, node, trace, cycle, at);
        let mut future = at.min(cycle)..trace.len();
        match nodes[node] {
            FormulaNode::True => true,
            FormulaNode::Atom(bit) => trace[at] & (1 << bit) != 0,
            FormulaNode::Not(a) => !value(a, at),
            FormulaNode::And(a, b) => value(a, at) && value(b, at),
            FormulaNode::Or(a, b) => value(a, at) || value(b, at),
            FormulaNode::Eventually(a) => future.any(|at| value(a, at)),
            FormulaNode::Always(a) => future.all(|at| value(a, at)),
        }
    }

    #[test]
    fn agrees_with_the_definition_on_every_prefix() {
        let mut verdicts = [0; 2];
        for seed in 0..3000 {
            let mut rng = Rng::with_seed(seed);
            let mut nodes = Vec::new();
            let root = generate(&mut rng, 4, &mut nodes);
            let mut formula = Formula::new(nodes.clone());
            let mut prefix = Vec::new();
            for _ in 0..8 {
                let cycle: Vec<Letter> = (0..rng.u32(1..4)).map(|_| rng.u64(0..8)).collect();
                let trace = [&prefix[..], &cycle].concat();
                let expected = naive(&nodes, root, &trace, prefix.len(), 0);
                assert_eq!(formula.value(&cycle), expected, "{nodes:?} on {prefix:?} {cycle:?}");
                verdicts[usize::from(expected)] += 1;
                prefix.push(cycle[0]);
                formula.read(cycle[0]);
            }
        }
        assert!(verdicts.iter().all(|&count| count > 5000), "{verdicts:?}");
    }
}
