//! `#[requires(expr)]`. With no target there is no way to the runtime, so this uses only std.

use super::ast::{Clause, Content};
use super::function::Function;
use crate::grouping::tail;
use crate::tokens::{self, local};
use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::Expr;

/// Checks all of a function's plain preconditions. `targets` are those of its other clauses, whose
/// waiters must hear of a violation.
pub(super) fn check(function: &Function, clauses: &[Clause], targets: &[&Expr]) -> TokenStream {
    let plain = clauses.iter().filter_map(|clause| match &clause.content {
        Content::Plain(expr) => Some((clause, expr)),
        _ => None,
    });
    let plain: Vec<_> = plain.collect();
    if plain.is_empty() {
        return TokenStream::new();
    }
    let checks = match function.sig.constness {
        Some(_) => plain.iter().map(|(clause, expr)| in_const(function, clause, expr)).collect(),
        None => at_run_time(function, &plain, targets),
    };
    if cfg!(feature = "checks") {
        return quote!({ #checks });
    }
    let conditions = plain.iter().map(|(_, expr)| tail(expr));
    quote! {
        #[cfg(any(test, debug_assertions))]
        { #checks }
        #[cfg(not(any(test, debug_assertions)))]
        { #(let _ = || -> ::core::primitive::bool { #conditions };)* }
    }
}

/// The report's text before the clause's place, and after it.
fn report(function: &Function, clause: &Clause) -> (String, String) {
    let name = function.name();
    let text = &clause.text;
    let start = format!(
        "precondition violated: `{name}` was called with arguments that it does not accept\n  \
         clause:    {text}\n             at "
    );
    (start, format!("\n  operation: `{name}`"))
}

/// A statement that checks one precondition in a `const fn`, which can format nothing and has no
/// resource to tell.
fn in_const(function: &Function, clause: &Clause, expr: &Expr) -> TokenStream {
    let (start, end) = report(function, clause);
    let holds = tail(expr);
    let place =
        quote_spanned!(clause.span=> ::core::file!(), ":", ::core::line!(), ":", ::core::column!());
    quote!(if !#holds { ::core::panic!("{}", ::core::concat!(#start, #place, #end)); })
}

/// Statements that check the `plain` preconditions, and raise a report for the first that is false.
fn at_run_time(function: &Function, plain: &[(&Clause, &Expr)], targets: &[&Expr]) -> TokenStream {
    let text = local("text");
    let arguments = function.argument_names();
    let shown = |expr: &Expr| -> Vec<&Ident> {
        let is_shown =
            |name: &&Ident| *name != "self" && tokens::mentions(expr.to_token_stream(), name);
        arguments.iter().filter(is_shown).collect()
    };
    let checks = plain
        .iter()
        .map(|(clause, expr)| write_report_if_false(function, clause, expr, &shown(expr)));
    let probe = plain.iter().any(|(_, expr)| !shown(expr).is_empty()).then(debug_probe);

    let this = arguments.iter().find(|name| *name == "self");
    let stand_in = this.map(|_| stand_in_for_a_resource());
    let accessor = tokens::accessor(Span::call_site());
    let this = this.map(|this| quote!(({ use __maybe::Resource as _; #this.#accessor() })));
    // `RELYGUAR_CHECKS` can only be heeded through a target, which knows if it is in a scenario.
    let runtime = match targets.first() {
        Some(_) => Some(local("runtime0").into_token_stream()),
        None => this.as_ref().map(|this| quote!(#this.runtime())),
    };
    let unless_off = runtime.map(|runtime| quote!(if #runtime.is_switched_off() {} else));
    let backends = this.into_iter().chain(targets.iter().map(|target| tokens::backend_of(target)));
    quote! {
        #probe
        #stand_in
        let mut #text = ::std::string::String::new();
        #unless_off #(#checks)else*
        if !#text.is_empty() {
            #(#backends.mark(&#text);)*
            if ::std::thread::panicking() { ::std::eprintln!("{}", #text); } else { ::std::panic::panic_any(#text); }
        }
    }
}

/// An `if` that puts the report into the local `text` if `expr` is false or panics. The report has
/// the values of the `shown` arguments.
fn write_report_if_false(
    function: &Function,
    clause: &Clause,
    expr: &Expr,
    shown: &[&Ident],
) -> TokenStream {
    let [text, label] = ["text", "label"].map(local);
    let (start, end) = report(function, clause);
    let holds = tail(expr);
    let place = quote_spanned!(clause.span=> ::core::panic::Location::caller());
    let declare_label = (!shown.is_empty()).then(|| quote!(let mut #label = "values:";));
    let names = shown.iter().map(ToString::to_string);
    quote! {
        if !::std::panic::catch_unwind(::std::panic::AssertUnwindSafe(|| -> ::core::primitive::bool { #holds })).unwrap_or(false) {
            #text = ::std::format!("{}{}{}", #start, (|| #place)(), #end);
            #declare_label
            #(__Probe(&#shown).__show(#names, &mut #label, &mut #text);)*
        }
    }
}

/// Defines `__Probe`, which shows a value if it is `Debug`. For any other value the inherent method
/// does not apply, and the trait's does nothing.
fn debug_probe() -> TokenStream {
    let [text, label, value] = ["text", "label", "value"].map(local);
    quote! {
        struct __Probe<'a, T>(&'a T);
        impl<T: ::core::fmt::Debug> __Probe<'_, T> {
            fn __show(&self, name: &str, #label: &mut &str, #text: &mut ::std::string::String) {
                let #value = ::std::format!("{:?}", self.0);
                *#text += &::std::format!("\n  {:<11}{} = {:.160}", ::core::mem::take(#label), name, #value);
            }
        }
        trait __Unshown {
            fn __show(&self, _: &str, _: &mut &str, _: &mut ::std::string::String) {}
        }
        impl<T> __Unshown for __Probe<'_, T> {}
    }
}

/// Defines `__maybe::Resource`, which gives a `self` that is no resource a backend that does nothing.
/// The trait is only imported where it is asked, since it would hide a resource behind `Deref` from
/// any other block.
fn stand_in_for_a_resource() -> TokenStream {
    let accessor = tokens::accessor(Span::call_site());
    quote! {
        mod __maybe {
            pub(super) struct No;
            impl No {
                pub(super) fn mark(&self, _: &str) {}
                pub(super) fn runtime(self) -> Self { self }
                pub(super) fn is_switched_off(self) -> bool { false }
            }
            pub(super) trait Resource {
                fn #accessor(&self) -> No { No }
            }
            impl<T: ?Sized> Resource for T {}
        }
    }
}
