//! The syntax of [relyguar](https://docs.rs/relyguar), which re-exports and documents these macros.

// The documentation is on the re-exports, where its examples can run.
#![allow(missing_docs)]

mod attributes;
mod block;
mod callable;
mod contract;
mod errors;
mod fairness;
mod grouping;
mod instrumented;
mod manual;
mod predicate;
mod resource;
#[cfg(test)]
mod tests;
mod tokens;

use block::Form;
use contract::Kind;
use proc_macro::TokenStream;

#[proc_macro_attribute]
pub fn resource(options: TokenStream, item: TokenStream) -> TokenStream {
    resource::expand(options.into(), item.into()).into()
}

#[proc_macro_attribute]
pub fn contracts(options: TokenStream, item: TokenStream) -> TokenStream {
    contract::expand_trait(options.into(), item.into()).into()
}

#[proc_macro]
pub fn with(input: TokenStream) -> TokenStream {
    block::expand(Form::With, input.into()).into()
}

#[proc_macro]
pub fn try_with(input: TokenStream) -> TokenStream {
    block::expand(Form::Try, input.into()).into()
}

#[proc_macro]
pub fn with_await(input: TokenStream) -> TokenStream {
    block::expand(Form::Await, input.into()).into()
}

#[proc_macro]
pub fn with_async(input: TokenStream) -> TokenStream {
    block::expand(Form::Async, input.into()).into()
}

#[proc_macro_attribute]
pub fn requires(clause: TokenStream, item: TokenStream) -> TokenStream {
    contract::expand(Kind::Requires, clause.into(), item.into()).into()
}

#[proc_macro_attribute]
pub fn rely(clause: TokenStream, item: TokenStream) -> TokenStream {
    contract::expand(Kind::Rely, clause.into(), item.into()).into()
}

#[proc_macro_attribute]
pub fn guar(clause: TokenStream, item: TokenStream) -> TokenStream {
    contract::expand(Kind::Guar, clause.into(), item.into()).into()
}

#[proc_macro_attribute]
pub fn ensures(clause: TokenStream, item: TokenStream) -> TokenStream {
    contract::expand(Kind::Ensures, clause.into(), item.into()).into()
}

#[proc_macro_attribute]
pub fn terminates_if(clause: TokenStream, item: TokenStream) -> TokenStream {
    contract::expand(Kind::TerminatesIf, clause.into(), item.into()).into()
}

#[proc_macro_attribute]
pub fn instrumented_test(options: TokenStream, item: TokenStream) -> TokenStream {
    instrumented::expand(options.into(), item.into()).into()
}

/// For relyguar's own rustdoc. It is not part of the public interface.
#[doc(hidden)]
#[proc_macro]
pub fn manual_page(name: TokenStream) -> TokenStream {
    manual::expand(name.into()).into()
}
