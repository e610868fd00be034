//! The formula of `#[terminates_if]`.

use crate::errors::Errors;
use crate::predicate::{About, Predicate};
use crate::tokens;
use proc_macro2::{Ident, Span};
use quote::ToTokens;
use syn::parse::ParseStream;
use syn::{Error, Expr, ExprClosure, LitBool, Token, token};

const MAX_DEPTH: usize = 32;
const MAX_TERMS: usize = 60;
/// The evaluator's table for an outermost temporal operator doubles with each one under it.
const MAX_OPERATORS: usize = 10;

const EXPECTED: &str = "expected a formula: `true`, `|s| ..`, `eventually(..)`, `always(..)`, `quiescent`, \
                        `always_env(|s| ..)` or `eventually_env(|s| ..)`, combined with `!`, `&&` and `||`";

enum Term {
    True,
    Quiescent,
    /// An index into the atoms.
    Atom(usize),
    Not(Box<Term>),
    And(Box<Term>, Box<Term>),
    Or(Box<Term>, Box<Term>),
    Eventually(Box<Term>),
    Always(Box<Term>),
}

pub(super) struct Atom {
    /// `p` for a state predicate, `e` for `eventually_env` and `a` for `always_env`.
    pub(super) symbol: char,
    pub(super) closure: ExprClosure,
    pub(super) predicate: Predicate,
}

pub(super) struct Formula {
    term: Term,
    pub(super) atoms: Vec<Atom>,
}

impl Formula {
    pub(super) fn parse(
        input: ParseStream<'_>,
        arguments: &[Ident],
        errors: &mut Errors,
    ) -> syn::Result<Self> {
        let mut parser = Parser { arguments, errors, atoms: Vec::new(), terms: 0 };
        let term = parser.or(input, 0)?;
        Ok(Self { term, atoms: parser.atoms })
    }

    /// The formula in the runtime's postfix notation.
    pub(super) fn shape(&self) -> String {
        self.term.shape(&self.atoms)
    }

    /// How fairly blocks must wait: 1 for weakly, 2 for strongly, 3 for in order of arrival.
    pub(super) fn level(&self) -> u8 {
        if self.is_weak(&self.term) {
            1
        } else if matches!(&*self.shape(), "pF" | "pFG") {
            2
        } else {
            3
        }
    }

    fn is_weak(&self, term: &Term) -> bool {
        match term {
            Term::And(a, b) => self.is_weak(a) && self.is_weak(b),
            _ => matches!(&*term.shape(&self.atoms), "q" | "pGF" | "aF"),
        }
    }

    /// The state predicates that the formula wants to be true.
    pub(super) fn wanted(&self) -> Vec<&Atom> {
        let mut atoms = Vec::new();
        self.term.positive_atoms(true, &mut atoms);
        atoms
            .into_iter()
            .map(|index| &self.atoms[index])
            .filter(|atom| atom.symbol == 'p')
            .collect()
    }
}

impl Term {
    fn shape(&self, atoms: &[Atom]) -> String {
        match self {
            Self::True => "t".to_owned(),
            Self::Quiescent => "q".to_owned(),
            Self::Atom(index) => atoms[*index].symbol.to_string(),
            Self::Not(a) => a.shape(atoms) + "!",
            Self::And(a, b) => a.shape(atoms) + &b.shape(atoms) + "&",
            Self::Or(a, b) => a.shape(atoms) + &b.shape(atoms) + "|",
            Self::Eventually(a) => a.shape(atoms) + "F",
            Self::Always(a) => a.shape(atoms) + "G",
        }
    }

    fn positive_atoms(&self, positive: bool, atoms: &mut Vec<usize>) {
        match self {
            Self::True | Self::Quiescent => {}
            Self::Atom(index) => atoms.extend(positive.then_some(*index)),
            Self::Not(a) => a.positive_atoms(!positive, atoms),
            Self::Eventually(a) | Self::Always(a) => a.positive_atoms(positive, atoms),
            Self::And(a, b) | Self::Or(a, b) => {
                [a, b].into_iter().for_each(|term| term.positive_atoms(positive, atoms))
            }
        }
    }
}

struct Parser<'a> {
    arguments: &'a [Ident],
    errors: &'a mut Errors,
    atoms: Vec<Atom>,
    terms: usize,
}

impl Parser<'_> {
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
            return self.atom('p', input);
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
            "eventually_env" => self.atom('e', content),
            _ => self.atom('a', content),
        })?;
        let weight = |symbol| if symbol == 'q' { 2 } else { usize::from("FGea".contains(symbol)) };
        if term.shape(&self.atoms).chars().map(weight).sum::<usize>() > MAX_OPERATORS {
            let message = format!(
                "this formula is nested too deeply: at most {MAX_OPERATORS} temporal operators fit in one; simplify it"
            );
            return Err(Error::new(word.span(), message));
        }
        Ok(term)
    }

    fn leaf(&mut self, term: Term, span: Span) -> syn::Result<Term> {
        self.terms += 1;
        match self.terms > MAX_TERMS {
            true => Err(Error::new(
                span,
                format!("this formula has more than {MAX_TERMS} terms: simplify it"),
            )),
            false => Ok(term),
        }
    }

    fn atom(&mut self, symbol: char, input: ParseStream<'_>) -> syn::Result<Term> {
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
        let about = if symbol == 'p' { About::State("a state predicate") } else { About::Step };
        let Some(predicate) = Predicate::new(closure, about, 1, self.arguments, self.errors) else {
            return Ok(Term::True);
        };
        self.atoms.push(Atom { symbol, closure: closure.clone(), predicate });
        self.leaf(Term::Atom(self.atoms.len() - 1), closure.inputs_begin.span)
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
