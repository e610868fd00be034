//! The arguments that an async guard cannot keep as they are.

use super::function::Function;
use crate::block::{EAGER, Form};
use crate::tokens::{self, local};
use proc_macro2::{Ident, TokenStream, TokenTree};
use syn::parse::Parser;
use syn::punctuated::Punctuated;
use syn::visit_mut::{self, VisitMut};
use syn::{Expr, Macro, PatIdent, Token};

/// The references that are not declared `'static`, except those whose names `body` may bind anew.
pub(super) fn arguments(function: &Function, body: &TokenStream) -> Vec<Ident> {
    if !tokens::mentions(body.clone(), &local("with_async")) {
        return Vec::new();
    }
    let mut names = function.argument_names();
    names.retain(|name| function.borrow(name).is_some_and(|borrow| !borrow.is_static));
    let mut unbound = Unbound(names);
    match syn::Block::parse_within.parse2(body.clone()) {
        Ok(statements) => {
            statements.into_iter().for_each(|mut each| unbound.visit_stmt_mut(&mut each))
        }
        Err(_) => unbound.scan(body.clone()),
    }
    unbound.0
}

struct Unbound(Vec<Ident>);

impl Unbound {
    fn forget(&mut self, bound: &Ident) {
        self.0.retain(|name| name == "self" || name != bound);
    }

    /// In tokens of unknown syntax, any name may be a pattern unless it is next to a `.`.
    fn scan(&mut self, input: TokenStream) {
        let input: Vec<_> = input.into_iter().collect();
        let is = |at: usize, wanted: char| matches!(input.get(at), Some(TokenTree::Punct(p)) if p.as_char() == wanted);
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
        let is_known = Form::named(name).is_some() || EAGER.iter().any(|eager| name == eager);
        // A marked impl has already put `@(..)` and `@[..]` ahead of a block's arguments.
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

impl VisitMut for Unbound {
    fn visit_pat_ident_mut(&mut self, binding: &mut PatIdent) {
        self.forget(&binding.ident);
        visit_mut::visit_pat_ident_mut(self, binding);
    }

    fn visit_macro_mut(&mut self, call: &mut Macro) {
        if let Some(last) = call.path.segments.last() {
            self.call(&last.ident, call.tokens.clone());
        }
    }

    /// It cannot bind a name of this function.
    fn visit_item_fn_mut(&mut self, _: &mut syn::ItemFn) {}
}
