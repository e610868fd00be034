//! Makes the hooks of a `#[contracts]` trait, and methods that only call another.

use super::function::{Body, Function};
use super::hook::Hook;
use super::kind::may_be_clause;
use crate::tokens::{self, local};
use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, quote};
use syn::{FnArg, GenericParam, Pat, ReceiverKind, parse_quote};

/// A copy of `method` under the name of `hook`, with its clauses and the other attributes that a hook needs.
pub(super) fn copy_as(method: &Function, hook: Hook) -> Function {
    const NEEDED: &[&str] = &["cfg", "allow", "warn", "deny", "expect", "track_caller"];
    let mut copy = method.clone();
    copy.sig.ident = hook.name(&method.sig.ident);
    copy.attrs
        .retain(|attr| NEEDED.iter().any(|name| attr.path().is_ident(name)) || may_be_clause(attr));
    crate::attributes::expect_to_allow(&mut copy.attrs);
    copy.attrs.insert(0, parse_quote!(#[doc(hidden)]));
    copy
}

/// Makes `function` do nothing but pass its arguments to `callee`.
pub(super) fn forward(function: &mut Function, callee: TokenStream) {
    let contracts = function.attrs.iter().filter(|attr| may_be_clause(attr));
    let contracts: TokenStream = contracts.map(|attr| attr.meta.to_token_stream()).collect();
    // Whether a pattern had to be kept, since a clause names one of its bindings.
    let mut keeps_pattern = false;
    let arguments = function.sig.inputs.iter_mut().enumerate().map(|(index, input)| match input {
        FnArg::Receiver(receiver) => {
            if !matches!(receiver.kind, ReceiverKind::Reference(..)) {
                receiver.mutability = None;
            }
            receiver.self_token.to_token_stream()
        }
        FnArg::Typed(typed) => {
            let is_named = |name: &Ident| tokens::mentions(contracts.clone(), name);
            let is_used = |name: &Ident| is_named(name) || !name.to_string().starts_with('_');
            let (name, parts) = match &*typed.pat {
                Pat::Ident(binding) if binding.subpat.is_none() && is_used(&binding.ident) => {
                    (binding.ident.clone(), None)
                }
                parts => {
                    let is_needed = tokens::bindings(parts).iter().any(is_named);
                    (local(&format!("argument{index}")), is_needed.then(|| quote!(@ #parts)))
                }
            };
            keeps_pattern |= parts.is_some();
            *typed.pat = parse_quote!(#name #parts);
            let cfgs = typed.attrs.iter().filter(|attr| attr.path().is_ident("cfg"));
            quote!(#(#cfgs)* #name)
        }
    });
    let arguments: Vec<_> = arguments.collect();
    let generics = function.sig.generics.params.iter().filter_map(|param| match param {
        GenericParam::Type(param) => Some(&param.ident),
        GenericParam::Const(param) => Some(&param.ident),
        GenericParam::Lifetime(_) => None,
    });
    let wait = function.sig.asyncness.map(|_| quote!(.await));
    let statements = quote!(#callee::<#(#generics),*>(#(#arguments),*) #wait);
    function.body = Some(Body { span: Span::call_site(), statements });
    if keeps_pattern {
        function.attrs.push(parse_quote!(#[allow(unused_variables)]));
    }
    // The callee is unsafe in just the way that the function is.
    if matches!(function.sig.safety, syn::Safety::Unsafe(_)) {
        function.attrs.push(parse_quote!(#[allow(unsafe_op_in_unsafe_fn)]));
    }
}
