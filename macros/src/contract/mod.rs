//! The contract attributes. The first on a function takes all the others with it.

mod ast;
mod clause;
mod expand;
mod formula;
mod function;
mod inject;
mod plain;

pub(crate) use ast::Kind;

use crate::errors::Errors;
use crate::grouping::make_visible;
use function::Function;
use proc_macro2::{Span, TokenStream};
use quote::quote;

pub(crate) fn expand(kind: Kind, arguments: TokenStream, item: TokenStream) -> TokenStream {
    let (arguments, item) = (make_visible(arguments), make_visible(item));
    let mut errors = Errors::default();
    let Ok(mut function) = syn::parse2::<Function>(item.clone()) else {
        let message = format!(
            "`#[{}]` goes on a function; a resource's own conditions go in `#[resource(invariant = ..)]`",
            kind.name()
        );
        errors.keep::<()>(Err(syn::Error::new(Span::call_site(), message)));
        return quote!(#item #errors);
    };
    let (written, imports) = ast::gather(kind, arguments, &mut function.attrs);
    if errors.keep(function.accepts_contracts()).is_none() {
        return quote!(#function #errors);
    }
    let arguments = function.argument_names();
    let clauses: Vec<_> =
        written.into_iter().filter_map(|written| written.parse(&arguments, &mut errors)).collect();
    // Inside the body, since only a function may stand where this one does.
    let preamble = quote!(#errors #({ #[allow(unused_imports)] use #imports as _; })*);
    expand::operation(function, &clauses, preamble, errors.count() > 0)
}
