//! `#[instrumented_test]`

use crate::errors::Errors;
use proc_macro2::TokenStream;
use quote::quote;
use syn::parse::{ParseStream, Parser};
use syn::{ItemFn, Path, Token, parse_quote};

/// Why `cargo test` ignores the test.
const REASON: &str = "run it with `cargo relyguar test`";

pub(crate) fn expand(options: TokenStream, item: TokenStream) -> TokenStream {
    let mut errors = Errors::default();
    let krate = errors.keep(parse_crate.parse2(options));
    let function = errors.keep(syn::parse2::<ItemFn>(item.clone()));
    if let Some(function) = &function {
        validate(function, &mut errors);
    }
    let Some((krate, function)) = krate.zip(function).filter(|_| errors.count() == 0) else {
        return quote!(#errors #item);
    };

    let ItemFn { attrs, vis, sig, block, .. } = function;
    let name = &sig.ident;
    // `cargo relyguar test` sets this when it compiles the macros.
    let runs = cfg!(relyguar_instrumented);
    let is_ignored = attrs.iter().any(|attribute| attribute.path().is_ident("ignore"));
    let ignore = (!runs && !is_ignored).then(|| quote!(#[ignore = #REASON]));
    quote! {
        #[::core::prelude::v1::test]
        #ignore
        #(#attrs)*
        #vis fn #name() {
            #sig #block
            #krate::__private::run_instrumented_test(
                ::core::concat!(::core::module_path!(), "::", ::core::stringify!(#name)),
                #name,
            );
        }
    }
}

/// Parses the options, and returns the path of the runtime.
fn parse_crate(input: ParseStream<'_>) -> syn::Result<Path> {
    if input.is_empty() {
        return Ok(parse_quote!(::relyguar));
    }
    if !input.peek(Token![crate]) {
        return Err(input.error("the only option is `crate = path`; settings go on an `Explorer`"));
    }
    input.parse::<Token![crate]>()?;
    input.parse::<Token![=]>()?;
    Path::parse_mod_style(input)
}

fn validate(function: &ItemFn, errors: &mut Errors) {
    let signature = &function.sig;
    if let Some(keyword) = signature.asyncness {
        errors.at(
            keyword,
            "an instrumented test cannot be `async`: each schedule needs a runtime of its own, so \
             start one inside the closure of `explore`",
        );
    }
    if !signature.inputs.is_empty() {
        errors.at(&signature.inputs, "a test takes no arguments");
    }
    if !signature.generics.params.is_empty() {
        errors.at(&signature.generics, "a test cannot be generic");
    }
    if let Some(test) = function.attrs.iter().find(|attribute| attribute.path().is_ident("test")) {
        errors.at(test, "`#[instrumented_test]` takes the place of `#[test]`: remove this");
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn expanded(options: TokenStream, item: TokenStream) -> String {
        expand(options, item).to_string()
    }

    #[test]
    fn an_ordinary_build_ignores_the_test_once() {
        assert!(
            expanded(
                quote!(),
                quote!(
                    fn a() {}
                )
            )
            .contains(REASON)
        );
        assert!(
            !expanded(
                quote!(),
                quote!(
                    #[ignore]
                    fn a() {}
                )
            )
            .contains(REASON)
        );
    }

    #[test]
    fn the_crate_can_be_renamed() {
        assert!(
            expanded(
                quote!(crate = rg),
                quote!(
                    fn a() {}
                )
            )
            .contains("rg :: __private")
        );
    }

    #[test]
    fn each_misuse_names_its_fix() {
        for (options, item, fix) in [
            (
                quote!(),
                quote!(
                    async fn a() {}
                ),
                "inside the closure of `explore`",
            ),
            (
                quote!(),
                quote!(
                    #[test]
                    fn a() {}
                ),
                "takes the place of `#[test]`",
            ),
            (
                quote!(),
                quote!(
                    fn a(b: u8) {}
                ),
                "takes no arguments",
            ),
            (
                quote!(seed = 1),
                quote!(
                    fn a() {}
                ),
                "settings go on an `Explorer`",
            ),
        ] {
            let output = expanded(options, item);
            assert!(output.contains("compile_error") && output.contains(fix), "{output}");
        }
    }
}
