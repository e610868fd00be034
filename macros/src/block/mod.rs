//! `with!`, `try_with!`, `with_await!` and `with_async!`.
//!
//! Each child imports only those above it.
//!
//! | child | job |
//! |---|---|
//! | `form` | tells the four macros apart |
//! | `hints` | what the enclosing function's contracts tell a block |
//! | `options` | parses a wait's options |
//! | `ast` | parses a block's arguments |
//! | `valid` | finds the mistakes that a block's own tokens reveal |
//! | `uses` | finds how an async guard uses the variables around it |
//! | `owned` | makes an async guard own what it reads |
//! | `expand` | emits the calls on the backend |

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
pub(crate) use valid::EAGER_MACROS;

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
        Some(block) => expand::block(&block),
        None => quote!({ #errors }),
    }
}
