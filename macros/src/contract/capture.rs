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
            Extent::Whole if self.is_optional(origin) => ("optional_referent", origin, None),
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
        // A reference is cheaper to copy than any field, but `self.field` is the one at the call.
        let is_self = tokens::as_ident(whole).is_some_and(|name| name == "self");
        let prefers_whole = match capture.extent {
            Extent::Measure { .. } => !(self.is_async && self.may_borrow(whole)),
            _ => self.borrow(whole).is_some() && !self.needs_referent(whole) && !is_self,
        };
        let flip = prefers_whole.then(|| quote_spanned!(span=> .flip()));
        quote_spanned!(span=> #runtime.#method(#borrowed, #access) #flip.keep())
    }

    /// A statement that makes the copy's name mean what the rewritten clause takes it to.
    pub(super) fn open(&self, capture: &Capture) -> Option<TokenStream> {
        let name = &capture.name;
        let is_wrapped = match capture.extent {
            Extent::Whole => {
                self.needs_referent(&capture.origin) || self.is_optional(&capture.origin)
            }
            Extent::Field { .. } => true,
            Extent::Value { .. } | Extent::Measure { .. } => false,
        };
        is_wrapped.then(|| quote!(let #name = #name.get();))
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
        self.borrow(whole).is_none() && self.declared(whole).contains(['&', '\''])
    }

    /// Whether `whole` is an `Option<&T>` that cannot itself be kept.
    fn is_optional(&self, whole: &Expr) -> bool {
        self.is_async && self.declared(whole).starts_with("Option<&")
    }

    /// Whether `whole` is a reference that cannot itself be kept.
    fn needs_referent(&self, whole: &Expr) -> bool {
        self.borrow(whole)
            .is_some_and(|borrow| borrow.is_mutable || (self.is_async && !borrow.is_static()))
    }
}
