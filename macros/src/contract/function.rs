//! The function under contract. Its body stays as tokens: it need not even parse yet.

use super::hook::visible_name;
use crate::tokens;
use proc_macro2::{Delimiter, Group, Ident, Span, TokenStream};
use quote::{ToTokens, quote};
use syn::parse::{Parse, ParseStream};
use syn::{
    AttrStyle, Attribute, Error, Expr, FnArg, Lifetime, Pat, ReceiverKind, Signature, Token, Type,
    Visibility,
};

/// A function or a method, with or without a body.
#[derive(Clone)]
pub(super) struct Function {
    /// Both its outer and its inner attributes.
    pub(super) attrs: Vec<Attribute>,
    vis: Visibility,
    pub(super) sig: Signature,
    pub(super) body: Option<Body>,
}

/// A function's block.
#[derive(Clone)]
pub(super) struct Body {
    /// The span of the braces.
    pub(super) span: Span,
    pub(super) statements: TokenStream,
}

/// What the body can do to an argument.
pub(super) enum Passing {
    /// The argument is a shared reference, which the body can only read.
    Shared,
    /// The body can move the argument, but not change it.
    Owned,
    /// The body can change the argument, or what it points to.
    Mutable,
}

/// An argument that is declared as a reference.
pub(super) struct Borrow {
    pub(super) is_mutable: bool,
    /// The reference's lifetime, unless it is elided.
    lifetime: Option<Lifetime>,
    pub(super) is_static: bool,
}

impl Body {
    /// `statements` in the body's own braces, so that errors about them point there.
    pub(super) fn braces(&self, statements: TokenStream) -> Group {
        let mut group = Group::new(Delimiter::Brace, statements);
        group.set_span(self.span);
        group
    }
}

impl Parse for Function {
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        let mut attrs = input.call(Attribute::parse_outer)?;
        let vis = input.parse()?;
        let sig = input.parse()?;
        if input.parse::<Option<Token![;]>>()?.is_some() {
            return Ok(Self { attrs, vis, sig, body: None });
        }
        let content;
        let span = syn::braced!(content in input).span.join();
        attrs.extend(content.call(Attribute::parse_inner)?);
        Ok(Self { attrs, vis, sig, body: Some(Body { span, statements: content.parse()? }) })
    }
}

