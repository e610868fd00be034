//! What each name, and each `old`, `new` and `unchanged`, in a clause turns into.

use super::{About, Capture, Copied, CopyReason, Extent, Phase, Predicate};
use crate::errors::Errors;
use crate::std_methods;
use crate::tokens::{self, as_ident, bindings};
use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::visit_mut::VisitMut;
use syn::{Expr, ExprCall, ExprMethodCall, Pat};

/// How an expression is used.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Access {
    /// The expression may be moved. A clause runs many times, so a copy that it keeps is cloned for this.
    #[default]
    ByValue,
    /// The expression is only borrowed.
    InPlace,
}

/// The side of a step on which a copy is made.
#[derive(Clone, Copy)]
pub(super) enum Side {
    Before,
    After,
}

/// Rewrites a clause's body, and collects what it finds there in a [`Predicate`].
pub(super) struct Rewriter<'a> {
    pub(super) about: About<'a>,
    /// The names through which the state is seen.
    pub(super) state_names: Vec<Ident>,
    /// The names through which the result is seen.
    pub(super) result_names: Vec<Ident>,
    pub(super) arguments: &'a [Ident],
    /// The names bound inside the clause so far.
    pub(super) locals: Vec<Ident>,
    /// Inside an expression to copy: how many of the locals are bound outside it.
    pub(super) copying: Option<usize>,
    /// How the next expression to be visited is used.
    pub(super) access: Access,
    /// Whether the visit is inside a `new(..)` that is evaluated at the return.
    pub(super) is_in_new_at_return: bool,
    /// Whether code may only compile where it stands: under `cfg`, in `unsafe`, or beside an item.
    pub(super) must_stay_in_place: bool,
    pub(super) errors: &'a mut Errors,
    pub(super) predicate: Predicate,
}

