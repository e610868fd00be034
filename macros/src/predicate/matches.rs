//! The arguments of `matches!`, which clauses and guards look into.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote};
use syn::parse::{Parse, ParseStream};
use syn::{Expr, Pat, Token};

/// `value, pattern if guard`
pub(crate) struct MatchesArguments {
    pub(crate) value: Expr,
    pub(crate) pattern: Pat,
    pub(crate) guard: Option<Expr>,
}

impl Parse for MatchesArguments {
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        let value = input.parse()?;
        input.parse::<Token![,]>()?;
        let pattern = Pat::parse_multi_with_leading_vert(input)?;
        let guard = match input.parse::<Option<Token![if]>>()? {
            Some(_) => Some(input.parse()?),
            None => None,
        };
        input.parse::<Option<Token![,]>>()?;
        Ok(Self { value, pattern, guard })
    }
}

impl ToTokens for MatchesArguments {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        let Self { value, pattern, guard } = self;
        let guard = guard.iter();
        tokens.extend(quote!(#value, #pattern #(if #guard)*));
    }
}
