//! The hidden methods through which a trait's contracts reach its impls.
//!
//! For each method `put`, the trait provides three more. They are dyn-compatible if `put` is.
//!
//! | hook | in the trait | in an impl that is bound |
//! |---|---|---|
//! | `put` | as written | calls `checked` |
//! | `checked` | calls `body`, under the contracts | |
//! | `body` | calls `put`, only so as to have a default | the body as written |
//! | `fairness` | returns an array whose length stands for the formula's fairness | |
//!
//! So clauses are compiled beside the trait, where the names in them mean what their author saw.

use super::ast::Kind;
use super::function::{Body, Function};
use crate::tokens::{self, local};
use proc_macro2::{Ident, Span, TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::ext::IdentExt;
use syn::{Attribute, FnArg, GenericParam, Pat, ReceiverKind, parse_quote};

// If an impl is marked and its trait is not, these names are all that the compiler says.
pub(super) const CHECKED: &str = "__mark_the_trait_with_relyguar_contracts_to_check_";
pub(super) const BODY: &str = "__mark_the_trait_with_relyguar_contracts_for_";
pub(super) const FAIRNESS: &str = "__mark_the_trait_with_relyguar_contracts_to_wait_in_";

pub(super) fn name(prefix: &str, method: &Ident) -> Ident {
    Ident::new(&format!("{prefix}{}", method.unraw()), Span::call_site().located_at(method.span()))
}

/// The name of the method that a function is, or is a hook of.
pub(super) fn visible_name(function: &Ident) -> String {
    let name = function.unraw().to_string();
    [CHECKED, BODY].iter().find_map(|prefix| name.strip_prefix(prefix)).unwrap_or(&name).to_owned()
}

/// Whether `attr` is a contract, or a `cfg_attr` that may give one.
pub(super) fn is_contract(attr: &Attribute) -> bool {
    let names_one = |list: &syn::MetaList| {
        let mut tokens = list.tokens.clone().into_iter();
        tokens.any(|token| matches!(token, TokenTree::Ident(name) if Kind::named(&name).is_some()))
    };
    Kind::of(attr).is_some()
        || (attr.path().is_ident("cfg_attr") && attr.meta.require_list().is_ok_and(names_one))
}

/// A copy of `method` as the hook `prefix`, with those of its attributes that a hook needs.
pub(super) fn hook(method: &Function, prefix: &str, keeps_contracts: bool) -> Function {
    const NEEDED: &[&str] = &["cfg", "allow", "warn", "deny", "expect", "track_caller"];
    let mut hook = method.clone();
    hook.sig.ident = name(prefix, &method.sig.ident);
    hook.attrs.retain(|attr| {
        NEEDED.iter().any(|name| attr.path().is_ident(name))
            || (keeps_contracts && is_contract(attr))
    });
    crate::attributes::expect_to_allow(&mut hook.attrs);
    hook.attrs.insert(0, parse_quote!(#[doc(hidden)]));
    hook
}

/// Makes `function` do nothing but pass its arguments to `callee`.
pub(super) fn forward(function: &mut Function, callee: TokenStream) {
    let contracts = function.attrs.iter().filter(|attr| is_contract(attr));
    let contracts: TokenStream = contracts.map(|attr| attr.meta.to_token_stream()).collect();
    let mut splits = false;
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
            splits |= parts.is_some();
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
    if splits {
        function.attrs.push(parse_quote!(#[allow(unused_variables)]));
    }
    // The callee is unsafe in just the way that the function is.
    if matches!(function.sig.safety, syn::Safety::Unsafe(_)) {
        function.attrs.push(parse_quote!(#[allow(unsafe_op_in_unsafe_fn)]));
    }
}