impl Rewriter<'_> {
    /// Whether `name` is not bound inside the clause.
    pub(super) fn is_free(&self, name: &Ident) -> bool {
        !self.locals.contains(name)
    }

    /// Whether `expr` is one of the closure's parameters for a state.
    pub(super) fn is_state_name(&self, expr: &Expr) -> bool {
        as_ident(expr).is_some_and(|name| self.is_free(name) && self.state_names.contains(name))
    }

    /// Whether `expr` is the state, or a chain of fields of it.
    pub(super) fn is_state(&self, expr: &Expr) -> bool {
        match expr {
            Expr::Field(field) => self.is_state(&field.base),
            _ => self.is_state_name(expr),
        }
    }

    /// Whether `name` is a `result` that nothing declares. Other contract languages have that keyword.
    pub(super) fn is_undeclared_result(&self, name: &Ident) -> bool {
        let known = [&self.locals, &self.state_names, &self.result_names, self.arguments];
        matches!(self.about, About::Effect(_))
            && name == "result"
            && !known.iter().any(|names| names.contains(name))
    }

    /// Whether the state will be gone when the expression being visited is evaluated.
    pub(super) fn at_return(&self) -> bool {
        self.predicate.result.is_some() && self.copying.is_none()
    }

    /// Visits an expression that is only borrowed.
    pub(super) fn visit_place(&mut self, expr: &mut Expr) {
        self.access = Access::InPlace;
        self.visit_expr_mut(expr);
    }

    /// Runs `visit`, and then forgets the names that it has bound.
    pub(super) fn scoped(&mut self, visit: impl FnOnce(&mut Self)) {
        let outer = self.locals.len();
        visit(self);
        self.locals.truncate(outer);
    }

    /// Brings the names of `pattern` into scope, and visits its guard.
    pub(super) fn bind(&mut self, pattern: &mut Pat) {
        self.locals.extend(bindings(pattern).into_iter().filter(tokens::is_variable));
        if let Pat::Guard(guarded) = pattern {
            self.visit_expr_mut(&mut guarded.guard);
        }
    }

    /// Has a report show `expr`, if the state will still be there to evaluate it.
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
        let hidden = [&self.locals, &self.state_names, &self.result_names];
        let is_alive =
            matches!(self.about, About::Effect(alive_at_return) if alive_at_return.contains(name));
        (name == "self" || self.arguments.contains(name))
            && !hidden.iter().any(|names| names.contains(name))
            && !(self.is_in_new_at_return && is_alive)
    }

    /// Has the clause keep a copy of `origin`, and returns what stands for it
    /// in the rewritten clause.
    fn capture(&mut self, origin: &Expr, extent: Extent) -> TokenStream {
        let phase = if self.at_return() { Phase::Return } else { Phase::Step };
        let kind = std::mem::discriminant(&extent);
        let known = self.predicate.captures.iter().position(|known| {
            known.phase == phase
                && std::mem::discriminant(&known.extent) == kind
                && same(&known.origin, origin)
        });
        // `self` cannot be rebound. Any other argument keeps its name, for format strings.
        let name = as_ident(origin).filter(|name| *name != "self").cloned().unwrap_or_else(|| {
            let index = known.unwrap_or(self.predicate.captures.len());
            tokens::located(&tokens::local(&format!("capture{index}")), origin)
        });
        let capture = Capture { origin: origin.clone(), name, phase, extent };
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

    /// Whether `expr` is only part of a captured argument, or of a field of `self`.
    fn is_part(&self, expr: &Expr) -> bool {
        self.is_captured_field(expr) && !is_field_of_self(expr)
    }

    /// Rewrites a chain of fields that starts at a captured argument.
    pub(super) fn capture_field(&mut self, expr: &mut Expr, access: Access) {
        match expr {
            _ if is_field_of_self(expr) => {
                *expr = Expr::Verbatim(accessed(self.capture(expr, Extent::Whole), access));
            }
            Expr::Field(field) if self.must_stay_in_place => self.visit_place(&mut field.base),
            _ => {
                let place = self.capture(expr, Extent::Field { is_lent: false });
                *expr = Expr::Verbatim(match access {
                    Access::InPlace => place,
                    Access::ByValue => tokens::own(place),
                });
            }
        }
    }

    /// Visits what may or may not be moved, such as a scrutinee. A part stays a place, since it
    /// need not be `Clone`.
    pub(super) fn visit_operand(&mut self, expr: &mut Expr, access: Access) {
        self.access = if self.is_part(tokens::ungroup(expr)) { Access::InPlace } else { access };
        self.visit_expr_mut(expr);
    }

    /// Visits what is borrowed with `&`.
    pub(super) fn visit_borrowed(&mut self, expr: &mut Expr) {
        if self.is_part(expr) && !self.must_stay_in_place {
            *expr = Expr::Verbatim(self.capture(expr, Extent::Field { is_lent: true }));
        } else {
            self.visit_place(expr);
        }
    }

    /// Visits the receiver of a call. A field of `self` that is not `Clone`, such as an atomic, can
    /// still be reached through `self`.
    pub(super) fn visit_receiver(&mut self, expr: &mut Expr, access: Access) {
        if self.is_part(expr) {
            self.visit_borrowed(expr);
        } else if self.is_captured_field(expr) && !self.must_stay_in_place {
            *expr = Expr::Verbatim(accessed(
                self.capture(expr, Extent::Field { is_lent: true }),
                access,
            ));
        } else {
            self.visit_operand(expr, access);
        }
    }

    /// What stands for a call such as `items.len()`, if that is on an argument or a field of `self`.
    pub(super) fn capture_measure(&mut self, call: &ExprMethodCall) -> Option<TokenStream> {
        let ExprMethodCall { receiver, method, .. } = call;
        tokens::chain_root(receiver).filter(|root| self.is_captured(root))?;
        let applies = std_methods::is_measure(&method.to_string())
            && call.args.is_empty()
            && call.turbofish.is_none()
            && !self.is_part(receiver)
            && !self.must_stay_in_place;
        applies.then(|| self.capture(&Expr::MethodCall(call.clone()), Extent::Measure))
    }

    /// Rewrites a name. A capture that is not only borrowed is cloned again.
    pub(super) fn rewrite_name(&mut self, expr: &mut Expr, name: &Ident, access: Access) {
        if let Some(bound) = self.locals.iter().rposition(|local| local == name) {
            if self.copying.is_some_and(|outside| bound < outside) {
                let help = "copy the whole and use the name outside, as in `old(s.items)[i]`";
                self.errors.at(name, format!("this is copied before `{name}` exists: {help}"));
            }
        } else if self.result_names.contains(name) {
            if self.copying.is_some() {
                let message = format!(
                    "this is copied before the result exists: leave out `new(..)`, as in \
                     `s.map.contains_key({name})`, or use `{name}` on the copy, as in `old(s.ids).contains({name})`"
                );
                self.errors.at(name, message);
            }
        } else if self.state_names.contains(name) {
            self.show(expr);
            if self.at_return() {
                let copy = self.copy(Side::After, expr, expr.span(), CopyReason::Field);
                *expr = Expr::Verbatim(quote!((&#copy)));
            }
        } else if self.is_captured(name) {
            self.capture_whole(expr, name, access);
        }
    }

    /// Rewrites the name of a captured argument.
    fn capture_whole(&mut self, expr: &mut Expr, name: &Ident, access: Access) {
        if name == "self" {
            *expr = Expr::Verbatim(self.capture(expr, Extent::Whole));
        } else if let Some(argument) = self.arguments.iter().find(|argument| *argument == name) {
            let argument = tokens::located(argument, name);
            self.capture(&syn::parse_quote!(#argument), Extent::Whole);
            *expr = Expr::Verbatim(accessed(&*expr, access));
        }
    }

    /// Arranges for `expr` to be copied before or after the step, and returns the copy's place.
    pub(super) fn copy(
        &mut self,
        side: Side,
        expr: &Expr,
        span: Span,
        reason: CopyReason,
    ) -> TokenStream {
        let is_plain = match expr {
            Expr::MethodCall(call) => self.is_length(call),
            _ => self.is_state(expr),
        };
        let mut rewritten =
            if self.is_state_name(expr) { syn::parse_quote!(*#expr) } else { expr.clone() };
        self.copying = Some(self.locals.len());
        self.visit_place(&mut rewritten);
        self.copying = None;
        let (copies, list) = match side {
            Side::Before => (&mut self.predicate.olds, "old"),
            Side::After => (&mut self.predicate.news, "new"),
        };
        let is_known = |known: &Copied| known.reason == reason && same(&known.written, expr);
        let index = copies.iter().position(is_known).unwrap_or_else(|| {
            copies.push(Copied { written: expr.clone(), rewritten, reason, is_plain });
            copies.len() - 1
        });
        let span = Span::mixed_site().located_at(span);
        let list = Ident::new(list, span);
        let path = tokens::path_in_chunks(index, span);
        quote_spanned!(span=> #list #path.value)
    }

    /// Whether `call` is `len()` on the state or on one of its fields.
    pub(super) fn is_length(&self, call: &ExprMethodCall) -> bool {
        call.method == "len" && call.args.is_empty() && self.is_state(&call.receiver)
    }

    /// Rewrites `old(e)`, `new(e)` or `unchanged(e)`.
    pub(super) fn rewrite_special(
        &mut self,
        call: &ExprCall,
        word: &Ident,
        access: Access,
    ) -> syn::Result<TokenStream> {
        let fail = |message: String| Err(syn::Error::new_spanned(call, message));
        if let About::State(what) = self.about {
            return fail(format!(
                "`{word}` has no meaning in {what}, which is about one state; \
                 it belongs in `rely`, `guar`, `ensures`, `always_env` or `eventually_env`"
            ));
        }
        let Some(expr) = call.args.first().filter(|_| call.args.len() == 1) else {
            return fail(format!("`{word}` takes one expression, as in `{word}(s.count)`"));
        };
        if self.copying.is_some() || self.is_in_new_at_return {
            return fail(format!(
                "`{word}` cannot be used inside `old`, `new` or `unchanged`: move it out"
            ));
        }
        let span = Span::call_site().located_at(call.span());
        let as_used = |copy: TokenStream| accessed(copy, access);
        if word == "old" {
            return Ok(as_used(self.copy(Side::Before, expr, call.span(), CopyReason::Asked)));
        }
        if word == "new"
            && let Some(value) = self.value_at_return(expr)
        {
            return Ok(as_used(quote_spanned!(span=> (#value))));
        }
        let errors_before = self.errors.count();
        let new = if self.at_return() {
            let copy = self.copy(Side::After, expr, call.span(), CopyReason::Asked);
            if word == "new" { as_used(copy) } else { copy }
        } else {
            let mut now =
                if self.is_state_name(expr) { syn::parse_quote!(*#expr) } else { expr.clone() };
            self.visit_place(&mut now);
            let now = quote_spanned!(span=> (#now));
            if word == "new" { as_used(now) } else { now }
        };
        if word == "new" || self.errors.count() > errors_before {
            return Ok(new);
        }
        let old = self.copy(Side::Before, expr, call.span(), CopyReason::Asked);
        Ok(quote_spanned!(span=> ::core::cmp::PartialEq::eq(&#new, &#old)))
    }
}

fn is_field_of_self(expr: &Expr) -> bool {
    matches!(expr, Expr::Field(field) if as_ident(&field.base).is_some_and(|base| base == "self"))
}

/// An expression that uses `place`: the place itself, or a clone of it.
pub(super) fn accessed(place: impl ToTokens, access: Access) -> TokenStream {
    match access {
        Access::InPlace => place.into_token_stream(),
        Access::ByValue => {
            let span = Span::call_site().located_at(place.span());
            quote_spanned!(span=> ::core::clone::Clone::clone(&#place))
        }
    }
}

/// Whether two expressions are written alike.
pub(super) fn same(a: &Expr, b: &Expr) -> bool {
    a.to_token_stream().to_string() == b.to_token_stream().to_string()
}