impl ToTokens for Function {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        let Self { attrs, vis, sig, body } = self;
        let (outer, inner): (Vec<_>, Vec<_>) =
            attrs.iter().partition(|attr| matches!(attr.style, AttrStyle::Outer));
        let body = body.as_ref().map_or(quote!(;), |body| {
            let statements = &body.statements;
            body.braces(quote!(#(#inner)* #statements)).into_token_stream()
        });
        tokens.extend(quote!(#(#outer)* #vis #sig #body));
    }
}

impl Function {
    /// The name that reports give the function.
    pub(super) fn name(&self) -> String {
        visible_name(&self.sig.ident)
    }

    /// Fails if this is a function on which contracts cannot work.
    pub(super) fn accepts_contracts(&self) -> syn::Result<()> {
        let sig = &self.sig;
        if self.body.is_none() {
            let message = "a method without a body can only have contracts if its trait is marked \
                           `#[relyguar::contracts]`: add that to the trait, and to its impls";
            return Err(Error::new_spanned(&sig.ident, message));
        }
        if sig.generics.lifetimes().any(|param| param.lifetime.ident == "async_trait") {
            let message = "`#[async_trait]` hides this function's future from its contracts: \
                           write `#[relyguar::contracts]` above it, on the trait and on its impls";
            return Err(Error::new_spanned(&sig.ident, message));
        }
        Ok(())
    }

    /// The names that the parameters bind, including `self`.
    pub(super) fn argument_names(&self) -> Vec<Ident> {
        let names = self.sig.inputs.iter().flat_map(|input| match input {
            FnArg::Receiver(receiver) => vec![Ident::from(receiver.self_token)],
            FnArg::Typed(typed) => tokens::bindings(&typed.pat),
        });
        names.collect()
    }

    /// The declared type of the argument `name`, if that is a whole parameter other than `self`.
    pub(super) fn type_of(&self, name: &Ident) -> Option<&Type> {
        self.sig.inputs.iter().find_map(|input| match input {
            FnArg::Typed(typed) if matches!(&*typed.pat, Pat::Ident(binding) if binding.ident == *name) => {
                Some(&*typed.ty)
            }
            _ => None,
        })
    }

    /// How the argument `name` is borrowed, if it is declared as a reference.
    pub(super) fn borrow(&self, name: &Ident) -> Option<Borrow> {
        let receiver = self.sig.receiver().filter(|_| name == "self");
        let (mutability, lifetime) = match receiver.map(|receiver| &receiver.kind) {
            Some(ReceiverKind::Reference(_, lifetime, mutability)) => (mutability, lifetime),
            Some(ReceiverKind::Typed(_, ty)) => {
                reference(ty).map(|r| (&r.mutability, &r.lifetime))?
            }
            _ => reference(self.type_of(name)?).map(|r| (&r.mutability, &r.lifetime))?,
        };
        let lifetime = lifetime.clone().filter(|lifetime| lifetime.ident != "_");
        let syn::Generics { params, where_clause, .. } = &self.sig.generics;
        let bounds = tokens::squeeze(&quote!(#params #where_clause).to_string());
        let is_static = lifetime.as_ref().is_some_and(|lifetime| {
            lifetime.ident == "static" || bounds.contains(&format!("{lifetime}:'static"))
        });
        Some(Borrow { is_mutable: mutability.is_some(), lifetime, is_static })
    }

    /// The arguments that `new(..)` can read at the return: `&self`, and each `&mut` that ends
    /// with the body.
    pub(super) fn arguments_alive_at_return(&self) -> Vec<Ident> {
        let elides = tokens::has_elided_lifetime(&self.sig.output);
        let elides_to =
            |name: &Ident| name == "self" || self.borrow(&tokens::local("self")).is_none();
        let is_alive = |name: &Ident| match self.borrow(name) {
            Some(Borrow { is_mutable: true, lifetime, is_static }) => {
                // If the result or another argument has the same lifetime, it may keep the borrow.
                let is_shared = lifetime.is_some_and(|Lifetime { ident, .. }| {
                    let names =
                        |tokens: &dyn ToTokens| tokens::mentions(tokens.to_token_stream(), &ident);
                    names(&self.sig.output)
                        || self.sig.inputs.iter().filter(|input| names(input)).count() > 1
                });
                !(is_static
                    || is_shared
                    || self.returns_impl_trait()
                    || (elides && elides_to(name)))
            }
            other => other.is_some() && name == "self",
        };
        self.argument_names().into_iter().filter(is_alive).collect()
    }

    /// Whether `target` can be evaluated again after the body, whatever that moves or changes.
    pub(super) fn can_name_after_body(&self, target: &Expr) -> bool {
        let written = target.to_token_stream();
        let is_unaffected = |name: &Ident| {
            let is_index = self.type_of(name).is_some_and(|ty| quote!(#ty).to_string() == "usize");
            (is_index || self.borrow(name).is_some())
                && !matches!(self.passing(name), Passing::Mutable)
        };
        let has_word = |word| tokens::mentions(written.clone(), &tokens::local(word));
        let may_leave =
            written.to_string().contains(['?', '!']) || has_word("await") || has_word("return");
        // The body may free what a raw pointer leads to.
        let may_dangle = matches!(self.sig.safety, syn::Safety::Unsafe(_)) || has_word("unsafe");
        let mut named = self.argument_names();
        named.retain(|name| tokens::uses(written.clone(), name));
        !may_leave && !may_dangle && named.iter().all(is_unaffected)
    }

    /// What the body can do to the argument `name`.
    pub(super) fn passing(&self, name: &Ident) -> Passing {
        let declares_name = |input: &&FnArg| match input {
            FnArg::Receiver(_) => name == "self",
            FnArg::Typed(typed) => tokens::bindings(&typed.pat).contains(name),
        };
        let Some(input) = self.sig.inputs.iter().find(declares_name) else {
            return Passing::Shared;
        };
        let is_reference = match input {
            FnArg::Receiver(receiver) => matches!(receiver.kind, ReceiverKind::Reference(..)),
            FnArg::Typed(typed) => reference(&typed.ty).is_some(),
        };
        if tokens::mentions(input.to_token_stream(), &tokens::local("mut")) {
            Passing::Mutable
        } else if is_reference {
            Passing::Shared
        } else {
            Passing::Owned
        }
    }

    /// Statements that move the arguments into the wrapped body, in their order. So they are dropped
    /// when they would have been, and their destructors' blocks are the operation's own.
    /// The arguments that are `lent` are only reborrowed, whatever the body does with them.
    /// `mentioned` says whether a clause names an argument, which then counts as used.
    pub(super) fn move_arguments(
        &mut self,
        lent: &[Ident],
        mentioned: impl Fn(&Ident) -> bool,
    ) -> TokenStream {
        let mut statements = TokenStream::new();
        for (index, input) in self.sig.inputs.iter_mut().enumerate() {
            let typed = match input {
                FnArg::Receiver(syn::Receiver { self_token, .. }) => {
                    statements.extend(quote!(let _ = &#self_token;));
                    continue;
                }
                FnArg::Typed(typed) if reference(&typed.ty).is_none() => typed,
                FnArg::Typed(typed) => {
                    if let Pat::Ident(binding) = &mut *typed.pat
                        && lent.contains(&binding.ident)
                        && mentioned(&binding.ident)
                    {
                        let mutability = binding.mutability.take();
                        let name = &binding.ident;
                        statements
                            .extend(quote!(let #mutability #name = &mut *#name; let _ = &#name;));
                    }
                    continue;
                }
            };
            if let Pat::Wild(_) = *typed.pat {
                let name = tokens::local(&format!("_{index}"));
                *typed.pat = syn::parse_quote!(#name);
            }
            let attrs = &typed.attrs;
            tokens::for_each_binding(&mut typed.pat, |binding| {
                if binding.by_ref.is_none() {
                    let mutability = binding.mutability.take();
                    let name = &binding.ident;
                    let lints = quote!(#[allow(clippy::used_underscore_binding, clippy::no_effect_underscore_binding)]);
                    let lints = name.to_string().starts_with('_').then_some(lints);
                    statements.extend(quote!(#(#attrs)* #lints let #mutability #name = #name;));
                    if mentioned(name) {
                        statements.extend(quote!(#(#attrs)* let _ = &#name;));
                    }
                }
            });
        }
        statements
    }

    /// Whether the return type has an `impl Trait` in it.
    pub(super) fn returns_impl_trait(&self) -> bool {
        tokens::mentions(self.sig.output.to_token_stream(), &tokens::local("impl"))
    }
}

/// The reference that `ty` is, behind any parentheses.
fn reference(ty: &Type) -> Option<&syn::TypeReference> {
    match ty {
        Type::Group(group) => reference(&group.elem),
        Type::Paren(paren) => reference(&paren.elem),
        Type::Reference(reference) => Some(reference),
        _ => None,
    }
}
