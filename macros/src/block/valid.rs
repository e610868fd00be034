//! The mistakes in a block that its own tokens reveal.

use super::ast::Block;
use super::form::Form;
use crate::callable::Callable;
use crate::errors::Errors;
use crate::predicate::{About, parameter_list, wrong_arity};
use crate::tokens;
use proc_macro2::Ident;
use quote::ToTokens;
use syn::punctuated::Punctuated;
use syn::visit_mut::{self, VisitMut};
use syn::{BinOp, Expr, ExprClosure, Macro, Pat, PatIdent, Stmt, Token};

/// Adds an error for each mistake in `block`.
pub(super) fn check(block: &Block, errors: &mut Errors) {
    if block.lacks_guard() && block.hints.guard.is_empty() {
        let name = block.form.name();
        let joint = block.targets.len() > 1;
        let alternative = "\nor give this function a `#[terminates_if]` on the same resource with \
                           exactly one state predicate, as in `eventually(|s| guard)`";
        let message = format!(
            "this block has no guard: write `{name}!(resource, |s| guard, |s| body)`{}{}",
            if joint || block.hints.inherited.is_some() { "" } else { alternative },
            if block.form == Form::Async {
                "\nif there is nothing to wait for, plain `with!` works in async code"
            } else {
                ""
            }
        );
        errors.at(parameter_list(&block.body.closure), message);
    }
    let state_deadline = block.options.state_deadline();
    if block.targets.len() > 1 {
        if let Some(fifo) = &block.options.fifo {
            errors.at(fifo, "`order = fifo` is an order among the waits on one resource: remove it, or keep this state in one resource");
        }
        if let Some(deadline) = block.options.deadline.as_ref().filter(|_| state_deadline.is_some())
        {
            errors.at(deadline, "a deadline can only follow the state of one resource: read it in a block first, and write `deadline = instant`");
        }
    }
    let state_deadline = state_deadline.filter(|_| block.targets.len() == 1);
    for Callable { setup, closure } in
        block.guard.iter().chain([&block.body]).chain(&state_deadline)
    {
        if closure.inputs.len() != block.targets.len() {
            errors.at(parameter_list(closure), wrong_arity(block.targets.len(), About::Step));
        }
        if let Some(asyncness) = &closure.asyncness {
            errors.at(asyncness, AWAIT);
        }
        let lets = setup.iter().filter_map(|statement| match statement {
            Stmt::Local(binding) => Some(&binding.pat),
            _ => None,
        });
        let bound = lets.chain(&closure.inputs).flat_map(tokens::bindings).collect();
        let is_read = |input: &&Pat| tokens::strip_ref(&mut (*input).clone());
        let read_only = closure.inputs.iter().filter(is_read).flat_map(tokens::bindings).collect();
        BodyChecker { block, bound, read_only, errors }.visit_expr_mut(&mut closure.body.clone());
    }
    if let Some(reference) = escaping(&block.body.closure) {
        errors.at(reference, "a reference to the state cannot leave its block: yield a copy or a clone, or use it inside");
    }
}

/// The name at the start of a chain of fields and indices.
fn root(place: &Expr) -> Option<&Ident> {
    match tokens::ungroup(place) {
        Expr::Field(field) => root(&field.base),
        Expr::Index(index) => root(&index.expr),
        other => tokens::as_ident(other),
    }
}

/// The body, if it is only `&s.field`. The compiler finds the other ways for a reference to escape.
fn escaping(body: &ExprClosure) -> Option<&Expr> {
    let Expr::Reference(reference) = tokens::ungroup(&body.body) else { return None };
    let Expr::Field(field) = tokens::ungroup(&reference.expr) else { return None };
    let name = tokens::as_ident(&field.base)?;
    body.inputs
        .iter()
        .any(|input| matches!(input, Pat::Ident(state) if state.ident == *name))
        .then_some(&body.body)
}

const AWAIT: &str = "a block is one atomic step, so it cannot `.await`: \
                     return what you need from the block, and await outside it";

