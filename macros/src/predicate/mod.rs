//! Takes a clause's closure apart: what it copies, what it captures, and what a report can show.
//!
//! `traverse` goes through the closure's syntax, and `rewrite` says what each name that it finds
//! turns into. `result` picks what to copy for a clause that is judged at the return. `matches` parses
//! the arguments of `matches!`.

mod matches;
mod result;
mod rewrite;
mod traverse;

pub(crate) use matches::MatchesArguments;
pub(crate) use traverse::is_comparison;

use crate::errors::Errors;
use crate::tokens::{self, bindings, local};
use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use rewrite::{Access, Rewriter};
use syn::visit_mut::VisitMut;
use syn::{Expr, ExprClosure, Pat};

/// What a closure is about, which decides what it may mention.
#[derive(Clone, Copy)]
pub(crate) enum About<'a> {
    /// One state. The text names the clause, as in "`old` has no meaning in ..".
    State(&'static str),
    /// A step, with the states before and after it.
    Step,
    /// A step, and optionally the function's result. These arguments can be read at the return.
    Effect(&'a [Ident]),
}

/// When a part of a clause is evaluated.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Phase {
    /// During a step.
    Step,
    /// At the return, with the result.
    Return,
}

/// Something of the function's arguments that a clause keeps a copy of.
pub(crate) struct Capture {
    /// As written: an argument, or something read from one.
    pub(crate) origin: Expr,
    /// What the rewritten clause calls its copy.
    pub(crate) name: Ident,
    pub(crate) phase: Phase,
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
    /// A call such as `items.len()`. It is only evaluated at the call if `items` cannot be cloned.
    Measure,
}

/// An expression over the state that is copied before or after a step.
pub(crate) struct Copied {
    pub(crate) written: Expr,
    pub(crate) rewritten: Expr,
    pub(crate) reason: CopyReason,
    /// Whether the expression is a field or its length, which can neither panic nor borrow.
    pub(crate) is_plain: bool,
}

/// Why an expression over the state is copied.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum CopyReason {
    /// The expression is in `old`, `new` or `unchanged`.
    Asked,
    /// The expression is a field that is read at the return.
    Field,
    /// The expression is a map, of which only the keys are read at the return.
    Keys,
    /// The expression does not depend on the result, so its value will do in place of its fields.
    Early,
}

/// A clause's closure, taken apart.
pub(crate) struct Predicate {
    /// The parameter for each state.
    pub(crate) states: Vec<Pat>,
    /// The parameter for the result. It is present exactly if the clause is judged at the return.
    pub(crate) result: Option<Pat>,
    /// The closure's body, with `old(e)` as `old.0.0.value`, and so on.
    pub(crate) body: Expr,
    /// What is copied before a step.
    pub(crate) olds: Vec<Copied>,
    /// What is copied after a step, for the return.
    pub(crate) news: Vec<Copied>,
    pub(crate) captures: Vec<Capture>,
    /// Parts of the state that can be evaluated again for a report without panicking.
    pub(crate) shown: Vec<Expr>,
    /// The fields of arguments that are read at the return, which a report can show too.
    pub(crate) shown_at_return: Vec<Expr>,
    /// Whether any argument is read at the return.
    pub(crate) reads_arguments_at_return: bool,
    /// Each argument in a `new(..)` that cannot be read at the return.
    pub(crate) unreadable_at_return: Vec<Ident>,
}

