//! `#[resource]`: a struct or an enum becomes a state, and a handle that shares it.

mod ast;
mod expand;
mod generics;
mod pack;

use crate::errors::Errors;
use crate::grouping::make_visible;
use proc_macro2::TokenStream;
use quote::quote;

pub(crate) fn expand(options: TokenStream, item: TokenStream) -> TokenStream {
    let (options, item) = (make_visible(options), make_visible(item));
    let mut errors = Errors::default();
    let expansion = ast::Resource::parse(options, item.clone(), &mut errors)
        .map_or(item, |mut resource| generics::expand_each_case(&mut resource));
    quote!(#expansion #errors)
}
