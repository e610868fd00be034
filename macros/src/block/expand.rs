//! A block becomes two method calls on its target: one takes the guard, the next the body. So the
//! body may move what the guard borrowed, and the backend decides what kind of closure it takes.

use super::{Block, Form};
use crate::grouping;
use crate::tokens::{self, local};
use proc_macro2::TokenStream;
use quote::{ToTokens, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{ExprClosure, Pat};

impl Block {
    pub(super) fn expand(self) -> TokenStream {
        let is_joint = self.targets.len() > 1;
        let mut body = self.body;
        let reads: Vec<bool> = body.inputs.iter_mut().map(tokens::strip_ref).collect();
        let writes = reads.contains(&false);
        let run = if writes { quote!(write) } else { quote!(read) };
        let body = if is_joint { over_slots(body, &reads) } else { alone(body) };

        let guard = self.guard.map_or(self.formula.guard, |mut guard| {
            guard.inputs.iter_mut().for_each(|input| _ = tokens::strip_ref(input));
            if self.form == Form::Async {
                guard.capture.get_or_insert(syn::Token![move](guard.inputs_begin.span));
            }
            if is_joint { over_slots(guard, &vec![true; reads.len()]) } else { alone(guard) }
        });
        let typed = |timeout| quote!(::core::convert::identity::<::core::time::Duration>(#timeout));
        let limit = self.timeout.map_or(quote!(()), typed);
        let (level, direct) = (self.formula.level, self.formula.awaited_directly);
        let calls = match self.form {
            Form::With => quote!(.enter(#level, #writes).#run(#body)),
            Form::Await => quote!(.wait(#level, #writes, #guard, #limit).#run(#body)),
            Form::Async => quote!(.wait_async(#level, #direct, #guard, #limit).#run(#body)),
        };

        let backends = self.targets.iter().map(tokens::backend_of);
        if !is_joint {
            return quote!(#(#backends)* #calls);
        }
        let names = tokens::target_names(&self.targets);
        let first = &names[0];
        quote!(match (#(#backends,)*) { (#(#names,)*) => #first.joint() #(.and(#names))* #calls })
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
