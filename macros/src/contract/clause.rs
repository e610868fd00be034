//! One clause as the closure through which the runtime questions it.

use super::capture::Capturer;
use super::function::Function;
use crate::grouping;
use crate::predicate::{Capture, Copied, Part, Predicate, Reason};
use crate::tokens::{self, local};
use proc_macro2::{Ident, Span, TokenStream};
use quote::{quote, quote_spanned};
use syn::spanned::Spanned;

pub(super) struct Expander<'a> {
    pub(super) function: &'a Function,
    pub(super) runtime: &'a Ident,
    /// The clause as written, from which reports take their labels.
    pub(super) text: &'a str,
    pub(super) predicate: &'a Predicate,
}

impl Expander<'_> {
    /// The closure, with the copies of what it captures.
    pub(super) fn during_steps(&self) -> TokenStream {
        let Predicate { olds, news, body, result, .. } = self.predicate;
        let [ask, old, values] = ["ask", "old", "values"].map(local);
        let copies = self.predicate.copying_order(Part::Step).into_iter().map(|capture| {
            let (name, copy) = (&capture.name, self.copy_of(capture));
            quote!(let #name = #copy;)
        });
        let (open, bind) = (self.open(Part::Step), self.bind_states(quote!(#ask.states())));
        let olds = self.copies(olds);
        let verdict = if result.is_some() {
            let news = self.copies(news);
            quote!(#ask.set_new(#news))
        } else {
            let show = self.predicate.show(Part::Step, self.runtime, self.text);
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

    /// For a clause that is judged at the return: the copies to make at the call, and the pattern
    /// and arguments with which to judge it.
    pub(super) fn at_return(&self, result: &Ident) -> (TokenStream, TokenStream, TokenStream) {
        let Self { runtime, predicate, text, .. } = self;
        let [old, new, values] = ["old", "new", "values"].map(local);
        let copies = predicate.captures(Part::Return).map(|capture| self.copy_of(capture));
        let names = predicate.captures(Part::Return).map(|capture| &capture.name);
        let (pattern, body) = (&predicate.result, grouping::tail(&predicate.body));
        let (open, show) = (self.open(Part::Return), predicate.show(Part::Return, runtime, text));
        let arguments = quote! {
            &|#old, #new| { let _ = (#old, #new); #open let #pattern = &#result; #body },
            &|#values| { #open #runtime.probe(&#result).show("the result", #values); #show }
        };
        (quote!(#(#copies,)*), quote!(#(#names,)*), arguments)
    }

    fn capturer(&self) -> Capturer<'_> {
        let Self { function, runtime, .. } = *self;
        Capturer { function, runtime, is_async: function.sig.asyncness.is_some() }
    }

    fn copy_of(&self, capture: &Capture) -> TokenStream {
        let (capturer, runtime) = (self.capturer(), tokens::located(self.runtime, &capture.origin));
        let (copy, span) = (capturer.copy(capture), Span::call_site().located_at(runtime.span()));
        match capturer.is_async {
            true => quote_spanned!(span=> #runtime.async_clauses_cannot_borrow(#copy)),
            false => copy,
        }
    }

    fn open(&self, part: Part) -> TokenStream {
        self.predicate.captures(part).filter_map(|capture| self.capturer().open(capture)).collect()
    }

    /// The runtime lists the last target first.
    fn bind_states(&self, states: TokenStream) -> TokenStream {
        let bindings = self.predicate.states.iter().rev().enumerate().map(|(index, pattern)| {
            let (names, rest) =
                (tokens::bindings(pattern), std::iter::repeat_n(quote!(.rest()), index));
            quote!(let #pattern = #states #(#rest)*.last(); #(let _ = &#names;)*)
        });
        bindings.collect()
    }

    fn copies(&self, copies: &[Copied]) -> TokenStream {
        let copies = copies.iter().map(|Copied { written, rewritten, reason, is_plain }| {
            let mut label = tokens::as_written(written, self.text);
            let span = Span::call_site().located_at(written.span());
            let [runtime, ask, states] = [self.runtime, &local("ask"), &local("states")]
                .map(|name| tokens::located(name, written));
            let field = quote_spanned!(span=> #runtime.state_field(&(#rewritten)));
            let value = match reason {
                Reason::Asked | Reason::Early => quote_spanned!(span=> &(#rewritten)),
                Reason::Field => quote_spanned!(span=> #field.whole().copy),
                Reason::Keys => {
                    label += ".keys()";
                    quote_spanned!(span=> &*#field.keys().copy)
                }
            };
            let mut copy = quote_spanned!(span=> #runtime.probe(#value).copy(#label));
            if *is_plain {
                return copy;
            }
            if *reason == Reason::Early {
                copy = quote_spanned!(span=> #runtime.in_case(|| #copy));
            }
            let bind = self.bind_states(quote!(#states));
            quote_spanned!(span=> #ask.states().copy(|#states| { #bind #copy }))
        });
        tokens::nest_in_chunks(&copies.collect::<Vec<_>>())
    }
}
