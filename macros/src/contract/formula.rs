//! The formula of `#[terminates_if]`.

use crate::errors::Errors;
use crate::fairness::Fairness;
use crate::predicate::{About, Predicate};
use crate::tokens;
use proc_macro2::{Ident, Span};
use quote::ToTokens;
use syn::parse::ParseStream;
use syn::{Error, Expr, ExprClosure, LitBool, Token, token};

/// Keeps the recursion of the parser and of the evaluator shallow.
const MAX_DEPTH: usize = 32;
/// The runtime has one bit of a `u64` for each leaf.
const MAX_TERMS: usize = 60;
/// The evaluator's table for an outermost temporal operator doubles with each one under it.
const MAX_OPERATORS: usize = 10;

const EXPECTED: &str = "expected a formula: `true`, `|s| ..`, `eventually(..)`, `always(..)`, `quiescent`, \
                        `always_env(|s| ..)` or `eventually_env(|s| ..)`, combined with `!`, `&&` and `||`";

/// A formula, or a part of one.
pub(super) enum Term {
    True,
    Quiescent,
    /// A closure, by its index among the formula's atoms.
    Atom(AtomKind, usize),
    Not(Box<Term>),
    And(Box<Term>, Box<Term>),
    Or(Box<Term>, Box<Term>),
    Eventually(Box<Term>),
    Always(Box<Term>),
}

/// Where a closure stands in a formula.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum AtomKind {
    /// On its own, where it is about one state.
    StatePredicate,
    EventuallyEnv,
    AlwaysEnv,
}

/// A closure in a formula.
pub(super) struct Atom {
    pub(super) closure: ExprClosure,
    pub(super) predicate: Predicate,
}

/// The argument of one `#[terminates_if]`.
pub(super) struct Formula {
    pub(super) term: Term,
    /// The closures, in the order in which they are written.
    pub(super) atoms: Vec<Atom>,
}

impl Formula {
    pub(super) fn parse(
        input: ParseStream<'_>,
        arguments: &[Ident],
        errors: &mut Errors,
    ) -> syn::Result<Self> {
        let mut parser = FormulaParser { arguments, errors, atoms: Vec::new(), terms: 0 };
        let term = parser.or(input, 0)?;
        Ok(Self { term, atoms: parser.atoms })
    }

    /// How fairly blocks must wait for the function to keep this formula.
    pub(super) fn fairness(&self) -> Fairness {
        if self.term.needs_only_weak_fairness() {
            Fairness::Weak
        } else if self.term.needs_only_strong_fairness() {
            Fairness::Strong
        } else {
            Fairness::InOrder
        }
    }

    /// The state predicates that the formula wants to be true: those under an even number of `!`.
    pub(super) fn wanted(&self) -> Vec<&Atom> {
        let mut indices = Vec::new();
        self.term.collect_wanted(0, &mut indices);
        indices.into_iter().map(|index| &self.atoms[index]).collect()
    }
}

impl Term {
    /// Whether this is `quiescent`, `eventually(always(p))`, `eventually(always_env(r))`, or an `&&`
    /// of those.
    fn needs_only_weak_fairness(&self) -> bool {
        match self {
            Self::Quiescent => true,
            Self::And(a, b) => a.needs_only_weak_fairness() && b.needs_only_weak_fairness(),
            Self::Eventually(operand) => match &**operand {
                Self::Always(inner) => inner.is_state_predicate(),
                other => matches!(other, Self::Atom(AtomKind::AlwaysEnv, _)),
            },
            _ => false,
        }
    }

    /// Whether this is `eventually(p)` or `always(eventually(p))`.
    fn needs_only_strong_fairness(&self) -> bool {
        let inner = if let Self::Always(operand) = self { operand } else { self };
        matches!(inner, Self::Eventually(operand) if operand.is_state_predicate())
    }

    fn is_state_predicate(&self) -> bool {
        matches!(self, Self::Atom(AtomKind::StatePredicate, _))
    }

    /// How many temporal operators the runtime evaluates for this term.
    fn temporal_operators(&self) -> usize {
        match self {
            Self::True | Self::Atom(AtomKind::StatePredicate, _) => 0,
            Self::Atom(..) => 1,
            // It means `eventually(always(..))` of "the environment does not write".
            Self::Quiescent => 2,
            Self::Not(a) => a.temporal_operators(),
            Self::And(a, b) | Self::Or(a, b) => a.temporal_operators() + b.temporal_operators(),
            Self::Eventually(a) | Self::Always(a) => 1 + a.temporal_operators(),
        }
    }

    /// Adds the wanted state predicates of a term that stands under this many `negations`.
    fn collect_wanted(&self, negations: usize, indices: &mut Vec<usize>) {
        match self {
            Self::Atom(AtomKind::StatePredicate, index) if negations.is_multiple_of(2) => {
                indices.push(*index);
            }
            Self::True | Self::Quiescent | Self::Atom(..) => {}
            Self::Not(a) => a.collect_wanted(negations + 1, indices),
            Self::Eventually(a) | Self::Always(a) => a.collect_wanted(negations, indices),
            Self::And(a, b) | Self::Or(a, b) => {
                a.collect_wanted(negations, indices);
                b.collect_wanted(negations, indices);
            }
        }
    }
}

/// A recursive-descent parser, with one method for each level of precedence.
struct FormulaParser<'a> {
    arguments: &'a [Ident],
    errors: &'a mut Errors,
    atoms: Vec<Atom>,
    /// How many leaves have been parsed.
    terms: usize,
}

