//! The copies that a clause makes of its function's arguments.

use super::function::{Borrow, Function};
use crate::predicate::{Capture, Extent};
use crate::tokens;
use proc_macro2::{Ident, Span, TokenStream};
use quote::{quote, quote_spanned};
use syn::Expr;
use syn::spanned::Spanned;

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
        let borrow = |whole: &Expr| match self.needs_referent(whole) {
            true => quote_spanned!(span=> &*#whole),
            false => quote_spanned!(span=> &#whole),
        };
        let (method, whole, access) = match &capture.extent {
            Extent::Whole if self.needs_referent(origin) => ("referent", origin, None),
            Extent::Whole => ("capture", origin, None),
            Extent::Field { whole, access } => ("field", whole, Some(access)),
            Extent::Value { whole, access } | Extent::Measure { whole, access } => {
                ("reading", whole, Some(access))
            }
        };
        let (method, borrowed) = (Ident::new(method, span), borrow(whole));
        let Some(access) = access else {
            return quote_spanned!(span=> #runtime.#method(#borrowed));
        };
        // A reference is cheaper to copy than any field.
        let prefers_whole = matches!(capture.extent, Extent::Measure { .. })
            || (self.borrow(whole).is_some() && !self.needs_referent(whole));
        let flip = prefers_whole.then(|| quote_spanned!(span=> .flip()));
        quote_spanned!(span=> #runtime.#method(#borrowed, #access) #flip.keep())
    }

    /// A statement that makes the copy's name mean what the rewritten clause takes it to.
    pub(super) fn open(&self, capture: &Capture) -> Option<TokenStream> {
        let name = &capture.name;
        let is_wrapped = match capture.extent {
            Extent::Whole => self.needs_referent(&capture.origin),
            Extent::Field { .. } => true,
            Extent::Value { .. } | Extent::Measure { .. } => false,
        };
        is_wrapped.then(|| quote!(let #name = #name.get();))
    }

    fn borrow(&self, whole: &Expr) -> Option<Borrow> {
        self.function.borrow(tokens::as_ident(whole)?)
    }

    /// Whether `whole` is a reference that cannot itself be kept.
    fn needs_referent(&self, whole: &Expr) -> bool {
        self.borrow(whole)
            .is_some_and(|borrow| borrow.is_mutable || (self.is_async && !borrow.is_static()))
    }
}
