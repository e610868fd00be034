//! `#[requires(expr)]`. With no target there is no way to the runtime, so this uses only std.

use super::ast::Clause;
use crate::tokens::{self, local};
use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::Expr;

/// `targets` are those of the function's other clauses, whose waiters must hear of a violation.
pub(super) fn check(
    clause: &Clause,
    expr: &Expr,
    function: &Ident,
    arguments: &[Ident],
    targets: &[&Expr],
) -> TokenStream {
    let always = cfg!(feature = "checks");
    let (report, label) = (local("report"), local("label"));
    let text = &clause.text;
    let name = function.to_string();
    let place = quote_spanned!(clause.span=> ::core::panic::Location::caller());
    let shown = arguments
        .iter()
        .filter(|name| *name != "self" && tokens::mentions(expr.to_token_stream(), name));
    let shows = shown.map(|argument| {
        let name = argument.to_string();
        quote! {
            if let ::core::option::Option::Some(text) = (&Shown(&#argument)).__relyguar_show() {
                #report += &::std::format!("\n  {:<11}{} = {:.160}", ::core::mem::take(&mut #label), #name, text);
            }
        }
    });
    let accessor = tokens::accessor(Span::call_site());
    // `self` may or may not be a resource.
    let on_self = |call: TokenStream| {
        arguments.iter().find(|name| *name == "self").map(|this| {
            quote!({
                struct NoResource;
                impl NoResource {
                    fn mark(&self, _: &str) {}
                    fn runtime(&self) -> Self { Self }
                    fn is_switched_off(self) -> ::core::primitive::bool { false }
                }
                trait MaybeResource {
                    fn #accessor(&self) -> NoResource { NoResource }
                }
                impl<T: ?::core::marker::Sized> MaybeResource for T {}
                #this.#accessor().#call
            })
        })
    };
    let this = on_self(quote!(mark(&#report)));
    // `RELYGUAR_CHECKS` can only be heeded through a target, which knows if it is in a scenario.
    let is_off = match targets.first().map(|target| tokens::backend_of(target)) {
        Some(backend) => {
            quote!(if false { #backend.runtime() } else { ::core::default::Default::default() }.is_switched_off())
        }
        None => on_self(quote!(runtime().is_switched_off())).unwrap_or(quote!(false)),
    };
    let targets = targets.iter().map(|target| tokens::backend_of(target));
    let tail = crate::grouping::tail(expr);
    let holds = quote!(::std::panic::catch_unwind(::std::panic::AssertUnwindSafe(|| -> ::core::primitive::bool { #tail })));
    quote! {
        if (#always || ::core::cfg!(any(test, debug_assertions))) && !(#is_off) && !#holds.unwrap_or(false) {
            struct Shown<'a, T>(&'a T);
            trait Debugged {
                fn __relyguar_show(&self) -> ::core::option::Option<::std::string::String>;
            }
            impl<T: ::core::fmt::Debug> Debugged for Shown<'_, T> {
                fn __relyguar_show(&self) -> ::core::option::Option<::std::string::String> {
                    ::core::option::Option::Some(::std::format!("{:?}", self.0))
                }
            }
            impl<T> Debugged for &Shown<'_, T> {
                fn __relyguar_show(&self) -> ::core::option::Option<::std::string::String> {
                    ::core::option::Option::None
                }
            }
            let mut #report = ::std::format!(
                "precondition violated: `{0}` was called with arguments that it does not accept\n  \
                 clause:    {1}\n             at {2}\n  operation: `{0}`",
                #name, #text, (|| #place)(),
            );
            let mut #label = "values:";
            let _ = (&mut #report, &mut #label);
            #(#shows)*
            #this;
            #(#targets.mark(&#report);)*
            if ::std::thread::panicking() {
                ::std::eprintln!("{}", #report);
            } else {
                ::std::panic::panic_any(#report);
            }
        }
    }
}
