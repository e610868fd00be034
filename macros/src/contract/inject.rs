//! Tells the blocks written in a function what its termination conditions ask of them.

use super::ast::{Clause, Content};
use super::borrowed;
use super::capture::Capturer;
use super::formula::Atom;
use super::function::{Function, Passing};
use crate::block::{Block, Form, Hints, InheritedHints};
use crate::fairness::Fairness;
use crate::grouping;
use crate::predicate::{Capture, Part, Predicate};
use crate::tokens::{self, local};
use proc_macro2::{Delimiter, Group, Ident, TokenStream, TokenTree};
use quote::{ToTokens, quote};

pub(super) struct Injector<'a> {
    function: &'a Function,
    clauses: &'a [Clause],
    fairness: Fairness,
    /// In a `#[contracts]` impl: an expression for the [`Fairness::array_length`] that the trait asks for.
    inherited: Option<TokenStream>,
    /// A clause did not parse, so a block that wanted its guard should not add a second error.
    lenient: bool,
    /// One local macro for each guard that is taken from a formula.
    definitions: Vec<TokenStream>,
    /// The arguments that an async guard has to copy.
    borrowed: Vec<Ident>,
    /// The names in the body so far.
    seen: Vec<Ident>,
}

/// How fairly the function's blocks wait. That is the most that any of its formulas asks for.
pub(super) fn fairness(clauses: &[Clause]) -> Fairness {
    let each = clauses.iter().filter_map(|clause| match &clause.content {
        Content::Formula(formula) => Some(formula.fairness()),
        _ => None,
    });
    each.max().unwrap_or_default()
}

impl<'a> Injector<'a> {
    /// Returns the definitions that the blocks in `statements` need, and those informed.
    pub(super) fn inform(
        function: &'a Function,
        clauses: &'a [Clause],
        lenient: bool,
        statements: TokenStream,
    ) -> (TokenStream, TokenStream) {
        let mut injector = Self {
            function,
            clauses,
            fairness: fairness(clauses),
            inherited: None,
            lenient,
            definitions: Vec::new(),
            borrowed: borrowed::arguments(function, &statements),
            seen: Vec::new(),
        };
        if injector.fairness == Fairness::None && !lenient && injector.borrowed.is_empty() {
            return (TokenStream::new(), statements);
        }
        let statements = injector.inform_blocks(statements, true);
        (injector.definitions.into_iter().collect(), statements)
    }

    /// Returns `statements` with their blocks told to wait at least as fairly as the trait says.
    pub(super) fn inherit(
        function: &'a Function,
        array_length: TokenStream,
        statements: TokenStream,
    ) -> TokenStream {
        let mut injector = Self {
            function,
            clauses: &[],
            fairness: Fairness::None,
            inherited: Some(array_length),
            lenient: false,
            definitions: Vec::new(),
            borrowed: borrowed::arguments(function, &statements),
            seen: Vec::new(),
        };
        injector.inform_blocks(statements, true)
    }

    /// Works on tokens, so that it finds the blocks inside other macros. `direct` says that an
    /// `.await` here suspends the whole operation.
    fn inform_blocks(&mut self, input: TokenStream, direct: bool) -> TokenStream {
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
            self.seen.extend(word(at).cloned());
            let earlier = self.seen.len();
            let TokenTree::Group(group) = &tokens[at] else { continue };
            if in_item {
                // A nested function is not part of this one.
                in_item = group.delimiter() != Delimiter::Brace;
                continue;
            }
            let macro_name = word(at.wrapping_sub(2)).filter(|_| is(at - 1, '!'));
            let direct = direct && !in_async;
            let mut stream = self.inform_blocks(group.stream(), direct && macro_name.is_none());
            if let Some(form) = macro_name.and_then(Form::named) {
                let awaited_directly =
                    direct && is(at + 1, '.') && word(at + 2).is_some_and(|word| word == "await");
                stream = self.block(form, awaited_directly, earlier, stream);
            }
            let mut rewritten = Group::new(group.delimiter(), stream);
            rewritten.set_span(group.span());
            tokens[at] = rewritten.into();
        }
        tokens.into_iter().collect()
    }

    /// `earlier` is how many of the names seen come before the block.
    fn block(
        &mut self,
        form: Form,
        awaited_directly: bool,
        earlier: usize,
        arguments: TokenStream,
    ) -> TokenStream {
        let block = Block::parse(form, arguments.clone());
        // Someone else's macro of the same name, unless it is a `macro_rules!` template.
        if block.is_err() && !arguments.to_string().contains('$') {
            return arguments;
        }
        let mut borrowed = self.borrowed.clone();
        borrowed.retain(|name| form == Form::Async && tokens::uses(arguments.clone(), name));
        if let Some(array_length) = self.inherited.clone() {
            let inherited = Some(InheritedHints { awaited_directly, array_length });
            let hints = Hints { borrowed, inherited, ..Hints::default() };
            return quote!(#hints #arguments);
        }
        if self.fairness == Fairness::None && !self.lenient && borrowed.is_empty() {
            return arguments;
        }
        let guard = block
            .ok()
            .filter(Block::lacks_guard)
            .and_then(|block| self.guard(form, earlier, &block));
        let hints = Hints {
            fairness: self.fairness,
            awaited_directly: awaited_directly && self.fairness != Fairness::None,
            borrowed,
            guard: guard.unwrap_or_default(),
            inherited: None,
        };
        quote!(#hints #arguments)
    }

    fn guard(&mut self, form: Form, earlier: usize, block: &Block) -> Option<TokenStream> {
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
        let serial = self.definitions.len();
        let captures = || atom.predicate.copying_order(Part::Step).into_iter();
        let (mut at_call, mut origins) = (TokenStream::new(), Vec::new());
        // The formula is about the values at the call. They are only cloned if it could matter.
        let is_stale = captures().any(|capture| self.may_have_changed(capture, earlier));
        let runtime = &local("runtime0");
        let capturer = Capturer { function: self.function, runtime, is_async: form == Form::Async };
        let reaching = Predicate::reaching([&atom.predicate]);
        for (index, capture) in captures().enumerate() {
            let clone = capturer.copy(capture);
            let kept = local(&format!("kept{serial}_{index}"));
            at_call.extend(is_stale.then(|| quote!(let #kept = { #reaching #clone };)));
            origins.push(if is_stale {
                quote!(::core::clone::Clone::clone(&#kept))
            } else {
                clone
            });
        }
        let closure = if is_stale || form == Form::Async {
            let names = captures().map(|capture| &capture.name);
            let (state, body) = (&atom.predicate.states[0], grouping::tail(&atom.predicate.body));
            let open = captures().filter_map(|capture| capturer.open(capture));
            quote!({ #reaching #(let #names = #origins;)* move |#state| { #(#open)* #body } })
        } else {
            borrowing(atom)
        };
        // A macro resolves names where it is defined, so the body cannot shadow the arguments.
        let name: Ident = local(&format!("__relyguar_guard{serial}"));
        self.definitions.push(quote!(#at_call macro_rules! #name { () => { #closure }; }));
        Some(quote!(#name!()))
    }

    fn may_have_changed(&self, capture: &Capture, earlier: usize) -> bool {
        let Some(argument) = capture.argument() else { return false };
        match self.function.passing(argument) {
            Passing::Shared => false,
            Passing::Owned => self.seen[..earlier].contains(argument),
            Passing::Mutable => true,
        }
    }
}

fn borrowing(Atom { closure, predicate, .. }: &Atom) -> TokenStream {
    let (state, body) = (&predicate.states[0], grouping::tail(&closure.body));
    quote!(|#state| #body)
}
