//! Takes a clause's closure apart: what it copies, what it captures, and what a report can show.
//!
//! `traverse` goes through the closure's syntax, and `rewrite` says what each name that it finds
//! turns into.

mod rewrite;
mod traverse;

use crate::errors::Errors;
use crate::tokens::{self, bindings, local};
use proc_macro2::{Ident, TokenStream};
use quote::{ToTokens, quote};
use rewrite::Rewriter;
use syn::visit_mut::VisitMut;
use syn::{Expr, ExprClosure, Pat};

/// What a closure is about, which decides what it may mention.
#[derive(Clone, Copy)]
pub(crate) enum About {
    /// One state. The text names the clause, as in "`old` has no meaning in ..".
    State(&'static str),
    Step,
    /// A step, and optionally the function's result.
    Effect,
}

/// The part of a clause in which something is mentioned.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Part {
    /// Evaluated during a step.
    Step,
    /// Evaluated at the return, with the result.
    Return,
}

pub(crate) struct Capture {
    /// The argument, or the field of `self`.
    pub(crate) origin: Expr,
    /// What the rewritten clause calls its clone.
    pub(crate) name: Ident,
    pub(crate) part: Part,
}

pub(crate) struct Predicate {
    pub(crate) states: Vec<Pat>,
    /// Only if the clause uses it.
    pub(crate) result: Option<Pat>,
    /// With `old(e)` as `old.0.0.value`, and so on.
    pub(crate) body: Expr,
    /// Each expression to copy, as written and as rewritten.
    pub(crate) olds: Vec<(Expr, Expr)>,
    pub(crate) news: Vec<(Expr, Expr)>,
    pub(crate) captures: Vec<Capture>,
    /// Parts of the state that can be evaluated again for a report without panicking.
    pub(crate) shown: Vec<Expr>,
}

impl Predicate {
    /// `arguments` includes `self`, if there is one.
    pub(crate) fn new(
        closure: &ExprClosure,
        about: About,
        state_count: usize,
        arguments: &[Ident],
        errors: &mut Errors,
    ) -> Option<Self> {
        let errors_before = errors.count();
        if let Some(asyncness) = &closure.asyncness {
            errors.at(asyncness, "a clause cannot be `async`: remove this");
        }
        let mut states: Vec<Pat> = closure.inputs.iter().cloned().collect();
        states.iter_mut().for_each(|state| _ = tokens::strip_ref(state));
        let has_result = matches!(about, About::Effect) && states.len() == state_count + 1;
        let result = states.pop_if(|_| has_result).filter(|result| {
            bindings(result)
                .iter()
                .any(|name| tokens::mentions(closure.body.to_token_stream(), name))
        });
        if states.len() != state_count {
            errors.at(
                parameter_list(closure),
                wrong_arity(state_count, matches!(about, About::Effect)),
            );
        }
        let mut rewriter = Rewriter {
            about,
            roots: states.iter().flat_map(bindings).collect(),
            results: result.iter().flat_map(bindings).collect(),
            arguments,
            locals: Vec::new(),
            copying: None,
            as_place: false,
            errors,
            predicate: Self {
                states,
                result,
                body: Expr::PLACEHOLDER,
                olds: Vec::new(),
                news: Vec::new(),
                captures: Vec::new(),
                shown: Vec::new(),
            },
        };
        let mut body = (*closure.body).clone();
        rewriter.visit_expr_mut(&mut body);
        (rewriter.errors.count() == errors_before).then_some(Self { body, ..rewriter.predicate })
    }

    pub(crate) fn captures(&self, part: Part) -> impl Iterator<Item = &Capture> {
        self.captures.iter().filter(move |capture| capture.part == part)
    }

    /// Statements that add what is worth showing in `part` to the local `values`.
    pub(crate) fn show(&self, part: Part, runtime: &Ident, source: &str) -> TokenStream {
        let values = local("values");
        let state = self.shown.iter().map(|expr| (expr, expr.to_token_stream()));
        let captured =
            self.captures(part).map(|capture| (&capture.origin, capture.name.to_token_stream()));
        let statements = state.chain(captured).map(|(written, value)| {
            let label = tokens::as_written(written, source);
            quote!(#runtime.probe(&#value).show(#label, #values);)
        });
        quote!(let _ = &#values; #(#statements)*)
    }
}

pub(crate) fn parameter_list(closure: &ExprClosure) -> TokenStream {
    let ExprClosure { inputs_begin, inputs, inputs_end, .. } = closure;
    quote!(#inputs_begin #inputs #inputs_end)
}

pub(crate) fn wrong_arity(states: usize, result: bool) -> String {
    let list = match states {
        1 => "s".to_owned(),
        _ => ('a'..='z').take(states).map(String::from).collect::<Vec<_>>().join(", "),
    };
    let what = if states == 1 { "the state" } else { "one state for each resource" };
    match result {
        true => format!(
            "this closure takes {what}, then optionally the result: `|{list}| ..` or `|{list}, result| ..`"
        ),
        false => format!("this closure takes {what}: `|{list}| ..`"),
    }
}
