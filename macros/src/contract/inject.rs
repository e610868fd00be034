//! Tells the blocks written in a function what its termination conditions ask of them.

use super::ast::{Clause, Content};
use super::formula::Atom;
use super::function::Function;
use crate::block::{Block, Form, Formula};
use crate::predicate::Part;
use crate::tokens::{self, local};
use proc_macro2::{Delimiter, Group, Ident, TokenStream, TokenTree};
use quote::{ToTokens, quote};

pub(super) struct Injector<'a> {
    function: &'a Function,
    clauses: &'a [Clause],
    level: u8,
    /// A clause did not parse, so a block that wanted its guard should not add a second error.
    lenient: bool,
    /// One local macro for each guard that is taken from a formula.
    definitions: Vec<TokenStream>,
}

/// How fairly the function's blocks wait. Zero if it has no formula.
pub(super) fn level(clauses: &[Clause]) -> u8 {
    let levels = clauses.iter().filter_map(|clause| match &clause.content {
        Content::Formula(formula) => Some(formula.level()),
        _ => None,
    });
    levels.max().unwrap_or(0)
}

impl<'a> Injector<'a> {
    /// Returns `statements` with their blocks informed, after the definitions that those need.
    pub(super) fn inform(
        function: &'a Function,
        clauses: &'a [Clause],
        lenient: bool,
        statements: TokenStream,
    ) -> TokenStream {
        let mut injector =
            Self { function, clauses, level: level(clauses), lenient, definitions: Vec::new() };
        if injector.level == 0 && !lenient {
            return statements;
        }
        let statements = injector.walk(statements, true);
        let definitions = injector.definitions;
        quote!(#(#definitions)* #statements)
    }

    /// Works on tokens, so that it finds the blocks inside other macros. `direct` says that an
    /// `.await` here suspends the whole operation.
    fn walk(&mut self, input: TokenStream, direct: bool) -> TokenStream {
        let mut tokens: Vec<TokenTree> = input.into_iter().collect();
        let (mut in_item, mut in_async) = (false, false);
        for at in 0..tokens.len() {
            let word = |at: usize| match tokens.get(at) {
                Some(TokenTree::Ident(word)) => Some(word),
                _ => None,
            };
            let is = |at: usize, wanted: char| matches!(tokens.get(at), Some(TokenTree::Punct(p)) if p.as_char() == wanted);
            in_item = (in_item && !is(at, ';'))
                || (word(at).is_some_and(|word| word == "fn") && word(at + 1).is_some());
            in_async = (in_async && !is(at, ';')) || word(at).is_some_and(|word| word == "async");
            let TokenTree::Group(group) = &tokens[at] else { continue };
            if in_item {
                // A nested function is not part of this one.
                in_item = group.delimiter() != Delimiter::Brace;
                continue;
            }
            let macro_name = word(at.wrapping_sub(2)).filter(|_| is(at - 1, '!'));
            let direct = direct && !in_async;
            let mut stream = self.walk(group.stream(), direct && macro_name.is_none());
            if let Some(form) = macro_name.and_then(Form::named) {
                let awaited_directly =
                    direct && is(at + 1, '.') && word(at + 2).is_some_and(|word| word == "await");
                stream = self.block(form, awaited_directly, stream);
            }
            let mut rewritten = Group::new(group.delimiter(), stream);
            rewritten.set_span(group.span());
            tokens[at] = rewritten.into();
        }
        tokens.into_iter().collect()
    }

    fn block(&mut self, form: Form, awaited_directly: bool, arguments: TokenStream) -> TokenStream {
        let block = Block::parse(form, arguments.clone());
        // Someone else's macro of the same name, unless it is a `macro_rules!` template.
        if block.is_err() && !arguments.to_string().contains('$') {
            return arguments;
        }
        let guard =
            block.ok().filter(Block::lacks_guard).and_then(|block| self.guard(form, &block));
        let formula =
            Formula { level: self.level, awaited_directly, guard: guard.unwrap_or_default() };
        quote!(#formula #arguments)
    }

    fn guard(&mut self, form: Form, block: &Block) -> Option<TokenStream> {
        let [target] = &block.targets[..] else { return None };
        let on_target = self.clauses.iter().filter_map(|clause| match &clause.content {
            Content::Formula(formula)
                if tokens::target_key(&clause.targets[0]) == tokens::target_key(target) =>
            {
                Some(formula)
            }
            _ => None,
        });
        let mut wanted: Vec<&Atom> = on_target.flat_map(|formula| formula.wanted()).collect();
        wanted.dedup_by_key(|atom| atom.closure.to_token_stream().to_string());
        let [atom] = wanted[..] else { return self.lenient.then(|| quote!(|_| true)) };
        let closure = if form == Form::Async { self.owning(atom) } else { borrowing(atom) };
        // A macro resolves names where it is defined, so the body cannot shadow the arguments.
        let name: Ident = local(&format!("__relyguar_guard{}", self.definitions.len()));
        self.definitions.push(quote!(macro_rules! #name { () => { #closure }; }));
        Some(quote!(#name!()))
    }

    fn owning(&self, Atom { predicate, .. }: &Atom) -> TokenStream {
        let clones = predicate.captures(Part::Step).map(|capture| {
            let (name, origin) = (&capture.name, &capture.origin);
            match tokens::as_ident(origin).is_some_and(|name| self.function.is_exclusive(name)) {
                true => quote!(let #name = ::std::boxed::Box::new(::std::borrow::ToOwned::to_owned(&*#origin));),
                false => quote!(let #name = ::core::clone::Clone::clone(&#origin);),
            }
        });
        let (state, body) = (&predicate.states[0], &predicate.body);
        quote!({ #(#clones)* move |#state| #body })
    }
}

fn borrowing(Atom { closure, predicate, .. }: &Atom) -> TokenStream {
    let (state, body) = (&predicate.states[0], &closure.body);
    quote!(|#state| #body)
}
