//! Takes a clause's closure apart: what it copies, what it captures, and what a report can show.
//!
//! `traverse` goes through the closure's syntax, and `rewrite` says what each name that it finds
//! turns into. `result` picks what to copy for a clause that is judged at the return.

mod result;
mod rewrite;
mod traverse;

pub(crate) use traverse::is_comparison;

use crate::errors::Errors;
use crate::tokens::{self, bindings, local};
use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use rewrite::Rewriter;
use syn::visit_mut::VisitMut;
use syn::{Expr, ExprClosure, Pat};

/// What a closure is about, which decides what it may mention.
#[derive(Clone, Copy)]
pub(crate) enum About<'a> {
    /// One state. The text names the clause, as in "`old` has no meaning in ..".
    State(&'static str),
    Step,
    /// A step, and optionally the function's result. These arguments can be read at the return.
    Effect(&'a [Ident]),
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
    /// As written: an argument, or something read from one.
    pub(crate) origin: Expr,
    /// What the rewritten clause calls its copy.
    pub(crate) name: Ident,
    pub(crate) part: Part,
    pub(crate) extent: Extent,
}

/// How much of an argument is captured.
pub(crate) enum Extent {
    /// An argument, or a field of `self`.
    Whole,
    /// A chain of fields. The copy has the same chain, but may lack all else.
    Field {
        /// Whether the clause is seen to take its address.
        is_lent: bool,
    },
    /// Such as `items.len()`. It is only evaluated at the call if `items` cannot be cloned.
    Measure,
}

/// An expression over the state that is copied before or after a step.
pub(crate) struct Copied {
    pub(crate) written: Expr,
    pub(crate) rewritten: Expr,
    pub(crate) reason: Reason,
    /// Whether it is a field or its length, which can neither panic nor borrow.
    pub(crate) is_plain: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Reason {
    /// It is in `old`, `new` or `unchanged`.
    Asked,
    /// It is read at the return.
    Field,
    /// It is a map, of which only the keys are read at the return.
    Keys,
    /// It does not depend on the result, so its value will do in place of the fields that it reads.
    Early,
}

pub(crate) struct Predicate {
    pub(crate) states: Vec<Pat>,
    /// Only if the clause is judged at the return.
    pub(crate) result: Option<Pat>,
    /// With `old(e)` as `old.0.0.value`, and so on.
    pub(crate) body: Expr,
    pub(crate) olds: Vec<Copied>,
    pub(crate) news: Vec<Copied>,
    pub(crate) captures: Vec<Capture>,
    /// Parts of the state that can be evaluated again for a report without panicking.
    pub(crate) shown: Vec<Expr>,
    /// The same for the fields of arguments that are read at the return.
    pub(crate) finals: Vec<Expr>,
    /// Whether any argument is read at the return.
    pub(crate) has_finals: bool,
    /// Each argument in a `new(..)` that cannot be read at the return.
    pub(crate) stale: Vec<Ident>,
}

impl Predicate {
    /// `arguments` includes `self`, if there is one.
    pub(crate) fn new(
        closure: &ExprClosure,
        about: About<'_>,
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
        let has_result = matches!(about, About::Effect(_)) && states.len() == state_count + 1;
        let result = states.pop_if(|_| has_result).filter(|result| {
            bindings(result)
                .iter()
                .any(|name| tokens::mentions(closure.body.to_token_stream(), name))
        });
        let roots: Vec<Ident> = states.iter().flat_map(bindings).collect();
        let has_finals = matches!(about, About::Effect(lasting)
            if result::has_final(closure.body.to_token_stream(), lasting, &roots));
        let result = result.or_else(|| has_finals.then(|| syn::parse_quote!(_)));
        if states.len() != state_count {
            errors.at(
                parameter_list(closure),
                wrong_arity(state_count, matches!(about, About::Effect(_))),
            );
        }
        let mut rewriter = Rewriter {
            about,
            roots,
            results: result.iter().flat_map(bindings).collect(),
            arguments,
            locals: Vec::new(),
            copying: None,
            as_place: false,
            is_final: false,
            is_anchored: tokens::has_cfg(&closure.body),
            errors,
            predicate: Self {
                states,
                result,
                body: Expr::PLACEHOLDER,
                olds: Vec::new(),
                news: Vec::new(),
                captures: Vec::new(),
                shown: Vec::new(),
                finals: Vec::new(),
                has_finals,
                stale: Vec::new(),
            },
        };
        let mut body = (*closure.body).clone();
        rewriter.visit_expr_mut(&mut body);
        (rewriter.errors.count() == errors_before).then_some(Self { body, ..rewriter.predicate })
    }

    /// The captures in the order in which to copy them. A whole comes last, since its copy takes its name.
    pub(crate) fn copying_order(&self, part: Part) -> Vec<&Capture> {
        let mut captures: Vec<_> = self.captures(part).collect();
        captures.sort_by_key(|capture| matches!(capture.extent, Extent::Whole));
        captures
    }

    pub(crate) fn captures(&self, part: Part) -> impl Iterator<Item = &Capture> {
        self.captures.iter().filter(move |capture| capture.part == part)
    }

    /// Statements that add what is worth showing in `part` to the local `values`.
    pub(crate) fn show(&self, part: Part, runtime: &Ident, source: &str) -> TokenStream {
        let values = local("values");
        let label = |written: &Expr| tokens::as_written(written, source);
        // The copies are shown anyway, unless one of them panics.
        let is_copied = |expr: &&Expr| {
            self.olds.iter().all(|old| old.is_plain)
                && self.olds.iter().any(|old| rewrite::same(&old.written, expr))
        };
        let state = self.shown.iter().filter(|expr| !is_copied(expr));
        let state = state.map(|expr| (label(expr), quote!(#expr)));
        let finals = self.finals.iter().filter(|_| part == Part::Return);
        let finals = finals.map(|expr| (format!("new({})", label(expr)), quote!(#expr)));
        let borrowed = state.chain(finals).map(|(label, value)| (label, quote!(&#value)));
        let captured = self.captures(part).map(|capture| {
            let place = capture.place();
            let value = match capture.extent {
                Extent::Field { .. } => {
                    let reach = tokens::reach(place);
                    quote!(#runtime.reached(#reach).get())
                }
                _ => quote!(&#place),
            };
            (label(&capture.origin), value)
        });
        let statements = borrowed.chain(captured);
        statements
            .map(|(label, value)| quote!(#runtime.probe(#value).show(#label, #values);))
            .collect()
    }

    /// What must be in scope for the rewritten clause, and for making its copies.
    pub(crate) fn reaching<'a>(
        predicates: impl IntoIterator<Item = &'a Self>,
    ) -> Option<TokenStream> {
        let mut captures = predicates.into_iter().flat_map(|predicate| &predicate.captures);
        captures
            .any(|capture| !matches!(capture.extent, Extent::Whole))
            .then(|| [tokens::reaching(), tokens::owning()].into_iter().collect())
    }
}

impl Capture {
    /// What stands for it in the rewritten clause.
    fn place(&self) -> TokenStream {
        fn fields(chain: &Expr, name: &Ident) -> TokenStream {
            let Expr::Field(syn::ExprField { base, dot_token, member, .. }) = chain else {
                return quote!(#name);
            };
            let base = fields(base, name);
            quote!(#base #dot_token #member)
        }
        let name = &self.name;
        match (&self.extent, &self.origin) {
            (Extent::Field { .. }, chain) => fields(chain, name),
            (Extent::Measure, Expr::MethodCall(syn::ExprMethodCall { method, .. })) => {
                quote_spanned!(Span::call_site().located_at(name.span())=> #name.#method())
            }
            _ => quote!(#name),
        }
    }

    /// The argument, or the chain of fields, that it copies or measures.
    pub(crate) fn subject(&self) -> &Expr {
        match &self.origin {
            Expr::MethodCall(call) => &call.receiver,
            chain => chain,
        }
    }

    /// The argument that it comes from.
    pub(crate) fn argument(&self) -> Option<&Ident> {
        tokens::chain_root(self.subject())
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
