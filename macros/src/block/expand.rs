//! Turns a block into method calls on its target: one takes the guard, and the next the body. So the
//! body may move what the guard borrowed, and the backend decides what kind of closure it takes.
//!
//! ```text
//! with!(queue, BODY)                 backend.enter(fairness, writes).write(BODY)
//! with_await!(queue, GUARD, BODY)    backend.options(fairness, writes).wait(GUARD).write(BODY)
//! with!((a, b), BODY)                a.joint().and(a, writes).and(b, writes).enter(..).write(BODY)
//! ```

use super::ast::Block;
use super::form::Form;
use super::options::Options;
use super::owned::GuardCopier;
use crate::callable::Callable;
use crate::grouping;
use crate::tokens::{self, local};
use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Expr, ExprClosure, Stmt};

/// What a closure may do to the state of one resource.
#[derive(Clone, Copy, PartialEq)]
enum StateAccess {
    Read,
    Write,
}

/// Expands a block that `valid` has accepted.
pub(super) fn block(block: &Block) -> TokenStream {
    let mut body = block.body.closure.clone();
    let accesses = body
        .inputs
        .iter_mut()
        .map(|input| if tokens::strip_ref(input) { StateAccess::Read } else { StateAccess::Write });
    let mut expander = BlockExpander {
        block,
        accesses: accesses.collect(),
        names: tokens::target_names(&block.targets),
        needs_names: block.targets.len() > 1,
    };
    expander.expand(body)
}

struct BlockExpander<'a> {
    block: &'a Block,
    /// What the body does to each target.
    accesses: Vec<StateAccess>,
    /// A local for each target's backend.
    names: Vec<Ident>,
    /// Whether those locals must be bound. If not, the only target is named just once.
    needs_names: bool,
}

