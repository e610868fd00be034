//! Turns one clause into the closure that answers the runtime's queries.

use super::capture::Capturer;
use super::function::Function;
use crate::grouping;
use crate::predicate::{Capture, Copied, CopyReason, Phase, Predicate};
use crate::tokens::{self, local};
use proc_macro2::{Ident, Span, TokenStream};
use quote::{quote, quote_spanned};
use syn::spanned::Spanned;

/// The parts of a clause that is judged at the return. Each is a list, separated by commas.
pub(super) struct ResultCode {
    /// The expressions that copy its captures at the call.
    pub(super) copies: TokenStream,
    /// The names that those copies must have at the return.
    pub(super) names: TokenStream,
    /// The closure that evaluates the clause, and the one that shows its values.
    pub(super) closures: TokenStream,
}

/// Expands one closure of a clause.
pub(super) struct ClauseExpander<'a> {
    pub(super) function: &'a Function,
    pub(super) runtime: &'a Ident,
    /// The clause as written, from which reports take their labels.
    pub(super) text: &'a str,
    pub(super) predicate: &'a Predicate,
}

impl ClauseExpander<'_> {
    /// An expression that copies what the clause captures, and gives the closure that steps evaluate.
    pub(super) fn during_steps(&self) -> TokenStream {
        let Predicate { olds, news, body, result, .. } = self.predicate;
        let [ask, old, values] = ["ask", "old", "values"].map(local);
        let copies = self.predicate.copying_order(Phase::Step).into_iter().map(|capture| {
            let name = &capture.name;
            let copy = self.copy_of(capture);
            quote!(let #name = #copy;)
        });
        let open = self.open(Phase::Step);
        let bind = self.bind_states(quote!(#ask.states()));
        let olds = self.copies(olds);
        let verdict = if result.is_some() {
            let news = self.copies(news);
            quote!(#ask.set_new(#news))
        } else {
            let show = self.predicate.show(Phase::Step, self.runtime, self.text);
            let old = (!self.predicate.olds.is_empty()).then(|| quote!(let #old = #ask.old();));
            let body = grouping::tail(body);
            quote! {
                if let ::core::option::Option::Some(#values) = #ask.values() { #show return true; }
                #old
                #body
            }
        };
        quote!({
            #(#copies)*
            move |#ask| {
                #open
                #bind
                if #ask.wants_old() { return #ask.set_old(#olds); }
                #verdict
            }
        })
    }

    /// The code for a clause that is judged at the return, where it reads the local `result`.
    pub(super) fn at_return(&self) -> ResultCode {
        let Self { runtime, predicate, text, .. } = self;
        let [old, new, values, result] = ["old", "new", "values", "result"].map(local);
        let copies = predicate.captures(Phase::Return).map(|capture| self.copy_of(capture));
        let names = predicate.captures(Phase::Return).map(|capture| &capture.name);
        let pattern = &predicate.result;
        let body = grouping::tail(&predicate.body);
        let open = self.open(Phase::Return);
        let show = predicate.show(Phase::Return, runtime, text);
        let closures = quote! {
            &|#old, #new| { let _ = (#old, #new); #open let #pattern = &#result; #body },
            &|#values| { #open #runtime.probe(&#result).show("the result", #values); #show }
        };
        ResultCode { copies: quote!(#(#copies,)*), names: quote!(#(#names,)*), closures }
    }

    fn capturer(&self) -> Capturer<'_> {
        let Self { function, runtime, .. } = *self;
        Capturer { function, runtime, is_async: function.sig.asyncness.is_some() }
    }

    /// An expression that copies `capture`, and in an `async fn` refuses a copy that borrows.
    fn copy_of(&self, capture: &Capture) -> TokenStream {
        let capturer = self.capturer();
        let copy = capturer.copy(capture);
        if !capturer.is_async {
            return copy;
        }
        let runtime = tokens::located(self.runtime, &capture.origin);
        let span = Span::call_site().located_at(runtime.span());
        quote_spanned!(span=> #runtime.async_clauses_cannot_borrow(#copy))
    }

    /// Statements that make the captures' names mean what the rewritten clause takes them to.
    fn open(&self, phase: Phase) -> TokenStream {
        self.predicate.captures(phase).filter_map(|capture| self.capturer().open(capture)).collect()
    }

    /// Statements that bind the clause's parameters to `states`, which lists the last target first.
    fn bind_states(&self, states: TokenStream) -> TokenStream {
        let bindings = self.predicate.states.iter().rev().enumerate().map(|(index, pattern)| {
            let names = tokens::bindings(pattern);
            let rest = std::iter::repeat_n(quote!(.rest()), index);
            quote!(let #pattern = #states #(#rest)*.last(); #(let _ = &#names;)*)
        });
        bindings.collect()
    }

    /// An expression that makes these copies from the state, as a nested list.
    fn copies(&self, copies: &[Copied]) -> TokenStream {
        let copies = copies.iter().map(|Copied { written, rewritten, reason, is_plain }| {
            let mut label = tokens::as_written(written, self.text);
            let span = Span::call_site().located_at(written.span());
            let [runtime, ask, states] = [self.runtime, &local("ask"), &local("states")]
                .map(|name| tokens::located(name, written));
            let field = quote_spanned!(span=> #runtime.state_field(&(#rewritten)));
            let value = match reason {
                CopyReason::Asked | CopyReason::Early => quote_spanned!(span=> &(#rewritten)),
                CopyReason::Field => quote_spanned!(span=> #field.whole().copy),
                CopyReason::Keys => {
                    label += ".keys()";
                    quote_spanned!(span=> &*#field.keys().copy)
                }
            };
            let mut copy = quote_spanned!(span=> #runtime.probe(#value).copy(#label));
            if *is_plain {
                return copy;
            }
            if *reason == CopyReason::Early {
                copy = quote_spanned!(span=> #runtime.in_case(|| #copy));
            }
            let bind = self.bind_states(quote!(#states));
            quote_spanned!(span=> #ask.states().copy(|#states| { #bind #copy }))
        });
        tokens::nest_in_chunks(&copies.collect::<Vec<_>>())
    }
}
