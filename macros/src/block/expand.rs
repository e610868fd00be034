//! A block becomes method calls on its target: one takes the guard, the next the body. So the
//! body may move what the guard borrowed, and the backend decides what kind of closure it takes.

use super::options::Options;
use super::owned::Owner;
use super::{Block, Form};
use crate::callable::Callable;
use crate::grouping;
use crate::tokens::{self, local};
use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use std::cell::Cell;
use syn::spanned::Spanned;
use syn::{Expr, ExprClosure, Pat, Stmt};

impl Block {
    pub(super) fn expand(self) -> TokenStream {
        let is_joint = self.targets.len() > 1;
        let Callable { setup: body_setup, closure: mut body } = self.body;
        let reads: Vec<bool> = body.inputs.iter_mut().map(tokens::strip_ref).collect();
        let writes = reads.contains(&false);
        let run = if writes { quote!(write) } else { quote!(read) };
        let this = &local("self");
        let shares_self = tokens::uses(body.to_token_stream(), this)
            || self
                .targets
                .iter()
                .any(|target| tokens::chain_root(tokens::place(target)) == Some(this));
        let body = if is_joint { over_slots(body, &reads) } else { alone(body) };
        let names = tokens::target_names(&self.targets);

        // The guard and a deadline's closure only read, and a task's may outlive it.
        let needs_names = Cell::new(is_joint);
        let query = |mut closure: ExprClosure| {
            closure.inputs.iter_mut().for_each(|input| _ = tokens::strip_ref(input));
            let finish = |closure| match is_joint {
                true => over_slots(closure, &vec![true; reads.len()]),
                false => alone(closure),
            };
            if self.form != Form::Async {
                return finish(closure);
            }
            closure.capture.get_or_insert(syn::Token![move](closure.inputs_begin.span));
            let owner = Owner { names: &names, borrowed: &self.hints.borrowed, shares_self };
            let Some(owned) = owner.closure(&closure) else { return finish(closure) };
            needs_names.set(true);
            if !is_joint {
                return owned;
            }
            let guard = local("guard");
            let states: Vec<_> =
                (0..reads.len()).map(|index| local(&format!("state{index}"))).collect();
            let closure = finish(syn::parse_quote!(move |#(#states),*| #guard(#(#states),*)));
            quote!({ let #guard = #owned; #closure })
        };
        let fairness = self.hints.fairness_chooser();
        let blocks_operation = self.hints.blocks_operation();
        let (guard_setup, guard) = match self.guard {
            Some(Callable { setup, closure }) => (setup, query(closure)),
            None => (Vec::new(), self.hints.guard),
        };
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
            Some(Callable { setup, closure }) => {
                option(deadline, "deadline_from", after(&setup, query(closure)))
            }
            None => option(deadline, "deadline", quote!(#deadline)),
        });
        let fifo = fifo.iter().map(|fifo| option(fifo, "fifo", quote!()));
        let options = quote!(.options(#fairness, #writes) #(#timeout)* #(#deadline)* #(#fifo)*);
        let (start, entry) = match self.form {
            Form::With => (quote!(), quote!(.enter(#fairness, #writes))),
            Form::Try => (quote!(), quote!(.try_enter(#writes))),
            Form::Await => (options, quote!(.wait(#guard))),
            Form::Async => {
                let guard = after(&guard_setup, guard);
                (options, quote!(.wait_async(#blocks_operation, #guard)))
            }
        };

        let backends: Vec<_> = self.targets.iter().map(tokens::backend_of).collect();
        let (first, each_writes) = (&names[0], reads.iter().map(|reads| !reads));
        let start = match (is_joint, needs_names.get()) {
            (true, _) => quote!(#first.joint() #(.and(#names, #each_writes))* #start),
            (false, true) => quote!(#first #start),
            (false, false) => quote!(#(#backends)* #start),
        };
        let calls = if self.form == Form::Async || (guard_setup.is_empty() && body_setup.is_empty())
        {
            let body = after(&body_setup, body);
            quote!(#start #entry.#run(#body))
        } else {
            // The statements run before the resource is taken. A macro resolves names where it is
            // defined, so the guard's and the body's stay apart.
            let [ready, rest] = ["ready", "__relyguar_body"].map(local);
            quote!(match #start {
                #ready => {
                    macro_rules! #rest { ($entry:expr) => {{ #(#body_setup)* $entry.#run(#body) }}; }
                    #(#guard_setup)*
                    #rest!(#ready #entry)
                }
            })
        };
        match needs_names.get() {
            true => quote!(match (#(#backends,)*) { (#(#names,)*) => #calls }),
            false => calls,
        }
    }
}

fn after(setup: &[Stmt], closure: TokenStream) -> TokenStream {
    if setup.is_empty() { closure } else { quote!({ #(#setup)* #closure }) }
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
