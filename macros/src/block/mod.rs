//! `with!`, `try_with!`, `with_await!` and `with_async!`.

mod ast;
mod expand;
mod form;
mod hints;
mod options;
mod owned;
mod uses;
mod valid;

pub(crate) use ast::Block;
pub(crate) use form::Form;
pub(crate) use hints::{Hints, InheritedHints};
pub(crate) use valid::EAGER;

use crate::errors::Errors;
use crate::grouping::make_visible;
use proc_macro2::TokenStream;
use quote::quote;

pub(crate) fn expand(form: Form, input: TokenStream) -> TokenStream {
    let mut errors = Errors::default();
    let block = errors.keep(Block::parse(form, make_visible(input)));
    if let Some(block) = &block {
        valid::check(block, &mut errors);
    }
    match block.filter(|_| errors.count() == 0) {
        Some(block) => block.expand(),
        None => quote!({ #errors }),
    }
}
