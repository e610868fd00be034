//! What to copy for a clause that is judged at the return, when the state is gone.

use super::rewrite::{Rewriter, used};
use super::{About, Reason};
use crate::tokens::{self, local};
use proc_macro2::{Delimiter, Ident, TokenStream, TokenTree};
use quote::ToTokens;
use syn::spanned::Spanned;
use syn::visit_mut::VisitMut;
use syn::{Expr, ExprMethodCall};

/// Methods whose value is small, and borrows nothing. These take no argument.
const SUMMARIES: &[&str] = &["is_empty", "is_err", "is_none", "is_ok", "is_some", "len"];

/// And these take one. With none, `all` is somebody else's method.
const TESTS: &[&str] = &[
    "all",
    "any",
    "contains",
    "contains_key",
    "ends_with",
    "is_none_or",
    "is_some_and",
    "starts_with",
];

/// Methods that give one item, which `cloned` or `copied` then makes owned.
const LOOKUPS: &[&str] = &["back", "first", "front", "get", "last", "peek"];

fn uses_any(tokens: &TokenStream, names: &[Ident]) -> bool {
    names.iter().any(|name| tokens::uses(tokens.clone(), name))
}

/// Whether some `new(..)` reads one of the `lasting` arguments, and none of the states.
pub(super) fn has_final(clause: TokenStream, lasting: &[Ident], roots: &[Ident]) -> bool {
    let clause: Vec<TokenTree> = clause.into_iter().collect();
    clause.iter().enumerate().any(|(at, token)| {
        let TokenTree::Group(group) = token else { return false };
        let is_new = match &clause[..at] {
            [.., TokenTree::Punct(before), _] if ".:".contains(before.as_char()) => false,
            [.., TokenTree::Ident(word)] => word == "new",
            _ => false,
        };
        let inner = group.stream();
        match is_new && group.delimiter() == Delimiter::Parenthesis {
            true => uses_any(&inner, lasting) && !uses_any(&inner, roots),
            false => has_final(inner, lasting, roots),
        }
    })
}

impl Rewriter<'_> {
    /// Rewrites the `e` of `new(e)`, if it is about arguments that can be read at the return.
    pub(super) fn final_value(&mut self, expr: &Expr) -> Option<Expr> {
        let (About::Effect(lasting), written) = (self.about, expr.to_token_stream()) else {
            return None;
        };
        if uses_any(&written, &self.roots) {
            return None;
        }
        let named = self.arguments.iter().filter(|name| tokens::uses(written.clone(), name));
        let stale = named.filter(|name| !lasting.contains(name));
        self.predicate.stale.extend(stale.map(|name| tokens::located(name, expr)));
        if !self.at_return() || !uses_any(&written, lasting) {
            return None;
        }
        if tokens::chain_root(expr).is_some_and(|root| self.is_free(root)) {
            self.predicate.finals.push(expr.clone());
        }
        let mut value = expr.clone();
        self.is_final = true;
        self.place(&mut value);
        self.is_final = false;
        Some(value)
    }

    /// Rewrites `expr` if less than the fields that it reads can be copied for it.
    pub(super) fn copies_less(&mut self, expr: &mut Expr, as_place: bool) -> bool {
        if !self.at_return() || self.is_anchored {
            return false;
        }
        if is_owned(expr) && self.is_known_at_the_step(expr) {
            let copy = self.copy(false, expr, expr.span(), Reason::Early);
            *expr = Expr::Verbatim(used(copy, as_place));
            return true;
        }
        let Expr::MethodCall(ExprMethodCall { receiver, method, args, .. }) = expr else {
            return false;
        };
        // A map further in may be behind an `Arc`, which is cheaper to copy, and always can be.
        let is_field = matches!(&**receiver, Expr::Field(field) if self.is_root(&field.base));
        if method != "contains_key" || !is_field {
            return false;
        }
        **receiver = Expr::Verbatim(self.copy(false, receiver, receiver.span(), Reason::Keys));
        args.iter_mut().for_each(|argument| self.visit_expr_mut(argument));
        true
    }

    fn is_known_at_the_step(&self, expr: &Expr) -> bool {
        let written = expr.to_token_stream();
        let words = ["old", "new", "unchanged", "return", "break", "continue"].map(local);
        uses_any(&written, &self.roots)
            && !written.to_string().contains('?')
            && ![&self.results[..], &self.locals, &words]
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
            matches!(&*call.receiver, Expr::MethodCall(lookup) if is(lookup, LOOKUPS))
        }
        Expr::MethodCall(call) if is(call, &["count"]) => {
            call.args.is_empty() && matches!(*call.receiver, Expr::MethodCall(_))
        }
        Expr::MethodCall(call) if call.args.is_empty() => is(call, SUMMARIES),
        Expr::MethodCall(call) => call.args.len() == 1 && is(call, TESTS),
        Expr::Binary(binary) if super::traverse::is_comparison(binary.op) => {
            may_borrow(&binary.left) || may_borrow(&binary.right)
        }
        _ => false,
    }
}
