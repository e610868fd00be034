//! `#[cfg]` on a generic parameter. A list of generic arguments cannot carry one, so the resource
//! is expanded for each case.

use super::ast::Resource;
use crate::attributes;
use proc_macro2::TokenStream;
use quote::quote;
use syn::{Attribute, GenericParam};

/// How many distinct conditions there may be. The expansion doubles with each.
const MAX_CONDITIONS: usize = 6;

fn attrs(param: &mut GenericParam) -> &mut Vec<Attribute> {
    match param {
        GenericParam::Lifetime(param) => &mut param.attrs,
        GenericParam::Type(param) => &mut param.attrs,
        GenericParam::Const(param) => &mut param.attrs,
    }
}

/// Expands the resource once for each way in which its parameters' conditions can be true or false.
pub(super) fn expand_each_case(resource: &mut Resource) -> TokenStream {
    let mut conditions = Vec::<TokenStream>::new();
    let mut params = Vec::new();
    for mut param in resource.item.generics.params.clone() {
        // One bit for each condition that the parameter needs.
        let mut needs = 0_usize;
        for condition in attributes::conditions(attrs(&mut param)) {
            let known =
                conditions.iter().position(|known| known.to_string() == condition.to_string());
            let bit = known.unwrap_or(conditions.len());
            if known.is_none() {
                conditions.push(condition);
            }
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
        let terms = conditions.iter().enumerate().map(|(bit, condition)| {
            if case & (1 << bit) == 0 { quote!(not(#condition)) } else { quote!(#condition) }
        });
        resource.expand((!conditions.is_empty()).then(|| quote!(#[cfg(all(#(#terms),*))])))
    });
    cases.collect()
}