/// Macros that are known to evaluate their arguments on the spot.
pub(crate) const EAGER_MACROS: &[&str] = &[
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
struct BodyChecker<'a> {
    block: &'a Block,
    /// Names bound inside the block, which may hide those in its target.
    bound: Vec<Ident>,
    /// The `ref` parameters that have not been hidden.
    read_only: Vec<Ident>,
    errors: &'a mut Errors,
}

impl BodyChecker<'_> {
    /// Whether `target` is a name, or a chain of fields, that still means what it did outside.
    fn is_stable(&self, target: &Expr) -> bool {
        match tokens::place(target) {
            Expr::Field(field) => self.is_stable(&field.base),
            Expr::Path(path) => path.path.get_ident().is_none_or(|name| !self.bound.contains(name)),
            _ => false,
        }
    }

    /// Reports an assignment to `place`, if that is part of a `ref` parameter.
    fn check_assignment(&mut self, place: &Expr) {
        let is_part = tokens::as_ident(place).is_none();
        if let Some(name) = root(place).filter(|name| is_part && self.read_only.contains(name)) {
            self.errors.at(
                place,
                format!("this block only reads: to write, change `ref {name}` to `{name}`"),
            );
        }
    }

    /// Reports an `inner` block that re-enters or waits, and else goes on into its body.
    fn check_nested(&mut self, call: &Macro, mut inner: Block) {
        let is_held = |target: &&Expr| {
            self.is_stable(target)
                && self
                    .block
                    .targets
                    .iter()
                    .any(|held| tokens::target_key(held) == tokens::target_key(target))
        };
        if let Some(target) = inner.targets.iter().find(is_held).filter(|_| inner.form != Form::Try)
        {
            let message = "this resource is already held by the enclosing block, so entering it would deadlock: \
                           use that block's parameter instead";
            self.errors.at(target, message);
        } else if inner.form == Form::Await {
            let message = "a block cannot wait, since it would keep its resource meanwhile: wait before the \
                           enclosing block, or for both at once with `with_await!((a, b), |a, b| guard, |a, b| body)`";
            self.errors.at(&call.path, message);
        } else {
            let Callable { setup, closure } = &mut inner.body;
            setup.iter_mut().for_each(|statement| self.visit_stmt_mut(statement));
            closure.inputs.iter_mut().for_each(|input| self.visit_pat_mut(input));
            self.visit_expr_mut(&mut closure.body);
        }
    }
}

impl VisitMut for BodyChecker<'_> {
    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        match &*expr {
            Expr::Assign(assign) => self.check_assignment(&assign.left),
            Expr::Binary(binary) if is_assignment(binary.op) => self.check_assignment(&binary.left),
            _ => {}
        }
        match expr {
            Expr::Closure(_) | Expr::Async(_) => {}
            Expr::Await(wait) => self.errors.at(wait.await_token, AWAIT),
            _ => visit_mut::visit_expr_mut(self, expr),
        }
    }

    fn visit_pat_ident_mut(&mut self, binding: &mut PatIdent) {
        self.bound.push(binding.ident.clone());
        self.read_only.retain(|name| *name != binding.ident);
        visit_mut::visit_pat_ident_mut(self, binding);
    }

    fn visit_macro_mut(&mut self, call: &mut Macro) {
        let Some(name) = call.path.segments.last().map(|segment| &segment.ident) else { return };
        if let Some(form) = Form::named(name).filter(|form| *form != Form::Async) {
            if let Ok(inner) = Block::parse(form, call.tokens.clone()) {
                self.check_nested(call, inner);
            }
        } else if EAGER_MACROS.iter().any(|eager| name == eager) {
            let arguments = call.parse_body_with(Punctuated::<Expr, Token![,]>::parse_terminated);
            arguments
                .into_iter()
                .flatten()
                .for_each(|mut argument| self.visit_expr_mut(&mut argument));
        } else {
            // An unknown macro may bind the name anew.
            self.read_only.retain(|name| !tokens::mentions(call.tokens.clone(), name));
        }
    }

    fn visit_item_mut(&mut self, _: &mut syn::Item) {}
}

/// Whether `op` is a compound assignment, such as `+=`.
fn is_assignment(op: BinOp) -> bool {
    let text = op.to_token_stream().to_string();
    text.ends_with('=') && !["==", "!=", "<=", ">="].contains(&&*text)
}
