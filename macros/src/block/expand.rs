//! A block becomes method calls on its target: one takes the guard, the next the body. So the
//! body may move what the guard borrowed, and the backend decides what kind of closure it takes.

use super::options::Options;
use super::{Block, Form};
use crate::grouping;
use crate::tokens::{self, local};
use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Expr, ExprClosure, Pat};

impl Block {
    pub(super) fn expand(self) -> TokenStream {
        let is_joint = self.targets.len() > 1;
        let mut body = self.body;
        let reads: Vec<bool> = body.inputs.iter_mut().map(tokens::strip_ref).collect();
        let writes = reads.contains(&false);
        let run = if writes { quote!(write) } else { quote!(read) };
        let body = if is_joint { over_slots(body, &reads) } else { alone(body) };

        // The guard and a deadline's closure only read, and a task's may outlive it.
        let query = |mut closure: ExprClosure| {
            closure.inputs.iter_mut().for_each(|input| _ = tokens::strip_ref(input));
            if self.form == Form::Async {
                closure.capture.get_or_insert(syn::Token![move](closure.inputs_begin.span));
            }
            if is_joint { over_slots(closure, &vec![true; reads.len()]) } else { alone(closure) }
        };
        let guard = self.guard.map_or(self.formula.guard, query);
        let (level, direct) = (self.formula.level, self.formula.awaited_directly);
        // An error about an option points at that option.
        let option = |expr: &Expr, method: &str, arguments: TokenStream| {
            let call =
                tokens::call_at(Span::call_site().located_at(expr.span()), method, arguments);
            quote!(.#call)
        };
        let Options { timeout, deadline, fifo } = &self.options;
        let timeout = timeout.iter().map(|timeout| {
            let checked = option(timeout, "checked", quote!());
            quote!(.timeout(#timeout) #checked)
        });
        let deadline = deadline.iter().map(|deadline| match self.options.state_deadline() {
            Some(closure) => option(deadline, "deadline_from", query(closure.clone())),
            None => option(deadline, "deadline", quote!(#deadline)),
        });
        let fifo = fifo.iter().map(|fifo| option(fifo, "fifo", quote!()));
        let options = quote!(.options(#level, #writes) #(#timeout)* #(#deadline)* #(#fifo)*);
        let calls = match self.form {
            Form::With => quote!(.enter(#level, #writes).#run(#body)),
            Form::Try => quote!(.try_enter(#writes).#run(#body)),
            Form::Await => quote!(#options.wait(#guard).#run(#body)),
            Form::Async => quote!(#options.wait_async(#direct, #guard).#run(#body)),
        };

        let backends = self.targets.iter().map(tokens::backend_of);
        if !is_joint {
            return quote!(#(#backends)* #calls);
        }
        let names = tokens::target_names(&self.targets);
        let (first, writes) = (&names[0], reads.iter().map(|reads| !reads));
        quote!(match (#(#backends,)*) { (#(#names,)*) => #first.joint() #(.and(#names, #writes))* #calls })
    }
}

fn alone(mut closure: ExprClosure) -> TokenStream {
    grouping::keep_as_closure(&mut closure);
    closure.into_token_stream()
}

/// A closure over one state for each resource, as one over the runtime's list of them.
fn over_slots(closure: ExprClosure, reads: &[bool]) -> TokenStream {
    let ExprClosure { capture, inputs, output, body, inputs_begin, inputs_end, .. } = closure;
    let slots = local("slots");
    let names: Vec<_> = (0..inputs.len()).map(|index| local(&format!("slot{index}"))).collect();
    let list = tokens::nest(names.iter().rev());
    let states = inputs.iter().zip(&names).zip(reads).map(
        |((input, name), read): ((&Pat, _), _)| match read {
            true => quote!(let #input = #name.state();),
            false => quote!(let #input = #name.state_mut();),
        },
    );
    let span = slots.span().located_at(body.span());
    let body = grouping::tail(&body);
    let block = quote_spanned!(span=> { let #list = #slots; #(#states)* #body });
    quote!(#capture #inputs_begin #slots #inputs_end #output #block)
}