impl BlockExpander<'_> {
    fn is_joint(&self) -> bool {
        self.names.len() > 1
    }

    /// The whole expression. `body` is the block's closure without its `ref`s.
    fn expand(&mut self, body: ExprClosure) -> TokenStream {
        let Block { form, hints, guard, targets, body: Callable { setup: body_setup, .. }, .. } =
            self.block;
        let (guard_setup, guard) = match guard {
            Some(Callable { setup, closure }) => {
                (&setup[..], self.reading_closure(closure.clone()))
            }
            None => (&[][..], hints.guard.clone()),
        };
        let writes = self.accesses.contains(&StateAccess::Write);
        let fairness = hints.fairness_chooser();
        let entry = match form {
            Form::With => quote!(.enter(#fairness, #writes)),
            Form::Try => quote!(.try_enter(#writes)),
            Form::Await => quote!(.wait(#guard)),
            Form::Async => {
                let blocks_operation = hints.blocks_operation();
                let guard = after(guard_setup, guard);
                quote!(.wait_async(#blocks_operation, #guard))
            }
        };
        let options = form.waits().then(|| {
            let given = self.options();
            quote!(.options(#fairness, #writes) #given)
        });
        let receiver = self.receiver();
        let run = if writes { quote!(write) } else { quote!(read) };
        let body = self.over_states(body, &self.accesses);

        let has_setup = !guard_setup.is_empty() || !body_setup.is_empty();
        let calls = if has_setup && *form != Form::Async {
            // The statements run before the resource is taken. A macro resolves names where it is
            // defined, so the guard's names and the body's stay apart.
            let [ready, rest] = ["ready", "__relyguar_body"].map(local);
            quote!(match #receiver #options {
                #ready => {
                    macro_rules! #rest { ($entry:expr) => {{ #(#body_setup)* $entry.#run(#body) }}; }
                    #(#guard_setup)*
                    #rest!(#ready #entry)
                }
            })
        } else {
            let body = after(body_setup, body);
            quote!(#receiver #options #entry.#run(#body))
        };
        if !self.needs_names {
            return calls;
        }
        let names = &self.names;
        let backends = targets.iter().map(tokens::backend_of);
        quote!(match (#(#backends,)*) { (#(#names,)*) => #calls })
    }

    /// The expression that the calls are made on. The guard and the options must have been expanded,
    /// since they decide whether the target has a name.
    fn receiver(&self) -> TokenStream {
        let names = &self.names;
        let first = &names[0];
        if self.is_joint() {
            let writes = self.accesses.iter().map(|access| *access == StateAccess::Write);
            quote!(#first.joint() #(.and(#names, #writes))*)
        } else if self.needs_names {
            quote!(#first)
        } else {
            tokens::backend_of(&self.block.targets[0])
        }
    }

    /// The calls that pass a wait's options.
    fn options(&mut self) -> TokenStream {
        // An error about an option points at that option.
        let call = |option: &Expr, method: &str, arguments: TokenStream| {
            let call =
                tokens::call_at(Span::call_site().located_at(option.span()), method, arguments);
            quote!(.#call)
        };
        let options @ Options { timeout, deadline, fifo } = &self.block.options;
        let mut calls = TokenStream::new();
        if let Some(timeout) = timeout {
            calls.extend(quote!(.timeout(#timeout)));
            calls.extend(call(timeout, "checked", quote!()));
        }
        if let Some(deadline) = deadline {
            calls.extend(match options.state_deadline() {
                Some(Callable { setup, closure }) => {
                    call(deadline, "deadline_from", after(&setup, self.reading_closure(closure)))
                }
                None => call(deadline, "deadline", quote!(#deadline)),
            });
        }
        if let Some(fifo) = fifo {
            calls.extend(call(fifo, "fifo", quote!()));
        }
        calls
    }

    /// Expands a guard or a deadline's closure. These only read, and a task's may outlive the task.
    fn reading_closure(&mut self, mut closure: ExprClosure) -> TokenStream {
        closure.inputs.iter_mut().for_each(|input| _ = tokens::strip_ref(input));
        let reads = vec![StateAccess::Read; self.names.len()];
        if self.block.form != Form::Async {
            return self.over_states(closure, &reads);
        }
        closure.capture.get_or_insert(syn::Token![move](closure.inputs_begin.span));
        let borrowed = &self.block.hints.borrowed;
        let copier = GuardCopier { names: &self.names, borrowed, shares_self: self.shares_self() };
        let Some(owned) = copier.closure(&closure) else {
            return self.over_states(closure, &reads);
        };
        self.needs_names = true;
        if !self.is_joint() {
            return owned;
        }
        let guard = local("guard");
        let states: Vec<_> =
            (0..reads.len()).map(|index| local(&format!("state{index}"))).collect();
        let forwarding = syn::parse_quote!(move |#(#states),*| #guard(#(#states),*));
        let closure = self.over_states(forwarding, &reads);
        quote!({ let #guard = #owned; #closure })
    }

    /// Whether the body or a target uses `self`.
    fn shares_self(&self) -> bool {
        let this = &local("self");
        let is_under_self = |target| tokens::chain_root(tokens::place(target)) == Some(this);
        tokens::uses(self.block.body.closure.to_token_stream(), this)
            || self.block.targets.iter().any(is_under_self)
    }

    /// `closure` in the form that the backend takes.
    fn over_states(&self, mut closure: ExprClosure, accesses: &[StateAccess]) -> TokenStream {
        if self.is_joint() {
            return over_slots(closure, accesses);
        }
        grouping::keep_as_closure(&mut closure);
        closure.into_token_stream()
    }
}

/// An expression that runs `setup`, and then gives `closure`.
fn after(setup: &[Stmt], closure: TokenStream) -> TokenStream {
    if setup.is_empty() { closure } else { quote!({ #(#setup)* #closure }) }
}

/// Turns a closure over one state for each resource into one over the runtime's list of them.
fn over_slots(closure: ExprClosure, accesses: &[StateAccess]) -> TokenStream {
    let ExprClosure { capture, inputs, output, body, inputs_begin, inputs_end, .. } = closure;
    let slots = local("slots");
    let names: Vec<_> = (0..inputs.len()).map(|index| local(&format!("slot{index}"))).collect();
    let list = tokens::nest(names.iter().rev());
    let states =
        inputs.iter().zip(&names).zip(accesses).map(|((input, name), access)| match access {
            StateAccess::Read => quote!(let #input = #name.state();),
            StateAccess::Write => quote!(let #input = #name.state_mut();),
        });
    let span = slots.span().located_at(body.span());
    let body = grouping::tail(&body);
    let block = quote_spanned!(span=> { let #list = #slots; #(#states)* #body });
    quote!(#capture #inputs_begin #slots #inputs_end #output #block)
}
