//! Collects independent errors, so that they are reported together.

use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, quote};
use std::fmt::Display;

/// The errors of one expansion. As tokens, they are calls of `compile_error!`.
#[derive(Default)]
pub(crate) struct Errors(Vec<syn::Error>);

impl Errors {
    /// Adds an error that points at `tokens`.
    pub(crate) fn at(&mut self, tokens: impl ToTokens, message: impl Display) {
        self.0.push(syn::Error::new_spanned(tokens, message));
    }

    /// Adds an error that points at the macro's own name.
    pub(crate) fn at_call_site(&mut self, message: impl Display) {
        self.0.push(syn::Error::new(Span::call_site(), message));
    }

    /// Adds the error of `result`, if it has one, and else returns its value.
    pub(crate) fn keep<T>(&mut self, result: syn::Result<T>) -> Option<T> {
        result.map_err(|error| self.0.push(error)).ok()
    }

    pub(crate) fn count(&self) -> usize {
        self.0.len()
    }
}

impl ToTokens for Errors {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        tokens.extend(self.0.iter().map(syn::Error::to_compile_error));
    }
}

/// A statement that makes the compiler warn at `place`. Stable Rust has no other way than to use
/// something deprecated, and `subject` is what the warning calls that.
pub(crate) fn warning(place: Span, subject: &str, message: &str) -> TokenStream {
    let subject = Ident::new(subject, Span::call_site().located_at(place));
    quote!({ #[deprecated(note = #message)] fn #subject() {} #subject(); })
}
