//! `#[cfg]` on a generic parameter. A list of generic arguments cannot carry one, so the resource
//! is expanded for each case.

use super::ast::Resource;
use crate::attributes;
use proc_macro2::TokenStream;
use quote::quote;
use syn::{Attribute, GenericParam};

/// The expansion doubles with each distinct condition.
const MAX_CONDITIONS: usize = 6;

fn attrs(param: &mut GenericParam) -> &mut Vec<Attribute> {
    match param {
        GenericParam::Lifetime(param) => &mut param.attrs,
        GenericParam::Type(param) => &mut param.attrs,
        GenericParam::Const(param) => &mut param.attrs,
    }
}

pub(super) fn expand_each_case(resource: &mut Resource) -> TokenStream {
    let (mut conditions, mut params) = (Vec::<TokenStream>::new(), Vec::new());
    for mut param in resource.item.generics.params.clone() {
        // One bit for each condition that the parameter needs.
        let mut needs = 0_usize;
        for condition in attributes::conditions(attrs(&mut param)) {
            let known =
                conditions.iter().position(|known| known.to_string() == condition.to_string());
            let bit = known.unwrap_or(conditions.len());
            conditions.extend(known.is_none().then_some(condition));
            if bit == MAX_CONDITIONS {
                let message = format!(
                    "a resource's generic parameters can have {MAX_CONDITIONS} different `#[cfg]`s at most: \
                     put the `#[cfg]` on the whole type"
                );
                return syn::Error::new_spanned(param, message).into_compile_error();
            }
            needs |= 1 << bit;
        }
        params.push((param, needs));
    }
    let cases = (0..1_usize << conditions.len()).map(|case| {
        let present = params.iter().filter(|(_, needs)| needs & !case == 0);
        resource.item.generics.params = present.map(|(param, _)| param.clone()).collect();
        let terms = conditions.iter().enumerate().map(|(bit, condition)| match case >> bit & 1 {
            1 => quote!(#condition),
            _ => quote!(not(#condition)),
        });
        resource.expand((!conditions.is_empty()).then(|| quote!(#[cfg(all(#(#terms),*))])))
    });
    cases.collect()
}