impl Predicate {
    /// Takes `closure` apart, or returns `None` if it has errors. `arguments` are the function's,
    /// including `self`.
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
        let state_names: Vec<Ident> = states.iter().flat_map(bindings).collect();
        let reads_arguments_at_return = matches!(about, About::Effect(alive_at_return)
            if result::reads_argument_at_return(closure.body.to_token_stream(), alive_at_return, &state_names));
        let result = result.or_else(|| reads_arguments_at_return.then(|| syn::parse_quote!(_)));
        if states.len() != state_count {
            errors.at(parameter_list(closure), wrong_arity(state_count, about));
        }
        let mut rewriter = Rewriter {
            about,
            state_names,
            result_names: result.iter().flat_map(bindings).collect(),
            arguments,
            locals: Vec::new(),
            copying: None,
            access: Access::ByValue,
            is_in_new_at_return: false,
            must_stay_in_place: tokens::has_cfg(&closure.body),
            errors,
            predicate: Self {
                states,
                result,
                body: Expr::PLACEHOLDER,
                olds: Vec::new(),
                news: Vec::new(),
                captures: Vec::new(),
                shown: Vec::new(),
                shown_at_return: Vec::new(),
                reads_arguments_at_return,
                unreadable_at_return: Vec::new(),
            },
        };
        let mut body = (*closure.body).clone();
        rewriter.visit_expr_mut(&mut body);
        (rewriter.errors.count() == errors_before).then_some(Self { body, ..rewriter.predicate })
    }

    /// The captures in the order in which to copy them. A whole comes last, since its copy takes its name.
    pub(crate) fn copying_order(&self, phase: Phase) -> Vec<&Capture> {
        let mut captures: Vec<_> = self.captures(phase).collect();
        captures.sort_by_key(|capture| matches!(capture.extent, Extent::Whole));
        captures
    }

    pub(crate) fn captures(&self, phase: Phase) -> impl Iterator<Item = &Capture> {
        self.captures.iter().filter(move |capture| capture.phase == phase)
    }

    /// Statements that add what is worth showing in `part` to the local `values`.
    pub(crate) fn show(&self, phase: Phase, runtime: &Ident, source: &str) -> TokenStream {
        let values = local("values");
        let label = |written: &Expr| tokens::as_written(written, source);
        // The copies are shown anyway, unless one of them panics.
        let is_copied = |expr: &&Expr| {
            self.olds.iter().all(|old| old.is_plain)
                && self.olds.iter().any(|old| rewrite::same(&old.written, expr))
        };
        let state = self.shown.iter().filter(|expr| !is_copied(expr));
        let state = state.map(|expr| (label(expr), quote!(#expr)));
        let shown_at_return = self.shown_at_return.iter().filter(|_| phase == Phase::Return);
        let shown_at_return =
            shown_at_return.map(|expr| (format!("new({})", label(expr)), quote!(#expr)));
        let borrowed = state.chain(shown_at_return).map(|(label, value)| (label, quote!(&#value)));
        let captured = self.captures(phase).map(|capture| {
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

    /// The traits that must be in scope for these rewritten clauses, and for making their copies.
    pub(crate) fn helper_traits<'a>(
        predicates: impl IntoIterator<Item = &'a Self>,
    ) -> Option<TokenStream> {
        let mut captures = predicates.into_iter().flat_map(|predicate| &predicate.captures);
        captures
            .any(|capture| !matches!(capture.extent, Extent::Whole))
            .then(|| [tokens::reach_trait(), tokens::own_traits()].into_iter().collect())
    }
}

impl Capture {
    /// The expression that stands for the capture in the rewritten clause.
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

    /// The argument, or the chain of fields, that is copied or measured.
    pub(crate) fn subject(&self) -> &Expr {
        match &self.origin {
            Expr::MethodCall(call) => &call.receiver,
            chain => chain,
        }
    }

    /// The argument that the capture comes from.
    pub(crate) fn argument(&self) -> Option<&Ident> {
        tokens::chain_root(self.subject())
    }
}

/// A closure's `|..|`, for an error to point at.
pub(crate) fn parameter_list(closure: &ExprClosure) -> TokenStream {
    let ExprClosure { inputs_begin, inputs, inputs_end, .. } = closure;
    quote!(#inputs_begin #inputs #inputs_end)
}

/// The message for a closure that does not take this many `states`.
pub(crate) fn wrong_arity(states: usize, about: About<'_>) -> String {
    let list = match states {
        1 => "s".to_owned(),
        _ => ('a'..='z').take(states).map(String::from).collect::<Vec<_>>().join(", "),
    };
    let what = if states == 1 { "the state" } else { "one state for each resource" };
    match about {
        About::Effect(_) => format!(
            "this closure takes {what}, then optionally the result: `|{list}| ..` or `|{list}, result| ..`"
        ),
        About::State(_) | About::Step => format!("this closure takes {what}: `|{list}| ..`"),
    }
}
