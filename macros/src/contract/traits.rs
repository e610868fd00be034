//! `#[contracts]` on a trait, and on its impls. See `hook` for how they meet.

use super::expand::{ExpandedFunction, expand_function};
use super::forward::{copy_as, forward};
use super::function::{Body, Function};
use super::hook::Hook;
use super::inject::{self, Injector};
use super::kind::{ClauseKind, may_be_clause};
use super::warnings;
use crate::attributes;
use crate::errors::Errors;
use crate::grouping::make_visible;
use crate::tokens;
use proc_macro2::{Delimiter, Group, Span, TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::parse::{ParseStream, Parser};
use syn::{
    Attribute, FnArg, GenericArgument, ImplItem, Item, ItemImpl, ItemTrait, PathArguments,
    ReceiverKind, ReturnType, Signature, TraitItem, Type, TypeParamBound, parse_quote,
};

const PLACE: &str = "`#[contracts]` goes on a trait, or on an impl of such a trait; \
                     other functions can have contracts without it";

pub(crate) fn expand(options: TokenStream, item: TokenStream) -> TokenStream {
    let item = make_visible(item);
    let mut errors = Errors::default();
    if !options.is_empty() {
        errors.at(options, "`#[contracts]` takes no options: put each clause on its method");
    }
    let expansion = errors.keep(expand_item(item.clone())).unwrap_or(item);
    quote!(#expansion #errors)
}

/// What `#[contracts]` stands on.
#[derive(Clone, Copy)]
enum ItemKind {
    Trait,
    Impl,
}

/// Expands each method of a trait or an impl. The bodies stay as tokens, so that one that is half
/// written does not hide the rest.
fn expand_item(item: TokenStream) -> syn::Result<TokenStream> {
    let misplaced = || syn::Error::new(Span::call_site(), PLACE);
    let mut header: Vec<TokenTree> = item.into_iter().collect();
    let Some(TokenTree::Group(members)) = header.pop() else { return Err(misplaced()) };
    let (path, kind) = match syn::parse2(quote!(#(#header)* {})) {
        Ok(Item::Trait(ItemTrait { ident, generics, .. })) => {
            let (_, arguments, _) = generics.split_for_impl();
            (quote!(#ident #arguments), ItemKind::Trait)
        }
        Ok(Item::Impl(ItemImpl { trait_: Some((path, _)), .. })) => (quote!(#path), ItemKind::Impl),
        _ => return Err(misplaced()),
    };
    // A supertrait may have a method of the same name.
    let this = quote!(<Self as #path>);
    let parser = |input: ParseStream<'_>| {
        let inner = input.call(Attribute::parse_inner)?;
        let mut output = quote!(#(#inner)*);
        while !input.is_empty() {
            let is_method = input.fork().parse::<Function>().is_ok();
            output.extend(match kind {
                ItemKind::Trait if is_method => trait_method(input.parse()?, &this),
                ItemKind::Impl if is_method => impl_method(input.parse()?, &this),
                ItemKind::Trait => input.parse::<TraitItem>()?.into_token_stream(),
                ItemKind::Impl => input.parse::<ImplItem>()?.into_token_stream(),
            });
        }
        Ok(output)
    };
    let mut expanded = Group::new(Delimiter::Brace, parser.parse2(members.stream())?);
    expanded.set_span(members.span());
    Ok(quote!(#(#header)* #expanded))
}

/// Expands a trait's method to itself and its hooks. `this` is `<Self as Trait>`.
fn trait_method(mut method: Function, this: &TokenStream) -> TokenStream {
    let name = method.sig.ident.clone();
    let mut checked = copy_as(&method, Hook::Checked);
    let mut body = copy_as(&method, Hook::Body);
    body.attrs.retain(|attr| !may_be_clause(attr));
    if method.body.is_none() && method.attrs.iter().any(may_be_clause) {
        make_async(&mut checked.sig);
    }
    let callees = [Hook::Body.name(&name), name.clone()];
    for (hook, callee) in [&mut checked, &mut body].into_iter().zip(callees) {
        forward(hook, quote!(#this::#callee));
        hook.attrs.push(parse_quote!(#[inline]));
        if needs_size(&hook.sig) {
            hook.sig
                .generics
                .make_where_clause()
                .predicates
                .push(parse_quote!(Self: ::core::marker::Sized));
        }
    }
    body.attrs.extend(attributes::allow_deprecated(&method.attrs));
    let ExpandedFunction { tokens: checked, clauses } = expand_function(None, checked);

    let cfgs: Vec<_> = method.attrs.iter().filter(|attr| attr.path().is_ident("cfg")).collect();
    let fairness = Hook::Fairness.name(&name);
    let length = inject::fairness(&clauses).array_length();
    let fairness =
        quote!(#(#cfgs)* #[doc(hidden)] fn #fairness(&self) -> [(); #length] { [(); #length] });
    if method.body.is_none() {
        let texts: Vec<&str> = clauses.iter().map(|clause| &*clause.text).collect();
        method.attrs.retain(|attr| !may_be_clause(attr));
        method.attrs.extend(tokens::doc_section("Contract", &texts));
    } else if method.attrs.iter().all(|attr| ClauseKind::of(attr).is_none()) {
        warn_of_waits(&method.clone(), &mut method);
    }
    let method = expand_function(None, method).tokens;
    quote!(#method #checked #body #fairness)
}

/// Expands an impl's method so that it goes through its trait's contracts.
fn impl_method(mut method: Function, this: &TokenStream) -> TokenStream {
    let name = method.sig.ident.clone();
    let mut body = copy_as(&method, Hook::Body);
    let Some(written) = body.body.take() else { return quote!(#method) };
    // The array's type is all that is used, so that a closure around a block captures nothing more.
    let fairness = Hook::Fairness.name(&name);
    let length =
        quote!(::core::option::Option::None.map(#this::#fairness).unwrap_or_default().len());
    let statements = Injector::add_inherited_hints(&body, length, written.statements.clone());
    body.body = Some(Body { statements, ..written });

    let original = method.clone();
    let checked = Hook::Checked.name(&name);
    method.attrs.retain(|attr| !may_be_clause(attr));
    attributes::expect_to_allow(&mut method.attrs);
    forward(&mut method, quote!(#this::#checked));
    if body.attrs.iter().all(|attr| ClauseKind::of(attr).is_none()) {
        warn_of_waits(&original, &mut method);
    }
    let body = expand_function(None, body).tokens;
    quote!(#method #body)
}

/// Puts the warnings about `source`'s blocking waits into `function`. A function with clauses gets
/// them from `expand_function` instead.
fn warn_of_waits(source: &Function, function: &mut Function) {
    if let Some(body) = &mut function.body {
        let warnings = warnings::blocking_waits(source);
        let statements = &body.statements;
        body.statements = quote!(#warnings #statements);
    }
}

/// Whether `Self` is passed or returned by value, which a method with a body only may if it is sized.
fn needs_size(sig: &Signature) -> bool {
    fn is_self(ty: &Type) -> bool {
        match ty {
            Type::Tuple(tuple) => tuple.elems.iter().any(is_self),
            _ => ty.to_token_stream().to_string() == "Self",
        }
    }
    let takes = sig.inputs.iter().any(|input| match input {
        FnArg::Receiver(receiver) => match &receiver.kind {
            ReceiverKind::Reference(..) => false,
            ReceiverKind::Typed(_, ty) => is_self(ty),
            _ => true,
        },
        FnArg::Typed(typed) => is_self(&typed.ty),
    });
    takes || matches!(&sig.output, ReturnType::Type(_, ty) if is_self(ty))
}

/// Turns `fn f() -> impl Future<Output = T> + Send`, which is how a trait spells an `async fn` that
/// is `Send`, into `async fn f() -> T`. So its contracts cover the future.
fn make_async(sig: &mut Signature) {
    let ReturnType::Type(_, output) = &sig.output else { return };
    let Type::ImplTrait(opaque) = &**output else { return };
    let mut value = None;
    for bound in &opaque.bounds {
        // With any other bound, the future may be meant to outlive the arguments.
        let TypeParamBound::Trait(bound) = bound else {
            if matches!(bound, TypeParamBound::Lifetime(lifetime) if lifetime.ident != "static") {
                continue;
            }
            return;
        };
        let Some(last) = bound.path.segments.last() else { return };
        match &last.arguments {
            PathArguments::AngleBracketed(arguments) if last.ident == "Future" => {
                if let Some(GenericArgument::AssocType(output)) = arguments.args.first() {
                    value = Some(output.ty.clone());
                }
            }
            _ if last.ident == "Send" => {}
            _ => return,
        }
    }
    if let Some(value) = value {
        sig.asyncness = Some(parse_quote!(async));
        sig.output = parse_quote!(-> #value);
    }
}
