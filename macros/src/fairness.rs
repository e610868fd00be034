//! How fairly a block waits. Its function's termination condition chooses that.

use crate::tokens::local;
use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, format_ident, quote};
use syn::parse::{Parse, ParseStream};

/// The runtime's `Fairness`, from the least fair to the most.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Fairness {
    /// The function has no termination condition.
    #[default]
    None,
    Weak,
    Strong,
    /// Strongly fair, and the lock is entered in order of arrival.
    InOrder,
}

impl Fairness {
    const ALL: [Self; 4] = [Self::None, Self::Weak, Self::Strong, Self::InOrder];

    fn name(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::Weak => "weak",
            Self::Strong => "strong",
            Self::InOrder => "in_order",
        }
    }

    /// The length of the array by which a trait's hook tells its impls this fairness. The hook's
    /// signature can name only std's types. The runtime never sees the number.
    pub(crate) fn array_length(self) -> usize {
        self as usize
    }

    /// The function through which a block tells its backend how fairly to wait. Generated code cannot
    /// name the runtime's `Fairness`, so the function is given the least, and raises it.
    ///
    /// `inherited` is an expression for the [`array_length`](Self::array_length) that a trait asks for.
    pub(crate) fn chooser(self, inherited: Option<&TokenStream>) -> TokenStream {
        let fairness = local("fairness");
        let raised = match inherited {
            None if self == Self::None => return quote!(::core::convert::identity),
            None => self.raise(&fairness),
            Some(length) => {
                let own = self.raise(&fairness);
                let lengths = Self::ALL.map(Self::array_length);
                let raised = Self::ALL.map(|inherited| inherited.max(self).raise(&fairness));
                quote!(match #length { #(#lengths => #raised,)* _ => #own })
            }
        };
        quote!(|#fairness| #raised)
    }

    /// An expression that raises the runtime's `fairness` to this one.
    fn raise(self, fairness: &Ident) -> TokenStream {
        if self == Self::None {
            return quote!(#fairness);
        }
        let method = format_ident!("at_least_{}", self.name());
        quote!(#fairness.#method())
    }
}

impl ToTokens for Fairness {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        Ident::new(self.name(), Span::call_site()).to_tokens(tokens);
    }
}

impl Parse for Fairness {
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        let name: Ident = input.parse()?;
        let known = Self::ALL.into_iter().find(|fairness| name == fairness.name());
        known.ok_or_else(|| syn::Error::new(name.span(), "expected the name of a fairness"))
    }
}
