//! The state, the handle and their impls.

use super::ast::{Backend, Condition, Resource};
use super::pack::{self, Layout, NamedField};
use crate::attributes;
use crate::predicate::Phase;
use crate::tokens::{self, local};
use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, quote};
use syn::ext::IdentExt;
use syn::{Attribute, Data, DeriveInput, Visibility, parse_quote};

/// The name of the handle's only field. The compiler suggests it to whoever names a field of the state.
fn field() -> Ident {
    Ident::new("use_with_to_access_fields_or_from_state_to_create", Span::call_site())
}

impl Resource {
    /// The state, the handle and their impls. `cfg` goes on each item.
    pub(super) fn expand(&self, cfg: Option<TokenStream>) -> TokenStream {
        let Self { item, state, krate, .. } = self;
        let DeriveInput { vis, ident: handle, generics, .. } = item;
        let (impl_generics, type_generics, where_clause) = generics.split_for_impl();
        let private = quote!(#krate::__private);
        let state_type = quote!(#state #type_generics);
        // Whether a generic state has a destructor cannot be asked in a type.
        let is_plain_cas = self.backend == Backend::Cas && generics.params.is_empty();
        let layout = match &item.data {
            Data::Struct(data) if is_plain_cas => Layout::of(data),
            _ => None,
        };
        let value = local("state");

        let checks = quote!(#private::Checks<{ ::core::cfg!(any(test, debug_assertions)) }>);
        let (backend, new_backend) = match (self.backend, &layout) {
            (Backend::Lock, _) => {
                (quote!(#private::Lock<#state_type, #checks>), quote!(#private::Lock::new(#value)))
            }
            (Backend::RwLock, _) => (
                quote!(#private::RwLock<#state_type, #checks>),
                quote!(#private::RwLock::new(#value)),
            ),
            (Backend::Cas, None) => (
                quote!(#private::Cas<#private::Pointer<#state_type>, #checks>),
                quote!(#private::Cas::new(#private::Pointer::new(#value))),
            ),
            (Backend::Cas, Some(layout)) => {
                let word = layout.pack(&value, &private);
                let store =
                    quote!(#private::Compact<#state, { ::core::mem::needs_drop::<#state>() }>);
                (
                    quote!(#private::Cas<#store, #checks>),
                    quote!(#private::Cas::new(<#store>::packed(#word, #value))),
                )
            }
        };

        let docs = self.attributes("doc");
        let texts: Vec<&str> = self.conditions.iter().map(|condition| &*condition.text).collect();
        let conditions_doc = tokens::doc_section("Conditions", &texts);
        let deprecations = self.attributes("deprecated");
        let allow_deprecated = attributes::allow_deprecated(self.all_attributes());
        let allows: Vec<_> = self.attributes("allow").chain(&allow_deprecated).collect();
        let mut state_item = DeriveInput { ident: state.clone(), ..item.clone() };
        state_item.attrs.extend(conditions_doc.iter().cloned());

        let field = field();
        let accessor = tokens::accessor(Span::call_site());
        let method_vis = generated(vis);
        let state_impl = self.state_impl(&private);
        let derived = self.derived(&state_type);
        let packed = layout.map(|layout| {
            let word = local("word");
            let pack = layout.pack(&quote!(self), &private);
            let unpack = layout.unpack(&word, &private);
            quote! {
                impl #impl_generics #private::Packed for #state_type #where_clause {
                    #[inline]
                    fn pack(&self) -> ::core::primitive::u64 #pack
                    #[inline]
                    fn unpack(#word: ::core::primitive::u64) -> Self { let _ = #word; #unpack }
                }
            }
        });
        let must_be_clone =
            is_plain_cas.then(|| quote!(#private::cas_state_must_be_clone::<#state>();));

        quote! {
            #cfg
            #state_item

            #cfg
            #(#docs)*
            #(#conditions_doc)*
            #(#deprecations)*
            #(#allows)*
            #vis struct #handle #generics #where_clause {
                /// Opaque. The state's fields are only reachable inside `with!` and its siblings.
                pub #field: #backend,
            }

            #cfg
            #(#allows)*
            const _: () = {
                impl #impl_generics #handle #type_generics #where_clause {
                    /// Shares `state`. Its conditions are checked at first use.
                    #method_vis const fn from_state(#value: #state_type) -> Self {
                        Self { #field: #new_backend }
                    }

                    /// Takes the state back out. If the handle has a destructor, it does not run.
                    #[track_caller]
                    #method_vis fn into_state(self) -> #state_type {
                        #private::into_backend(self, |#value| &mut #value.#field).into_state()
                    }

                    #[doc(hidden)]
                    #[inline(always)]
                    pub fn #accessor(&self) -> &#backend {
                        &self.#field
                    }
                }

                impl #impl_generics ::core::convert::From<#state_type> for #handle #type_generics #where_clause {
                    fn from(#value: #state_type) -> Self {
                        Self::from_state(#value)
                    }
                }

                impl #impl_generics #private::Handle for #handle #type_generics #where_clause {
                    type Backend = #backend;

                    #[inline]
                    fn backend(&self) -> &Self::Backend {
                        &self.#field
                    }
                }

                #state_impl
                #derived
                #packed
                #must_be_clone
            };
        }
    }

    fn attributes(&self, name: &str) -> impl Iterator<Item = &Attribute> {
        self.item.attrs.iter().filter(move |attr| attr.path().is_ident(name))
    }

    /// The attributes of the item, and of its variants and fields.
    fn all_attributes(&self) -> Vec<&Attribute> {
        let inner: Vec<&Attribute> = match &self.item.data {
            Data::Struct(data) => data.fields.iter().flat_map(|field| &field.attrs).collect(),
            Data::Enum(data) => data.variants.iter().flat_map(|variant| &variant.attrs).collect(),
            Data::Union(_) => Vec::new(),
        };
        self.item.attrs.iter().chain(inner).collect()
    }

    /// Statements that show the state in a report.
    fn describe(&self, runtime: &Ident, values: &Ident) -> TokenStream {
        match &self.item.data {
            // A packed struct's fields cannot be borrowed.
            Data::Struct(data) if !self.has("repr", "packed") => {
                let shows = pack::nameable(&data.fields).into_iter().map(
                    |NamedField { member, cfgs, .. }| {
                        let label = member.to_token_stream().to_string();
                        quote!(#(#cfgs)* #runtime.probe(&self.#member).show(#label, #values);)
                    },
                );
                shows.collect()
            }
            // A label is only shown once, so the variant's name is for an enum that is not `Debug`.
            Data::Enum(data) if !data.variants.is_empty() => {
                let arms = data.variants.iter().map(|variant| {
                    let name = &variant.ident;
                    let conditions = attributes::conditions(&variant.attrs);
                    let text = name.unraw().to_string();
                    quote!(#(#[cfg(#conditions)])* Self::#name { .. } => #text,)
                });
                quote! {
                    #runtime.probe(self).show("state", #values);
                    #runtime.probe(&::core::format_args!("{}", match *self { #(#arms)* })).show("state", #values);
                }
            }
            _ => TokenStream::new(),
        }
    }

    /// Whether some `#[attribute(..)]` on the struct has `word` in it.
    fn has(&self, attribute: &str, word: &str) -> bool {
        self.attributes(attribute)
            .any(|attr| tokens::mentions(attr.meta.to_token_stream(), &local(word)))
    }

    /// The impl of the runtime's `State`, through which the checks see the state.
    fn state_impl(&self, private: &TokenStream) -> TokenStream {
        let (impl_generics, type_generics, where_clause) = self.item.generics.split_for_impl();
        let state = &self.state;
        let name = self.item.ident.unraw().to_string();
        let [runtime, conditions, values] = ["runtime", "conditions", "values"].map(local);
        let submissions =
            self.conditions.iter().map(|condition| condition.submit(&runtime, &conditions));
        let shows = self.describe(&runtime, &values);
        let new_runtime = quote!(let #runtime: #private::Runtime<#private::Checked> = ::core::default::Default::default(););
        quote! {
            impl #impl_generics #private::State for #state #type_generics #where_clause {
                fn name() -> &'static ::core::primitive::str {
                    #name
                }

                fn conditions(&self, #conditions: &mut #private::Conditions) {
                    #new_runtime
                    let _ = (#runtime, &#conditions);
                    #(#submissions)*
                }

                fn describe(&self, #values: &mut #private::Values) {
                    #new_runtime
                    let _ = (#runtime, &#values);
                    #shows
                }
            }
        }
    }

    /// `Default` and `Debug` for the handle, where the state derives them.
    fn derived(&self, state_type: &TokenStream) -> TokenStream {
        let handle = &self.item.ident;
        let name = handle.unraw().to_string();
        let formatter = local("formatter");
        let field = field();
        let default = quote! {
            fn default() -> Self {
                Self::from_state(::core::default::Default::default())
            }
        };
        let debug = quote! {
            fn fmt(&self, #formatter: &mut ::core::fmt::Formatter<'_>) -> ::core::fmt::Result {
                #formatter.debug_tuple(#name).field(&self.#field).finish()
            }
        };
        let traits = [
            ("Default", quote!(::core::default::Default), default),
            ("Debug", quote!(::core::fmt::Debug), debug),
        ];
        let impls = traits.into_iter().filter(|(word, ..)| self.has("derive", word)).map(|(_, path, method)| {
            let mut generics = self.item.generics.clone();
            generics.make_where_clause().predicates.push(parse_quote!(#state_type: #path));
            let (impl_generics, type_generics, where_clause) = generics.split_for_impl();
            quote!(impl #impl_generics #path for #handle #type_generics #where_clause { #method })
        });
        impls.collect()
    }
}

impl Condition {
    /// A statement that submits the condition, through the method that is named as its keyword.
    fn submit(&self, runtime: &Ident, conditions: &Ident) -> TokenStream {
        let Self { keyword, text, setup, predicate } = self;
        let state = &predicate.states[0];
        let body = &predicate.body;
        let values = local("values");
        let show = predicate.show(Phase::Step, runtime, text);
        let arguments = quote!(#text, || #body, |#values| { let _ = &#values; #show });
        let submit = tokens::call_at(keyword.span(), &keyword.to_string(), arguments);
        quote!({ #(#setup)* let #state = self; #conditions.#submit; })
    }
}

/// `vis` as if the macro had written it. With the user's own `pub`, a method that
/// their `macro_rules!` leads to would count as theirs, and be linted as dead code.
fn generated(vis: &Visibility) -> Visibility {
    let mut vis = vis.clone();
    match &mut vis {
        Visibility::Public(keyword) => *keyword = Default::default(),
        Visibility::Restricted(restricted) => restricted.pub_token = Default::default(),
        Visibility::Inherited => {}
    }
    vis
}
