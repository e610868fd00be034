//! What compiles, but is unlikely to be meant.

use super::ast::{Clause, Content};
use super::function::{Function, Passing};
use crate::block::{Block, Form};
use crate::errors::warning;
use crate::tokens::{self, local};
use proc_macro2::{Span, TokenStream};
use syn::parse::Parser;
use syn::punctuated::Punctuated;
use syn::visit_mut::{self, VisitMut};
use syn::{Expr, Macro, Token};

/// Warns of each `with_await!` that would block an executor's thread.
pub(super) fn blocking_waits(function: &Function) -> TokenStream {
    const MESSAGE: &str = "in async code this blocks the executor's thread, which may hang it: \
                           write `with_async!(..).await`";
    let body = function.body.iter().map(|body| body.statements.clone());
    let mut waits =
        BlockingWaits { is_async: function.sig.asyncness.is_some(), places: Vec::new() };
    for body in body.filter(|body| tokens::mentions(body.clone(), &local("with_await"))) {
        let statements = syn::Block::parse_within.parse2(body).unwrap_or_default();
        statements.into_iter().for_each(|mut statement| waits.visit_stmt_mut(&mut statement));
    }
    waits.places.into_iter().map(|place| warning(place, "with_await", MESSAGE)).collect()
}

/// Visits a body, and collects the `with_await!`s that stand in async code.
struct BlockingWaits {
    /// Whether the code being visited is async.
    is_async: bool,
    places: Vec<Span>,
}

impl VisitMut for BlockingWaits {
    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        let outer = self.is_async;
        match expr {
            // A closure may well run on another thread, as in `spawn_blocking`.
            Expr::Closure(closure) => self.is_async = closure.asyncness.is_some(),
            Expr::Async(_) => self.is_async = true,
            _ => {}
        }
        visit_mut::visit_expr_mut(self, expr);
        self.is_async = outer;
    }

    fn visit_macro_mut(&mut self, call: &mut Macro) {
        let Some(name) = call.path.segments.last().map(|segment| &segment.ident) else { return };
        if Form::named(name) == Some(Form::Await) {
            let block = Block::parse(Form::Await, call.tokens.clone());
            let blocks = self.is_async && block.is_ok_and(|block| !block.only_tries());
            if blocks {
                self.places.push(name.span());
            }
        } else if let Ok(arguments) =
            call.parse_body_with(Punctuated::<Expr, Token![,]>::parse_terminated)
        {
            arguments.into_iter().for_each(|mut argument| self.visit_expr_mut(&mut argument));
        }
    }

    fn visit_item_mut(&mut self, _: &mut syn::Item) {}
}

/// Warns of each `new(..)` that has to give the value at the call, though the body can change it.
pub(super) fn unreadable_arguments(function: &Function, clauses: &[Clause]) -> TokenStream {
    let names = clauses.iter().flat_map(|clause| match &clause.content {
        Content::Predicate(predicate) => &predicate.unreadable_at_return[..],
        _ => &[],
    });
    let can_change = |name: &&_| match function.borrow(name) {
        Some(borrow) => borrow.is_mutable,
        None => *name == "self" && matches!(function.passing(name), Passing::Mutable),
    };
    let warn = |name: &proc_macro2::Ident| {
        let message = format!(
            "this gives the value at the call, since by the return `{name}` may have been moved, or be \
             borrowed by the result: say it of the result instead, or leave out `new`"
        );
        warning(name.span(), "new", &message)
    };
    names.filter(can_change).map(warn).collect()
}
