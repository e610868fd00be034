//! The syntax of [relyguar](https://docs.rs/relyguar), which re-exports and documents these macros.
//!
//! | module | job |
//! |---|---|
//! | `resource` | `#[resource]` |
//! | `block` | `with!` and its siblings |
//! | `contract` | the contract attributes, and `#[contracts]` |
//! | `instrumented` | `#[instrumented_test]` |
//! | `manual` | turns a page of the manual into rustdoc |
//! | `predicate` | takes a clause's closure apart |
//! | `callable` | what may stand for a closure |
//! | `fairness` | how fairly a block waits |
//! | `std_methods` | what a method is taken to do, from its name |
//! | `attributes`, `errors`, `grouping`, `tokens` | helpers for the others |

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
mod std_methods;
#[cfg(test)]
mod tests;
mod tokens;

use block::Form;
use contract::ClauseKind;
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
    contract::expand(ClauseKind::Requires, clause.into(), item.into()).into()
}

#[proc_macro_attribute]
pub fn rely(clause: TokenStream, item: TokenStream) -> TokenStream {
    contract::expand(ClauseKind::Rely, clause.into(), item.into()).into()
}

#[proc_macro_attribute]
pub fn guar(clause: TokenStream, item: TokenStream) -> TokenStream {
    contract::expand(ClauseKind::Guar, clause.into(), item.into()).into()
}

#[proc_macro_attribute]
pub fn ensures(clause: TokenStream, item: TokenStream) -> TokenStream {
    contract::expand(ClauseKind::Ensures, clause.into(), item.into()).into()
}

#[proc_macro_attribute]
pub fn terminates_if(clause: TokenStream, item: TokenStream) -> TokenStream {
    contract::expand(ClauseKind::TerminatesIf, clause.into(), item.into()).into()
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
