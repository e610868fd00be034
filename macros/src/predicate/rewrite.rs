//! What each name, and each `old`, `new` and `unchanged`, in a clause turns into.

use super::{About, Capture, Copied, Extent, Part, Predicate, Reason};
use crate::errors::Errors;
use crate::tokens::{self, as_ident, bindings};
use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::visit_mut::VisitMut;
use syn::{Expr, ExprCall, ExprMethodCall, Pat};

pub(super) struct Rewriter<'a> {
    pub(super) about: About<'a>,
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
    /// Inside a `new(..)` that is evaluated at the return.
    pub(super) is_final: bool,
    /// Whether code may only compile where it stands: under `cfg`, in `unsafe`, or beside an item.
    pub(super) is_anchored: bool,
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
        matches!(self.about, About::Effect(_))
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

    /// Whether `name` is an argument that the clause must keep a copy of.
    pub(super) fn is_captured(&self, name: &Ident) -> bool {
        let hidden = [&self.locals, &self.roots, &self.results];
        let is_lasting = matches!(self.about, About::Effect(lasting) if lasting.contains(name));
        (name == "self" || self.arguments.contains(name))
            && !hidden.iter().any(|names| names.contains(name))
            && !(self.is_final && is_lasting)
    }

    /// Returns what stands for `origin` in the rewritten clause.
    fn capture(&mut self, origin: &Expr, extent: Extent) -> TokenStream {
        let part = if self.at_return() { Part::Return } else { Part::Step };
        let kind = std::mem::discriminant(&extent);
        let known = self.predicate.captures.iter().position(|known| {
            known.part == part
                && std::mem::discriminant(&known.extent) == kind
                && same(&known.origin, origin)
        });
        // `self` cannot be rebound. Any other argument keeps its name, for format strings.
        let name = as_ident(origin).filter(|name| *name != "self").cloned().unwrap_or_else(|| {
            let index = known.unwrap_or(self.predicate.captures.len());
            tokens::located(&tokens::local(&format!("capture{index}")), origin)
        });
        let capture = Capture { origin: origin.clone(), name, part, extent };
        if capture.argument().is_some_and(|argument| !self.arguments.contains(argument)) {
            self.errors.at(origin, "there is no `self` here: the state is the closure's parameter");
        }
        let place = capture.place();
        match known {
            None => self.predicate.captures.push(capture),
            Some(known) if matches!(capture.extent, Extent::Field { is_lent: true }) => {
                self.predicate.captures[known].extent = capture.extent;
            }
            Some(_) => {}
        }
        place
    }

    /// Whether `expr` is a chain of fields that starts at a captured argument.
    pub(super) fn is_captured_field(&self, expr: &Expr) -> bool {
        matches!(expr, Expr::Field(_))
            && tokens::chain_root(expr).is_some_and(|root| self.is_captured(root))
    }

    /// Whether it is such a chain, and only part of an argument or of a field of `self`.
    fn is_part(&self, expr: &Expr) -> bool {
        self.is_captured_field(expr) && !is_field_of_self(expr)
    }

    /// Rewrites such a chain.
    pub(super) fn capture_field(&mut self, expr: &mut Expr, as_place: bool) {
        match expr {
            _ if is_field_of_self(expr) => {
                *expr = Expr::Verbatim(used(self.capture(expr, Extent::Whole), as_place));
            }
            Expr::Field(field) if self.is_anchored => self.place(&mut field.base),
            _ => {
                let place = self.capture(expr, Extent::Field { is_lent: false });
                *expr = Expr::Verbatim(if as_place { place } else { tokens::own(place) });
            }
        }
    }

    /// Visits what may or may not be moved, such as a scrutinee. A part stays a place, since it
    /// need not be `Clone`.
    pub(super) fn operand(&mut self, expr: &mut Expr, only_borrows: bool) {
        self.as_place = only_borrows || self.is_part(tokens::ungroup(expr));
        self.visit_expr_mut(expr);
    }

    /// Visits what is borrowed with `&`.
    pub(super) fn lent(&mut self, expr: &mut Expr) {
        match self.is_part(expr) && !self.is_anchored {
            true => *expr = Expr::Verbatim(self.capture(expr, Extent::Field { is_lent: true })),
            false => self.place(expr),
        }
    }

    /// Visits the receiver of a call. A field of `self` that is not `Clone`, such as an atomic, can
    /// still be reached through `self`.
    pub(super) fn receiver(&mut self, expr: &mut Expr, as_place: bool) {
        if self.is_part(expr) {
            self.lent(expr);
        } else if self.is_captured_field(expr) && !self.is_anchored {
            *expr =
                Expr::Verbatim(used(self.capture(expr, Extent::Field { is_lent: true }), as_place));
        } else {
            self.operand(expr, as_place);
        }
    }

    /// What stands for a call such as `items.len()`, if that is on an argument or a field of `self`.
    pub(super) fn measure(&mut self, call: &ExprMethodCall) -> Option<TokenStream> {
        const MEASURES: &[&str] =
            &["len", "is_empty", "capacity", "is_some", "is_none", "is_ok", "is_err"];
        let ExprMethodCall { receiver, method, .. } = call;
        tokens::chain_root(receiver).filter(|root| self.is_captured(root))?;
        let applies = MEASURES.iter().any(|measure| method == measure)
            && call.args.is_empty()
            && call.turbofish.is_none()
            && !self.is_part(receiver)
            && !self.is_anchored;
        applies.then(|| self.capture(&Expr::MethodCall(call.clone()), Extent::Measure))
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
                let message = format!(
                    "this is copied before the result exists: leave out `new(..)`, as in \
                     `s.map.contains_key({name})`, or use `{name}` on the copy, as in `old(s.ids).contains({name})`"
                );
                self.errors.at(name, message);
            }
        } else if self.roots.contains(name) {
            self.show(expr);
            if self.at_return() {
                let copy = self.copy(false, expr, expr.span(), Reason::Field);
                *expr = Expr::Verbatim(quote!((&#copy)));
            }
        } else if !self.is_captured(name) {
        } else if name == "self" {
            *expr = Expr::Verbatim(self.capture(expr, Extent::Whole));
        } else if let Some(argument) = self.arguments.iter().find(|argument| *argument == name) {
            let argument = tokens::located(argument, name);
            self.capture(&syn::parse_quote!(#argument), Extent::Whole);
            *expr = Expr::Verbatim(used(&*expr, as_place));
        }
    }

    /// Arranges for `expr` to be copied before or after the step, and returns the copy's place.
    pub(super) fn copy(
        &mut self,
        before: bool,
        expr: &Expr,
        span: Span,
        reason: Reason,
    ) -> TokenStream {
        let is_plain = match expr {
            Expr::MethodCall(call) => self.is_length(call),
            _ => self.is_state(expr),
        };
        let mut rewritten =
            if self.is_root(expr) { syn::parse_quote!(*#expr) } else { expr.clone() };
        self.copying = Some(self.locals.len());
        self.place(&mut rewritten);
        self.copying = None;
        let copies = if before { &mut self.predicate.olds } else { &mut self.predicate.news };
        let is_known = |known: &Copied| known.reason == reason && same(&known.written, expr);
        let index = copies.iter().position(is_known).unwrap_or_else(|| {
            copies.push(Copied { written: expr.clone(), rewritten, reason, is_plain });
            copies.len() - 1
        });
        let span = Span::mixed_site().located_at(span);
        let list = Ident::new(if before { "old" } else { "new" }, span);
        let path = tokens::path_in_chunks(index, span);
        quote_spanned!(span=> #list #path.value)
    }

    pub(super) fn is_length(&self, call: &ExprMethodCall) -> bool {
        call.method == "len" && call.args.is_empty() && self.is_state(&call.receiver)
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
        if self.copying.is_some() || self.is_final {
            return fail(format!(
                "`{word}` cannot be used inside `old`, `new` or `unchanged`: move it out"
            ));
        }
        let span = Span::call_site().located_at(call.span());
        let by_value = |copy: TokenStream| used(copy, as_place);
        if word == "old" {
            return Ok(by_value(self.copy(true, expr, call.span(), Reason::Asked)));
        }
        if word == "new"
            && let Some(value) = self.final_value(expr)
        {
            return Ok(by_value(quote_spanned!(span=> (#value))));
        }
        let errors_before = self.errors.count();
        let new = if self.at_return() {
            let copy = self.copy(false, expr, call.span(), Reason::Asked);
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
        let old = self.copy(true, expr, call.span(), Reason::Asked);
        Ok(quote_spanned!(span=> ::core::cmp::PartialEq::eq(&#new, &#old)))
    }
}

fn is_field_of_self(expr: &Expr) -> bool {
    matches!(expr, Expr::Field(field) if as_ident(&field.base).is_some_and(|base| base == "self"))
}

/// A clause runs many times, so what it uses by value is a clone.
pub(super) fn used(place: impl ToTokens, as_place: bool) -> TokenStream {
    match as_place {
        true => place.into_token_stream(),
        false => {
            let span = Span::call_site().located_at(place.span());
            quote_spanned!(span=> ::core::clone::Clone::clone(&#place))
        }
    }
}

pub(super) fn same(a: &Expr, b: &Expr) -> bool {
    a.to_token_stream().to_string() == b.to_token_stream().to_string()
}
