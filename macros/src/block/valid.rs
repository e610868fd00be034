//! The mistakes in a block that its own tokens reveal.

use super::{Block, Form};
use crate::errors::Errors;
use crate::predicate::{parameter_list, wrong_arity};
use crate::tokens;
use proc_macro2::Ident;
use syn::punctuated::Punctuated;
use syn::visit_mut::{self, VisitMut};
use syn::{Expr, Macro, PatIdent, Token};

pub(super) fn check(block: &Block, errors: &mut Errors) {
    if block.lacks_guard() && block.formula.guard.is_empty() {
        let (name, joint) = (block.form.name(), block.targets.len() > 1);
        let alternative = "\nor give this function a `#[terminates_if]` on the same resource with \
                           exactly one state predicate, as in `eventually(|s| guard)`";
        let message = format!(
            "this block has no guard: write `{name}!(resource, |s| guard, |s| body)`{}{}",
            if joint { "" } else { alternative },
            if block.form == Form::Async {
                "\nif there is nothing to wait for, plain `with!` works in async code"
            } else {
                ""
            }
        );
        errors.at(parameter_list(&block.body), message);
    }
    for closure in block.guard.iter().chain([&block.body]) {
        if closure.inputs.len() != block.targets.len() {
            errors.at(parameter_list(closure), wrong_arity(block.targets.len(), false));
        }
        if let Some(asyncness) = &closure.asyncness {
            errors.at(asyncness, AWAIT);
        }
        let bound = closure.inputs.iter().flat_map(tokens::bindings).collect();
        Inside { block, bound, errors }.visit_expr_mut(&mut closure.body.clone());
    }
}

const AWAIT: &str = "a block is one atomic step, so it cannot `.await`: \
                     return what you need from the block, and await outside it";

/// Macros that are known to evaluate their arguments on the spot.
const EAGER: &[&str] = &[
    "assert",
    "assert_eq",
    "assert_ne",
    "dbg",
    "debug_assert",
    "debug_assert_eq",
    "debug_assert_ne",
    "eprint",
    "eprintln",
    "format",
    "panic",
    "print",
    "println",
    "vec",
    "write",
    "writeln",
];

/// Visits the code that certainly runs while the block holds its resources.
struct Inside<'a> {
    block: &'a Block,
    /// Names bound inside the block, which may hide those in its target.
    bound: Vec<Ident>,
    errors: &'a mut Errors,
}

impl Inside<'_> {
    /// Whether `target` is a name, or a chain of fields, that still means what it did outside.
    fn is_stable(&self, target: &Expr) -> bool {
        match tokens::place(target) {
            Expr::Field(field) => self.is_stable(&field.base),
            Expr::Path(path) => path.path.get_ident().is_none_or(|name| !self.bound.contains(name)),
            _ => false,
        }
    }

    fn nested(&mut self, call: &Macro, mut inner: Block) {
        let is_held = |target: &&Expr| {
            self.is_stable(target)
                && self
                    .block
                    .targets
                    .iter()
                    .any(|held| tokens::target_key(held) == tokens::target_key(target))
        };
        if let Some(target) = inner.targets.iter().find(is_held) {
            let message = "this resource is already held by the enclosing block, so entering it would deadlock: \
                           use that block's parameter instead";
            self.errors.at(target, message);
        } else if inner.form == Form::Await {
            let message = "a block cannot wait, since it would keep its resource meanwhile: wait before the \
                           enclosing block, or for both at once with `with_await!((a, b), |a, b| guard, |a, b| body)`";
            self.errors.at(&call.path, message);
        } else {
            self.bound.extend(inner.body.inputs.iter().flat_map(tokens::bindings));
            self.visit_expr_mut(&mut inner.body.body);
        }
    }
}

impl VisitMut for Inside<'_> {
    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        match expr {
            Expr::Closure(_) | Expr::Async(_) => {}
            Expr::Await(wait) => self.errors.at(wait.await_token, AWAIT),
            _ => visit_mut::visit_expr_mut(self, expr),
        }
    }

    fn visit_pat_ident_mut(&mut self, binding: &mut PatIdent) {
        self.bound.push(binding.ident.clone());
        visit_mut::visit_pat_ident_mut(self, binding);
    }

    fn visit_macro_mut(&mut self, call: &mut Macro) {
        let Some(name) = call.path.segments.last().map(|segment| &segment.ident) else { return };
        if let Some(form) = Form::named(name).filter(|form| *form != Form::Async) {
            if let Ok(inner) = Block::parse(form, call.tokens.clone()) {
                self.nested(call, inner);
            }
        } else if EAGER.iter().any(|eager| name == eager) {
            let arguments = call.parse_body_with(Punctuated::<Expr, Token![,]>::parse_terminated);
            arguments
                .into_iter()
                .flatten()
                .for_each(|mut argument| self.visit_expr_mut(&mut argument));
        }
    }

    fn visit_item_mut(&mut self, _: &mut syn::Item) {}
}
