//! One clause as the closure through which the runtime questions it.

use super::function::Function;
use crate::grouping;
use crate::predicate::{Capture, Part, Predicate};
use crate::tokens::{self, local};
use proc_macro2::{Ident, Span, TokenStream};
use quote::{quote, quote_spanned};
use syn::Expr;
use syn::spanned::Spanned;

pub(super) struct Expander<'a> {
    pub(super) function: &'a Function,
    pub(super) runtime: &'a Ident,
    /// The clause as written, from which reports take their labels.
    pub(super) text: &'a str,
    pub(super) predicate: &'a Predicate,
}

impl Expander<'_> {
    /// The closure, with the clones of what it captures.
    pub(super) fn during_steps(&self) -> TokenStream {
        let Predicate { olds, news, body, result, .. } = self.predicate;
        let body = grouping::tail(body);
        let [ask, states, old, values] = ["ask", "states", "old", "values"].map(local);
        let clones = self.predicate.captures(Part::Step).map(|capture| {
            let (name, clone) = (&capture.name, self.clone_of(capture));
            quote!(let #name = #clone;)
        });
        let bind = self.bind_states(&states);
        let (olds, news) = (self.copies(olds), self.copies(news));
        let questions = if result.is_some() {
            quote!(#ask.after(|#states| { #news });)
        } else {
            let show = self.predicate.show(Part::Step, self.runtime, self.text);
            quote! {
                #ask.holds(|#states, #old| { let _ = #old; #bind #body });
                #ask.values(|#states, #values| { #bind #show });
            }
        };
        quote!({
            #(#clones)*
            move |#ask| {
                #ask.old(|#states| { #olds });
                #questions
            }
        })
    }

    /// For a clause that names the result: the clones to make at the call, and the pattern and
    /// arguments with which to judge it at the return.
    pub(super) fn at_return(&self, result: &Ident) -> (TokenStream, TokenStream, TokenStream) {
        let Self { runtime, predicate, text, .. } = self;
        let [old, new, values] = ["old", "new", "values"].map(local);
        let clones = predicate.captures(Part::Return).map(|capture| self.clone_of(capture));
        let names = predicate.captures(Part::Return).map(|capture| &capture.name);
        let (pattern, body, show) = (
            &predicate.result,
            grouping::tail(&predicate.body),
            predicate.show(Part::Return, runtime, text),
        );
        let arguments = quote! {
            |#old, #new| { let _ = (#old, #new); let #pattern = &#result; #body },
            |#values| { #runtime.probe(&#result).show("the result", #values); #show }
        };
        (quote!(#(#clones,)*), quote!(#(#names,)*), arguments)
    }

    fn clone_of(&self, Capture { origin, .. }: &Capture) -> TokenStream {
        let (runtime, span) =
            (tokens::located(self.runtime, origin), Span::call_site().located_at(origin.span()));
        let clone =
            match tokens::as_ident(origin).is_some_and(|name| self.function.is_exclusive(name)) {
                true => quote_spanned!(span=> #runtime.clause_captures_referent(&*#origin)),
                false => quote_spanned!(span=> #runtime.clause_captures(&#origin)),
            };
        match self.function.sig.asyncness {
            Some(_) => quote_spanned!(span=> #runtime.async_clauses_cannot_borrow(#clone)),
            None => clone,
        }
    }

    /// The runtime lists the last target first.
    fn bind_states(&self, states: &Ident) -> TokenStream {
        let state = local("state");
        let bindings = self.predicate.states.iter().rev().map(|pattern| {
            let names = tokens::bindings(pattern);
            quote!(let (#state, #states) = #states.split(); let #pattern = #state; #(let _ = &#names;)*)
        });
        quote!(#(#bindings)* let _ = #states;)
    }

    fn copies(&self, exprs: &[(Expr, Expr)]) -> TokenStream {
        let states = local("states");
        let bind = self.bind_states(&states);
        if exprs.is_empty() {
            // Clippy objects to a block that ends in `()`.
            return quote!(let _ = #states;);
        }
        let copies = exprs.iter().map(|(written, expr)| {
            let label = tokens::as_written(written, self.text);
            let span = Span::call_site().located_at(written.span());
            let runtime = tokens::located(self.runtime, written);
            let states = tokens::located(&states, written);
            quote_spanned!(span=> #states.copy(|#states| { #bind #runtime.probe(&(#expr)).copy(#label) }))
        });
        tokens::nest_in_chunks(&copies.collect::<Vec<_>>())
    }
}
