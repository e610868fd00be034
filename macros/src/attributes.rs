//! The compiler's own attributes, where generated code has to heed them.

use crate::tokens::{self, local};
use proc_macro2::{Ident, TokenStream};
use quote::{ToTokens, quote};
use syn::punctuated::Punctuated;
use syn::{Attribute, Meta, Token, parse_quote};

/// A `cfg_attr`'s condition, and the attributes that it gives.
fn conditional(meta: &Meta) -> Option<(TokenStream, Vec<Meta>)> {
    let list = meta.require_list().ok().filter(|list| list.path.is_ident("cfg_attr"))?;
    let mut tokens = list.tokens.clone().into_iter();
    let condition = tokens.by_ref().take_while(|token| token.to_string() != ",").collect();
    let parser = Punctuated::<Meta, Token![,]>::parse_terminated;
    let given = syn::parse::Parser::parse2(parser, tokens.collect()).ok()?;
    Some((condition, given.into_iter().collect()))
}

/// The conditions under which something with these attributes exists.
pub(crate) fn conditions(attrs: &[Attribute]) -> Vec<TokenStream> {
    fn of(meta: &Meta) -> Vec<TokenStream> {
        match (meta, conditional(meta)) {
            (_, Some((outer, given))) => {
                given.iter().flat_map(of).map(|inner| quote!(any(not(#outer), #inner))).collect()
            }
            (Meta::List(list), _) if list.path.is_ident("cfg") => vec![list.tokens.clone()],
            _ => Vec::new(),
        }
    }
    attrs.iter().flat_map(|attr| of(&attr.meta)).collect()
}

/// Turns each `#[expect]` into `#[allow]`. One item becomes several, and not all of them can meet it.
pub(crate) fn expect_to_allow(attrs: &mut [Attribute]) {
    fn relax(meta: &mut Meta) {
        let conditional = conditional(meta);
        let Meta::List(list) = meta else { return };
        if let Some((condition, mut given)) = conditional {
            given.iter_mut().for_each(relax);
            list.tokens = quote!(#condition, #(#given),*);
        } else if let Some(name) = list.path.get_ident().filter(|name| *name == "expect") {
            list.path = Ident::new("allow", name.span()).into();
        }
    }
    attrs.iter_mut().for_each(|attr| relax(&mut attr.meta));
}

/// `#[allow(deprecated)]`, if one of these attributes may deprecate what generated code has to use.
pub(crate) fn allow_deprecated<'a>(
    attrs: impl IntoIterator<Item = &'a Attribute>,
) -> Option<Attribute> {
    let deprecates = |attr: &Attribute| {
        attr.path().is_ident("deprecated")
            || (attr.path().is_ident("cfg_attr")
                && tokens::mentions(attr.meta.to_token_stream(), &local("deprecated")))
    };
    attrs.into_iter().any(deprecates).then(|| parse_quote!(#[allow(deprecated)]))
}
