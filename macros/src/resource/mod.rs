//! `#[resource]`: a struct or an enum becomes a state, and a handle that shares it.
//!
//! | child | job |
//! |---|---|
//! | `ast` | parses the item and its options |
//! | `pack` | packs a small `cas` state into one word |
//! | `expand` | emits the state, the handle and their impls |
//! | `generics` | repeats the expansion for each `#[cfg]` on a generic parameter |

mod ast;
mod expand;
mod generics;
mod pack;

use crate::errors::Errors;
use crate::grouping::make_visible;
use proc_macro2::TokenStream;
use quote::quote;

pub(crate) fn expand(options: TokenStream, item: TokenStream) -> TokenStream {
    let item = make_visible(item);
    let mut errors = Errors::default();
    let expansion = ast::Resource::parse(make_visible(options), item.clone(), &mut errors)
        .map_or(item, |mut resource| generics::expand_each_case(&mut resource));
    quote!(#expansion #errors)
}
