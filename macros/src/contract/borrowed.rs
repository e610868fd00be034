//! The arguments that an async guard cannot keep as they are.

use super::function::Function;
use crate::block::{EAGER_MACROS, Form};
use crate::tokens::{self, local};
use proc_macro2::{Ident, TokenStream, TokenTree};
use syn::parse::Parser;
use syn::punctuated::Punctuated;
use syn::visit_mut::{self, VisitMut};
use syn::{Expr, Macro, PatIdent, Token};

/// The reference arguments that are not declared `'static`, and that `body` never binds anew.
pub(super) fn arguments(function: &Function, body: &TokenStream) -> Vec<Ident> {
    if !tokens::mentions(body.clone(), &local("with_async")) {
        return Vec::new();
    }
    let mut names = function.argument_names();
    names.retain(|name| function.borrow(name).is_some_and(|borrow| !borrow.is_static));
    let mut kept = NotRebound(names);
    match syn::Block::parse_within.parse2(body.clone()) {
        Ok(statements) => {
            statements.into_iter().for_each(|mut each| kept.visit_stmt_mut(&mut each))
        }
        Err(_) => kept.scan(body.clone()),
    }
    kept.0
}

/// Visits a body, and keeps the names that no pattern there may bind.
struct NotRebound(Vec<Ident>);

impl NotRebound {
    fn forget(&mut self, bound: &Ident) {
        self.0.retain(|name| name == "self" || name != bound);
    }

    /// Scans tokens of unknown syntax, where any name may be a pattern unless it is next to a `.`.
    fn scan(&mut self, input: TokenStream) {
        let input: Vec<_> = input.into_iter().collect();
        let is = |at: usize, wanted: char| tokens::is_punct(input.get(at), wanted);
        for (at, token) in input.iter().enumerate() {
            let before = at.wrapping_sub(1);
            match token {
                TokenTree::Ident(name) if !is(before, '.') && !is(at + 1, '.') => self.forget(name),
                TokenTree::Group(group) => match input.get(at.wrapping_sub(2)) {
                    Some(TokenTree::Ident(name)) if is(before, '!') => {
                        self.call(name, group.stream())
                    }
                    _ => self.scan(group.stream()),
                },
                _ => {}
            }
        }
    }

    fn call(&mut self, name: &Ident, mut input: TokenStream) {
        let is_known =
            Form::named(name).is_some() || EAGER_MACROS.iter().any(|eager| name == eager);
        // A `#[contracts]` impl has already put `@(..)` and `@[..]` ahead of a block's arguments.
        while is_known && input.to_string().starts_with('@') {
            input = input.into_iter().skip(2).collect();
        }
        match Punctuated::<Expr, Token![,]>::parse_terminated.parse2(input.clone()) {
            Ok(list) if is_known => {
                list.into_iter().for_each(|mut each| self.visit_expr_mut(&mut each))
            }
            _ => self.scan(input),
        }
    }
}

impl VisitMut for NotRebound {
    fn visit_pat_ident_mut(&mut self, binding: &mut PatIdent) {
        self.forget(&binding.ident);
        visit_mut::visit_pat_ident_mut(self, binding);
    }

    fn visit_macro_mut(&mut self, call: &mut Macro) {
        if let Some(last) = call.path.segments.last() {
            self.call(&last.ident, call.tokens.clone());
        }
    }

    /// A nested function cannot bind a name of this one.
    fn visit_item_fn_mut(&mut self, _: &mut syn::ItemFn) {}
}
