//! A closure that is returned as `impl Fn(..)` gets its types from the function's signature. In a
//! wrapped body the compiler no longer sees that, so they are written in.

use crate::tokens::has_elided_lifetime;
use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote};
use syn::parse::Parser;
use syn::visit_mut::{self, VisitMut};
use syn::{Block, Expr, Pat, PathArguments, PathSegment, ReturnType, Stmt, Type, TypeParamBound};

/// `statements` with the types of their last closure written in. Returns `None` unless they end in a
/// closure, and `output` is an `impl Fn(..)`.
pub(super) fn type_closure(output: &ReturnType, statements: &TokenStream) -> Option<TokenStream> {
    let ReturnType::Type(_, output) = output else { return None };
    let Type::ImplTrait(output) = &**output else { return None };
    let (bound, signature) = output.bounds.iter().find_map(|bound| match bound {
        TypeParamBound::Trait(bound) if bound.lifetimes.is_none() => {
            let last = bound.path.segments.last()?;
            let PathArguments::Parenthesized(signature) = &last.arguments else { return None };
            Some((last, signature))
        }
        _ => None,
    })?;
    let mut statements = Block::parse_within.parse2(statements.clone()).ok()?;
    let Stmt::Expr(last, None) = statements.last_mut()? else { return None };
    let Expr::Closure(closure) = last else { return None };
    let inputs = closure.inputs.iter_mut().zip(&signature.inputs);
    for (input, ty) in inputs.filter(|(input, _)| !matches!(input, Pat::Type(_))) {
        *input = Pat::Verbatim(quote!(#input: #ty));
    }
    if has_elided_lifetime(&signature.output) {
        *last = Expr::Verbatim(bounded(bound.clone(), last));
    }
    Some(quote!(#(#statements)*))
}

/// Passes `closure` through a function that has `bound` on its parameter.
///
/// Only a bound can say that a closure's result borrows from its argument. The function that has it
/// cannot name the generics around it, so the types in the bound become its own parameters.
fn bounded(mut bound: PathSegment, closure: &Expr) -> TokenStream {
    let mut parameters = TypeParameters::default();
    parameters.visit_path_segment_mut(&mut bound);
    let TypeParameters { declared, given, .. } = parameters;
    quote!({
        fn __bounded<#(#declared,)* F: #bound>(closure: F) -> F { closure }
        __bounded::<#(#given,)* _>(#closure)
    })
}

/// Replaces the types in a bound with type parameters, except where they have an elided lifetime.
#[derive(Default)]
struct TypeParameters {
    /// The parameters, as the function declares them.
    declared: Vec<TokenStream>,
    /// The types that they stand for.
    given: Vec<Type>,
    /// Whether the next type is behind a `&`, and so need not be sized.
    is_referent: bool,
}

impl VisitMut for TypeParameters {
    fn visit_type_mut(&mut self, ty: &mut Type) {
        let is_referent =
            std::mem::replace(&mut self.is_referent, matches!(ty, Type::Reference(_)));
        if has_elided_lifetime(&*ty) {
            return visit_mut::visit_type_mut(self, ty);
        }
        self.is_referent = false;
        let name: Ident = format_ident!("T{}", self.given.len());
        self.declared.push(if is_referent {
            quote!(#name: ?::core::marker::Sized)
        } else {
            quote!(#name)
        });
        self.given.push(std::mem::replace(ty, syn::parse_quote!(#name)));
    }
}
