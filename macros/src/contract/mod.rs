//! The contract attributes. The first on a function takes all the others with it.

mod ast;
mod borrowed;
mod capture;
mod clause;
mod expand;
mod formula;
mod function;
mod hooks;
mod inject;
mod plain;
mod returned;
mod traits;
mod warnings;

pub(crate) use ast::Kind;
pub(crate) use traits::expand as expand_trait;

use crate::errors::Errors;
use crate::grouping::make_visible;
use ast::{Clause, Content};
use function::Function;
use proc_macro2::{Span, TokenStream};
use quote::quote;

pub(crate) fn expand(kind: Kind, arguments: TokenStream, item: TokenStream) -> TokenStream {
    let (arguments, item) = (make_visible(arguments), make_visible(item));
    let Ok(function) = syn::parse2::<Function>(item.clone()) else {
        let message = format!(
            "`#[{}]` goes on a function; a resource's own conditions go in `#[resource(invariant = ..)]`",
            kind.name()
        );
        let error = syn::Error::new(Span::call_site(), message).into_compile_error();
        return quote!(#item #error);
    };
    expand_function(Some((kind, arguments)), function).0
}

/// Returns the function with its contracts in force, and their clauses.
fn expand_function(
    first: Option<(Kind, TokenStream)>,
    mut function: Function,
) -> (TokenStream, Vec<Clause>) {
    let mut errors = Errors::default();
    let (written, imports) = ast::gather(first, &mut function.attrs);
    if written.is_empty() || errors.keep(function.accepts_contracts()).is_none() {
        return (quote!(#function #errors), Vec::new());
    }
    let mut clauses: Vec<_> =
        written.into_iter().filter_map(|written| written.parse(&function, &mut errors)).collect();
    if let Some(constness) = function.sig.constness
        && clauses.extract_if(.., |clause| !matches!(clause.content, Content::Plain(_))).count() > 0
    {
        let message = "a `const fn` cannot run a block, so it can only have `#[requires(expr)]`: \
                       remove `const`, or the clauses about a resource";
        errors.at(constness, message);
    }
    let (waits, stale) =
        (warnings::blocking_waits(&function), warnings::stale(&function, &clauses));
    // Inside the body, since only a function may stand where this one does.
    let preamble = quote!(#errors #waits #stale #({ use #imports as _; })*);
    (expand::operation(function, &clauses, preamble, errors.count() > 0), clauses)
}
