//! The copies that a clause makes of its function's arguments.

use super::function::{Borrow, Function};
use crate::predicate::{Capture, Extent};
use crate::tokens;
use proc_macro2::{Ident, Span, TokenStream};
use quote::{quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Expr, ExprField, Member};

/// Which way of keeping is tried first, in the order of the runtime's `Offer`.
enum FirstChoice {
    Copy,
    Pointer,
    Part,
    Whole,
}

/// Writes the code that copies a function's arguments.
pub(super) struct Capturer<'a> {
    pub(super) function: &'a Function,
    pub(super) runtime: &'a Ident,
    /// Whether the copies go into a future, and so may not borrow.
    pub(super) is_async: bool,
}

impl Capturer<'_> {
    /// An expression that makes the copy.
    pub(super) fn copy(&self, capture: &Capture) -> TokenStream {
        let origin = &capture.origin;
        let span = Span::call_site().located_at(origin.span());
        let runtime = tokens::located(self.runtime, origin);
        match capture.extent {
            Extent::Whole if self.needs_referent(origin) => {
                quote_spanned!(span=> #runtime.referent(&*#origin))
            }
            Extent::Whole if self.is_optional(origin) => {
                quote_spanned!(span=> #runtime.optional_referent(&#origin))
            }
            Extent::Whole => quote_spanned!(span=> #runtime.capture(&#origin)),
            Extent::Field { .. } => {
                let reach = tokens::reach(origin);
                let field = quote_spanned!(span=> #runtime.offer_field(#reach).keep(|()| ()));
                let kept = self.within_wholes(origin, field, &capture.extent);
                quote_spanned!(span=> #kept.finish())
            }
            Extent::Measure => {
                let whole = capture.subject();
                let first = if self.is_async && self.may_borrow(whole) {
                    FirstChoice::Part
                } else {
                    FirstChoice::Whole
                };
                let offer =
                    self.offer(whole, quote_spanned!(span=> #runtime.measured(#origin)), first);
                quote_spanned!(span=> #offer.keep(::core::convert::identity).finish())
            }
        }
    }

    /// Takes the expression `kept`, which keeps the field `chain`, and offers each whole that leads to
    /// that field in its place.
    fn within_wholes(&self, chain: &Expr, kept: TokenStream, extent: &Extent) -> TokenStream {
        let is_lent = matches!(extent, Extent::Field { is_lent: true });
        let Expr::Field(ExprField { base: whole, member, .. }) = chain else { return kept };
        let first = match tokens::as_ident(whole) {
            // `self.field` is the one at the call.
            Some(name) if name == "self" || (self.is_async && self.may_borrow(whole)) => {
                FirstChoice::Part
            }
            // The whole may be a reference that is not `'static`.
            None if self.is_async && !is_lent => FirstChoice::Copy,
            _ => FirstChoice::Pointer,
        };
        let span = Span::call_site().located_at(chain.span());
        let part = tokens::local("part");
        let wrapped = match member {
            Member::Named(name) => {
                let mut name = name.clone();
                name.set_span(span);
                quote!({
                    #[derive(::core::clone::Clone, ::core::marker::Copy)]
                    struct __Part<T> { #name: T }
                    __Part { #name: #part }
                })
            }
            Member::Unnamed(index) => {
                let before = (0..index.index).map(|_| quote!(()));
                quote!((#(#before,)* #part,))
            }
        };
        let offer = self.offer(whole, kept, first);
        self.within_wholes(whole, quote_spanned!(span=> #offer.keep(|#part| #wrapped)), extent)
    }

    /// An expression for the runtime's `Offer` of `whole` and `part`, from the choice `first` on.
    fn offer(&self, whole: &Expr, part: TokenStream, first: FirstChoice) -> TokenStream {
        let runtime = tokens::located(self.runtime, whole);
        let span = Span::call_site().located_at(whole.span());
        let reach = if self.needs_referent(whole) {
            tokens::reach(quote_spanned!(span=> (*#whole)))
        } else {
            tokens::reach(whole)
        };
        let skipped = std::iter::repeat_n(syn::Index { index: 0, span }, first as usize);
        quote_spanned!(span=> #runtime.offer(#reach, || #part) #(.#skipped)*)
    }

    /// A statement that makes the copy's name mean what the rewritten clause takes it to.
    pub(super) fn open(&self, capture: &Capture) -> Option<TokenStream> {
        let Capture { name, origin, .. } = capture;
        match capture.extent {
            Extent::Whole if self.needs_referent(origin) || self.is_optional(origin) => {
                Some(quote!(let #name = #name.get();))
            }
            // Else the closure would take only the field, which may not be `Send` on its own.
            Extent::Field { .. } => Some(quote!(let _ = &#name;)),
            _ => None,
        }
    }

    fn borrow(&self, whole: &Expr) -> Option<Borrow> {
        self.function.borrow(tokens::as_ident(whole)?)
    }

    /// The declared type of the argument that `whole` is, without spaces or `'static` borrows.
    fn declared(&self, whole: &Expr) -> String {
        let ty = tokens::as_ident(whole).and_then(|name| self.function.type_of(name));
        tokens::squeeze(&quote!(#ty).to_string()).replace("&'static", "").replace("'static", "")
    }

    /// Whether `whole` holds a borrow, though it is not a reference.
    fn may_borrow(&self, whole: &Expr) -> bool {
        // The parameters of a function type are no borrows that its value holds.
        let declared = self.declared(whole);
        let ends = ["fn(", "Fn(", "for<"].iter().filter_map(|start| declared.find(start));
        let held = &declared[..ends.min().unwrap_or(declared.len())];
        self.borrow(whole).is_none() && held.contains(['&', '\''])
    }

    /// Whether `whole` is an `Option<&T>` that cannot itself be kept.
    fn is_optional(&self, whole: &Expr) -> bool {
        self.is_async && self.declared(whole).starts_with("Option<&")
    }

    /// Whether `whole` is a reference that cannot itself be kept.
    fn needs_referent(&self, whole: &Expr) -> bool {
        self.borrow(whole)
            .is_some_and(|borrow| borrow.is_mutable || (self.is_async && !borrow.is_static))
    }
}
