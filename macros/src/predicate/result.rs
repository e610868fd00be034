//! What to copy for a clause that is judged at the return, when the state is gone.

use super::rewrite::{Access, Rewriter, Side, accessed};
use super::{About, CopyReason};
use crate::std_methods;
use crate::tokens::{self, local};
use proc_macro2::{Delimiter, Ident, TokenStream, TokenTree};
use quote::ToTokens;
use syn::spanned::Spanned;
use syn::visit_mut::VisitMut;
use syn::{Expr, ExprMethodCall};

fn uses_any(tokens: &TokenStream, names: &[Ident]) -> bool {
    names.iter().any(|name| tokens::uses(tokens.clone(), name))
}

/// Whether some `new(..)` reads one of the `alive_at_return` arguments, and none of the states.
pub(super) fn reads_argument_at_return(
    clause: TokenStream,
    alive_at_return: &[Ident],
    state_names: &[Ident],
) -> bool {
    let clause: Vec<TokenTree> = clause.into_iter().collect();
    clause.iter().enumerate().any(|(at, token)| {
        let TokenTree::Group(group) = token else { return false };
        let is_new = match &clause[..at] {
            [.., TokenTree::Punct(before), _] if ".:".contains(before.as_char()) => false,
            [.., TokenTree::Ident(word)] => word == "new",
            _ => false,
        };
        let inner = group.stream();
        if is_new && group.delimiter() == Delimiter::Parenthesis {
            uses_any(&inner, alive_at_return) && !uses_any(&inner, state_names)
        } else {
            reads_argument_at_return(inner, alive_at_return, state_names)
        }
    })
}

impl Rewriter<'_> {
    /// Rewrites the `e` of `new(e)`, if it is about arguments that can be read at the return.
    pub(super) fn value_at_return(&mut self, expr: &Expr) -> Option<Expr> {
        let About::Effect(alive_at_return) = self.about else { return None };
        let written = expr.to_token_stream();
        if uses_any(&written, &self.state_names) {
            return None;
        }
        let named = self.arguments.iter().filter(|name| tokens::uses(written.clone(), name));
        let unreadable = named.filter(|name| !alive_at_return.contains(name));
        self.predicate
            .unreadable_at_return
            .extend(unreadable.map(|name| tokens::located(name, expr)));
        if !self.at_return() || !uses_any(&written, alive_at_return) {
            return None;
        }
        if tokens::chain_root(expr).is_some_and(|root| self.is_free(root)) {
            self.predicate.shown_at_return.push(expr.clone());
        }
        let mut value = expr.clone();
        self.is_in_new_at_return = true;
        self.visit_place(&mut value);
        self.is_in_new_at_return = false;
        Some(value)
    }

    /// Rewrites `expr` if less than the fields that it reads can be copied for it. Returns whether it has.
    pub(super) fn copies_less(&mut self, expr: &mut Expr, access: Access) -> bool {
        if !self.at_return() || self.must_stay_in_place {
            return false;
        }
        if is_owned(expr) && self.is_known_at_the_step(expr) {
            let copy = self.copy(Side::After, expr, expr.span(), CopyReason::Early);
            *expr = Expr::Verbatim(accessed(copy, access));
            return true;
        }
        let Expr::MethodCall(ExprMethodCall { receiver, method, args, .. }) = expr else {
            return false;
        };
        // A map further in may be behind an `Arc`, which is cheaper to copy, and always can be.
        let is_field = matches!(&**receiver, Expr::Field(field) if self.is_state_name(&field.base));
        if method != "contains_key" || !is_field {
            return false;
        }
        **receiver =
            Expr::Verbatim(self.copy(Side::After, receiver, receiver.span(), CopyReason::Keys));
        args.iter_mut().for_each(|argument| self.visit_expr_mut(argument));
        true
    }

    /// Whether `expr` reads the state, and needs nothing that only exists at the return.
    fn is_known_at_the_step(&self, expr: &Expr) -> bool {
        let written = expr.to_token_stream();
        let words = ["old", "new", "unchanged", "return", "break", "continue"].map(local);
        uses_any(&written, &self.state_names)
            && !written.to_string().contains('?')
            && ![&self.result_names[..], &self.locals, &words]
                .iter()
                .any(|names| uses_any(&written, names))
    }
}

/// Whether `expr` is seen to own its value, whatever it reads.
fn is_owned(expr: &Expr) -> bool {
    let is = |call: &ExprMethodCall, names: &[&str]| names.iter().any(|name| call.method == name);
    // A comparison of fields or lengths is left alone, so that a report can show both sides.
    let may_borrow = |side: &Expr| {
        matches!(tokens::place(side), Expr::MethodCall(_) | Expr::Index(_))
            && !is_owned(tokens::place(side))
    };
    match expr {
        Expr::MethodCall(call) if is(call, &["cloned", "copied"]) => {
            matches!(&*call.receiver, Expr::MethodCall(lookup) if std_methods::gives_one_item(&lookup.method.to_string()))
        }
        Expr::MethodCall(call) if is(call, &["count"]) => {
            call.args.is_empty() && matches!(*call.receiver, Expr::MethodCall(_))
        }
        Expr::MethodCall(call) => {
            std_methods::gives_small_value(&call.method.to_string(), call.args.len())
        }
        Expr::Binary(binary) if super::traverse::is_comparison(binary.op) => {
            may_borrow(&binary.left) || may_borrow(&binary.right)
        }
        _ => false,
    }
}
