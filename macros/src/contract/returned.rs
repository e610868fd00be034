//! A closure that is returned as `impl Fn(..)` gets its types from the function's signature. In a
//! wrapped body the compiler no longer sees that, so they are written in.

use proc_macro2::{Ident, TokenStream};
use quote::{ToTokens, format_ident, quote};
use syn::parse::Parser;
use syn::visit_mut::{self, VisitMut};
use syn::{Block, Expr, Pat, PathArguments, PathSegment, ReturnType, Stmt, Type, TypeParamBound};

/// `None` unless `statements` end in a closure that is returned so.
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

fn has_elided_lifetime(tokens: impl ToTokens) -> bool {
    let text = crate::tokens::squeeze(&tokens.to_token_stream().to_string());
    text.replace("&'", "'").contains('&') || text.contains("'_")
}

/// Only a bound can say that a closure's result borrows from its argument. The function that has it
/// cannot name the generics around it, so the types in the bound become its own parameters.
fn bounded(mut bound: PathSegment, closure: &Expr) -> TokenStream {
    let mut parameters = Parameters::default();
    parameters.visit_path_segment_mut(&mut bound);
    let Parameters { declared, given, .. } = parameters;
    quote!({
        fn __bounded<#(#declared,)* F: #bound>(closure: F) -> F { closure }
        __bounded::<#(#given,)* _>(#closure)
    })
}

#[derive(Default)]
struct Parameters {
    declared: Vec<TokenStream>,
    given: Vec<Type>,
    is_referent: bool,
}

impl VisitMut for Parameters {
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
