//! What each name, and each `old`, `new` and `unchanged`, in a clause turns into.

use super::{About, Capture, Part, Predicate};
use crate::errors::Errors;
use crate::tokens::{self, as_ident, bindings};
use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::visit_mut::VisitMut;
use syn::{Expr, ExprCall, Pat};

pub(super) struct Rewriter<'a> {
    pub(super) about: About,
    /// The names through which the state is seen.
    pub(super) roots: Vec<Ident>,
    pub(super) results: Vec<Ident>,
    pub(super) arguments: &'a [Ident],
    /// The names bound inside the clause so far.
    pub(super) locals: Vec<Ident>,
    /// Inside an expression to copy: how many of the locals are bound outside it.
    pub(super) copying: Option<usize>,
    /// Whether the next expression is only borrowed.
    pub(super) as_place: bool,
    pub(super) errors: &'a mut Errors,
    pub(super) predicate: Predicate,
}

impl Rewriter<'_> {
    pub(super) fn is_free(&self, name: &Ident) -> bool {
        !self.locals.contains(name)
    }

    pub(super) fn is_root(&self, expr: &Expr) -> bool {
        as_ident(expr).is_some_and(|name| self.is_free(name) && self.roots.contains(name))
    }

    /// Whether `expr` is the state, or a chain of fields of it.
    pub(super) fn is_state(&self, expr: &Expr) -> bool {
        match expr {
            Expr::Field(field) => self.is_state(&field.base),
            _ => self.is_root(expr),
        }
    }

    /// Other contract languages have `result` as a keyword.
    pub(super) fn is_undeclared_result(&self, name: &Ident) -> bool {
        let known = [&self.locals, &self.roots, &self.results, self.arguments];
        matches!(self.about, About::Effect)
            && name == "result"
            && !known.iter().any(|names| names.contains(name))
    }

    /// Whether the state will be gone when the expression being visited is evaluated.
    pub(super) fn at_return(&self) -> bool {
        self.predicate.result.is_some() && self.copying.is_none()
    }

    pub(super) fn place(&mut self, expr: &mut Expr) {
        self.as_place = true;
        self.visit_expr_mut(expr);
    }

    pub(super) fn scoped(&mut self, visit: impl FnOnce(&mut Self)) {
        let outer = self.locals.len();
        visit(self);
        self.locals.truncate(outer);
    }

    pub(super) fn bind(&mut self, pattern: &mut Pat) {
        self.locals.extend(bindings(pattern).into_iter().filter(tokens::is_variable));
        if let Pat::Guard(guarded) = pattern {
            self.visit_expr_mut(&mut guarded.guard);
        }
    }

    pub(super) fn show(&mut self, expr: &Expr) {
        if self.predicate.result.is_none() && self.copying.is_none() {
            let mut known = self.predicate.shown.iter();
            if !known.any(|known| same(known, expr)) {
                self.predicate.shown.push(expr.clone());
            }
        }
    }

    fn capture(&mut self, origin: &Expr, name: Ident) -> Ident {
        let part = if self.at_return() { Part::Return } else { Part::Step };
        if !self.predicate.captures(part).any(|known| same(&known.origin, origin)) {
            self.predicate.captures.push(Capture {
                origin: origin.clone(),
                name: name.clone(),
                part,
            });
        }
        name
    }

    /// `self` cannot be rebound, so its clone and its fields' get other names.
    pub(super) fn capture_self(&mut self, expr: &mut Expr, suffix: &str, as_place: bool) {
        if !self.arguments.iter().any(|argument| argument == "self") {
            self.errors.at(&expr, "there is no `self` here: the state is the closure's parameter");
        }
        let name =
            Ident::new(&format!("self_{suffix}"), Span::mixed_site().located_at(expr.span()));
        *expr = Expr::Verbatim(used(self.capture(expr, name), as_place));
    }

    /// Rewrites a name. A capture that is not only borrowed is cloned again.
    pub(super) fn name(&mut self, expr: &mut Expr, name: &Ident, as_place: bool) {
        let bound = self.locals.iter().rposition(|local| local == name);
        if bound.zip(self.copying).is_some_and(|(bound, outside)| bound < outside) {
            let help = "copy the whole and use the name outside, as in `old(s.items)[i]`";
            self.errors.at(name, format!("this is copied before `{name}` exists: {help}"));
        } else if bound.is_some() {
        } else if self.results.contains(name) {
            if self.copying.is_some() {
                self.errors
                    .at(name, "this is copied before the result exists: use the result outside it");
            }
        } else if self.roots.contains(name) {
            self.show(expr);
            if self.at_return() {
                let copy = self.copy(false, expr, expr.span());
                *expr = Expr::Verbatim(quote!((&#copy)));
            }
        } else if name == "self" {
            self.capture_self(expr, "", true);
        } else if let Some(argument) = self.arguments.iter().find(|argument| *argument == name) {
            let argument = tokens::located(argument, name);
            self.capture(&syn::parse_quote!(#argument), argument);
            *expr = Expr::Verbatim(used(&*expr, as_place));
        }
    }

    /// Arranges for `expr` to be copied before or after the step, and returns the copy's place.
    pub(super) fn copy(&mut self, before: bool, expr: &Expr, span: Span) -> TokenStream {
        let mut value = if self.is_root(expr) { syn::parse_quote!(*#expr) } else { expr.clone() };
        self.copying = Some(self.locals.len());
        self.place(&mut value);
        self.copying = None;
        let copies = if before { &mut self.predicate.olds } else { &mut self.predicate.news };
        let index = copies.iter().position(|(known, _)| same(known, expr)).unwrap_or_else(|| {
            copies.push((expr.clone(), value));
            copies.len() - 1
        });
        let span = Span::mixed_site().located_at(span);
        let list = Ident::new(if before { "old" } else { "new" }, span);
        let path = tokens::path_in_chunks(index, span);
        quote_spanned!(span=> #list #path.value)
    }

    /// Rewrites `old(e)`, `new(e)` or `unchanged(e)`.
    pub(super) fn special(
        &mut self,
        call: &ExprCall,
        word: &Ident,
        as_place: bool,
    ) -> syn::Result<TokenStream> {
        let fail = |message: String| Err(syn::Error::new_spanned(call, message));
        if let About::State(what) = self.about {
            return fail(format!(
                "`{word}` has no meaning in {what}, which is about one state; \
                 it belongs in `rely`, `guar`, `ensures`, `always_env` or `eventually_env`"
            ));
        }
        let (Some(expr), 1) = (call.args.first(), call.args.len()) else {
            return fail(format!("`{word}` takes one expression, as in `{word}(s.count)`"));
        };
        if self.copying.is_some() {
            return fail(format!(
                "`{word}` cannot be used inside `old`, `new` or `unchanged`: move it out"
            ));
        }
        let span = Span::call_site().located_at(call.span());
        let by_value = |copy: TokenStream| used(copy, as_place);
        if word == "old" {
            return Ok(by_value(self.copy(true, expr, call.span())));
        }
        let errors_before = self.errors.count();
        let new = if self.at_return() {
            let copy = self.copy(false, expr, call.span());
            if word == "new" { by_value(copy) } else { copy }
        } else {
            let mut now = if self.is_root(expr) { syn::parse_quote!(*#expr) } else { expr.clone() };
            self.place(&mut now);
            let now = quote_spanned!(span=> (#now));
            if word == "new" { by_value(now) } else { now }
        };
        if word == "new" || self.errors.count() > errors_before {
            return Ok(new);
        }
        let old = self.copy(true, expr, call.span());
        Ok(quote_spanned!(span=> ::core::cmp::PartialEq::eq(&#new, &#old)))
    }
}

/// A clause runs many times, so what it uses by value is a clone.
fn used(place: impl ToTokens, as_place: bool) -> TokenStream {
    match as_place {
        true => place.into_token_stream(),
        false => {
            let span = Span::call_site().located_at(place.span());
            quote_spanned!(span=> ::core::clone::Clone::clone(&#place))
        }
    }
}

fn same(a: &Expr, b: &Expr) -> bool {
    a.to_token_stream().to_string() == b.to_token_stream().to_string()
}
