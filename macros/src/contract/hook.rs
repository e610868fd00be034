//! The names of the hidden methods through which a trait's contracts reach its impls.
//!
//! For each method `put`, the trait provides three more. They are dyn-compatible if `put` is.
//!
//! | method | in the trait | in a `#[contracts]` impl |
//! |---|---|---|
//! | `put` | as written | calls `Checked` |
//! | [`Hook::Checked`] | calls `Body`, under the contracts | |
//! | [`Hook::Body`] | calls `put`, only so as to have a default | the body as written |
//! | [`Hook::Fairness`] | returns an array whose length stands for the formula's fairness | |
//!
//! So clauses are compiled beside the trait, where the names in them mean what their author saw.

use proc_macro2::{Ident, Span};
use syn::ext::IdentExt;

/// One of the hidden methods that go with a method of a `#[contracts]` trait.
#[derive(Clone, Copy)]
pub(super) enum Hook {
    Checked,
    Body,
    Fairness,
}

impl Hook {
    /// The start of the hook's name. If an impl has `#[contracts]` and its trait does not, this name is
    /// all that the compiler says.
    fn prefix(self) -> &'static str {
        match self {
            Self::Checked => "__mark_the_trait_with_relyguar_contracts_to_check_",
            Self::Body => "__mark_the_trait_with_relyguar_contracts_for_",
            Self::Fairness => "__mark_the_trait_with_relyguar_contracts_to_wait_in_",
        }
    }

    /// The hook that `function` is, among those that can have contracts.
    pub(super) fn of(function: &Ident) -> Option<Self> {
        let name = function.to_string();
        [Self::Checked, Self::Body].into_iter().find(|hook| name.starts_with(hook.prefix()))
    }

    /// The name of this hook for `method`.
    pub(super) fn name(self, method: &Ident) -> Ident {
        let span = Span::call_site().located_at(method.span());
        Ident::new(&format!("{}{}", self.prefix(), method.unraw()), span)
    }
}

/// The name that the user gave to `function`, or to the method that it is a hook of.
pub(super) fn visible_name(function: &Ident) -> String {
    let name = function.unraw().to_string();
    let method = Hook::of(function).and_then(|hook| name.strip_prefix(hook.prefix()));
    method.unwrap_or(&name).to_owned()
}