impl FormulaParser<'_> {
    fn or(&mut self, input: ParseStream<'_>, depth: usize) -> syn::Result<Term> {
        let mut term = self.and(input, depth)?;
        while input.parse::<Option<Token![||]>>()?.is_some() {
            term = Term::Or(Box::new(term), Box::new(self.and(input, depth)?));
        }
        Ok(term)
    }

    fn and(&mut self, input: ParseStream<'_>, depth: usize) -> syn::Result<Term> {
        let mut term = self.unary(input, depth)?;
        while input.parse::<Option<Token![&&]>>()?.is_some() {
            term = Term::And(Box::new(term), Box::new(self.unary(input, depth)?));
        }
        Ok(term)
    }

    fn unary(&mut self, input: ParseStream<'_>, depth: usize) -> syn::Result<Term> {
        if depth > MAX_DEPTH {
            return Err(input
                .error(format!("this formula is nested more than {MAX_DEPTH} deep: simplify it")));
        }
        if input.parse::<Option<Token![!]>>()?.is_some() {
            return Ok(Term::Not(Box::new(self.unary(input, depth + 1)?)));
        }
        if input.peek(token::Paren) {
            return parenthesized(input, |content| self.or(content, depth + 1));
        }
        if input.peek(Token![|]) || input.peek(Token![move]) {
            return self.atom(AtomKind::StatePredicate, input);
        }
        if input.fork().parse::<LitBool>().is_ok_and(|literal| literal.value) {
            return self.leaf(Term::True, input.parse::<LitBool>()?.span);
        }
        let word: Ident = input.parse().map_err(|error| Error::new(error.span(), EXPECTED))?;
        let name = word.to_string();
        if name == "quiescent" {
            return self.leaf(Term::Quiescent, word.span());
        }
        if !is_operator(&name) || !input.peek(token::Paren) {
            return Err(Error::new(word.span(), EXPECTED));
        }
        let term = parenthesized(input, |content| match &*name {
            "eventually" => Ok(Term::Eventually(Box::new(self.or(content, depth + 1)?))),
            "always" => Ok(Term::Always(Box::new(self.or(content, depth + 1)?))),
            "eventually_env" => self.atom(AtomKind::EventuallyEnv, content),
            _ => self.atom(AtomKind::AlwaysEnv, content),
        })?;
        if term.temporal_operators() > MAX_OPERATORS {
            let message = format!(
                "this formula is nested too deeply: at most {MAX_OPERATORS} temporal operators fit in one; simplify it"
            );
            return Err(Error::new(word.span(), message));
        }
        Ok(term)
    }

    /// Counts a term that has no operands.
    fn leaf(&mut self, term: Term, span: Span) -> syn::Result<Term> {
        self.terms += 1;
        if self.terms > MAX_TERMS {
            let message = format!("this formula has more than {MAX_TERMS} terms: simplify it");
            return Err(Error::new(span, message));
        }
        Ok(term)
    }

    fn atom(&mut self, kind: AtomKind, input: ParseStream<'_>) -> syn::Result<Term> {
        let expr: Expr = input.parse()?;
        let Some(closure) = tokens::as_closure(&expr) else {
            return Err(Error::new_spanned(
                expr,
                "expected a closure that relates a step's states, as in `|s| unchanged(s.items)`",
            ));
        };
        if let Some(operator) = swallowed_operator(&closure.body) {
            let message = "a closure runs to the end of its parentheses, so this is inside it: write `(|s| ..) && ..`";
            return Err(Error::new_spanned(operator, message));
        }
        let about = match kind {
            AtomKind::StatePredicate => About::State("a state predicate"),
            AtomKind::EventuallyEnv | AtomKind::AlwaysEnv => About::Step,
        };
        let Some(predicate) = Predicate::new(closure, about, 1, self.arguments, self.errors) else {
            return Ok(Term::True);
        };
        self.atoms.push(Atom { closure: closure.clone(), predicate });
        self.leaf(Term::Atom(kind, self.atoms.len() - 1), closure.inputs_begin.span)
    }
}

fn parenthesized(
    input: ParseStream<'_>,
    parse: impl FnOnce(ParseStream<'_>) -> syn::Result<Term>,
) -> syn::Result<Term> {
    let content;
    syn::parenthesized!(content in input);
    let term = parse(&content)?;
    content.parse::<Option<Token![,]>>()?;
    if content.is_empty() {
        Ok(term)
    } else {
        Err(content.error("expected `&&`, `||` or `)`: an operator takes one formula"))
    }
}

fn is_operator(name: &str) -> bool {
    matches!(name, "eventually" | "always" | "eventually_env" | "always_env")
}

/// A temporal operator in a closure's body, as in `|s| s.ready && quiescent`.
fn swallowed_operator(body: &Expr) -> Option<&dyn ToTokens> {
    match tokens::ungroup(body) {
        Expr::Binary(binary) => {
            swallowed_operator(&binary.left).or_else(|| swallowed_operator(&binary.right))
        }
        Expr::Unary(unary) => swallowed_operator(&unary.expr),
        Expr::Call(call) => tokens::as_ident(&call.func)
            .filter(|name| is_operator(&name.to_string()))
            .map(|name| name as _),
        other => tokens::as_ident(other).filter(|name| *name == "quiescent").map(|name| name as _),
    }
}
