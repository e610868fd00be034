//! Tells the blocks written in a function what its termination conditions ask of them.

use super::ast::{Clause, Content};
use super::borrowed;
use super::capture::Capturer;
use super::formula::Atom;
use super::function::{Function, Passing};
use crate::block::{Block, Form, Hints, InheritedHints};
use crate::errors::Errors;
use crate::fairness::Fairness;
use crate::grouping;
use crate::predicate::{Capture, Phase, Predicate};
use crate::tokens::{self, local};
use proc_macro2::{Delimiter, Group, Ident, TokenStream, TokenTree};
use quote::{ToTokens, quote};

/// Goes through a function's body, and writes [`Hints`] into each block there.
pub(super) struct Injector<'a> {
    function: &'a Function,
    clauses: &'a [Clause],
    fairness: Fairness,
    /// In a `#[contracts]` impl: an expression for the [`Fairness::array_length`] that the trait asks for.
    inherited: Option<TokenStream>,
    /// Whether a clause did not parse. A block that wanted its guard then adds no second error.
    has_errors: bool,
    /// One local macro for each guard that is taken from a formula.
    definitions: Vec<TokenStream>,
    /// The arguments that an async guard has to copy.
    borrowed: Vec<Ident>,
    /// The names in the body so far.
    seen: Vec<Ident>,
}

/// What an `.await` suspends, at some place in the body.
#[derive(Clone, Copy, PartialEq)]
enum Suspends {
    /// The whole operation.
    Operation,
    /// Perhaps only one of several futures: the place is in an `async` block, or in a macro.
    Unknown,
}

/// One call of a block macro in the body.
struct BlockCall {
    form: Form,
    arguments: TokenStream,
    /// Whether the call is followed by an `.await` that suspends the whole operation.
    awaited_directly: bool,
    /// How many of the names seen come before the call.
    names_before: usize,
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
    fn new(function: &'a Function, clauses: &'a [Clause], statements: &TokenStream) -> Self {
        Self {
            function,
            clauses,
            fairness: fairness(clauses),
            inherited: None,
            has_errors: false,
            definitions: Vec::new(),
            borrowed: borrowed::arguments(function, statements),
            seen: Vec::new(),
        }
    }

    /// Tells the blocks in `statements` what the function's own `clauses` ask of them. Returns the
    /// definitions that the blocks need, and the new statements.
    pub(super) fn add_own_hints(
        function: &'a Function,
        clauses: &'a [Clause],
        errors: &Errors,
        statements: TokenStream,
    ) -> (TokenStream, TokenStream) {
        let mut injector = Self::new(function, clauses, &statements);
        injector.has_errors = errors.count() > 0;
        if !injector.has_hints(&injector.borrowed) {
            return (TokenStream::new(), statements);
        }
        let statements = injector.visit(statements, Suspends::Operation);
        (injector.definitions.into_iter().collect(), statements)
    }

    /// Tells the blocks in `statements` to wait at least as fairly as the impl's trait says.
    pub(super) fn add_inherited_hints(
        function: &'a Function,
        array_length: TokenStream,
        statements: TokenStream,
    ) -> TokenStream {
        let mut injector = Self::new(function, &[], &statements);
        injector.inherited = Some(array_length);
        injector.visit(statements, Suspends::Operation)
    }

    /// Whether there is anything to tell a block that uses these `borrowed` arguments.
    fn has_hints(&self, borrowed: &[Ident]) -> bool {
        self.fairness != Fairness::None || self.has_errors || !borrowed.is_empty()
    }

    /// Adds hints to the blocks in `input`. It works on tokens, so that it finds the blocks inside
    /// other macros.
    fn visit(&mut self, input: TokenStream, suspends: Suspends) -> TokenStream {
        let mut tokens: Vec<TokenTree> = input.into_iter().collect();
        let mut in_nested_function = false;
        let mut in_async = false;
        for at in 0..tokens.len() {
            let word = |at: usize| match tokens.get(at) {
                Some(TokenTree::Ident(word)) => Some(word),
                _ => None,
            };
            let is_word = |at: usize, wanted: &str| word(at).is_some_and(|word| word == wanted);
            let is = |at: usize, wanted: char| tokens::is_punct(tokens.get(at), wanted);
            if is(at, ';') {
                in_nested_function = false;
                in_async = false;
            }
            in_nested_function |= is_word(at, "fn") && word(at + 1).is_some();
            in_async |= is_word(at, "async");
            self.seen.extend(word(at).cloned());
            let TokenTree::Group(group) = &tokens[at] else { continue };
            if in_nested_function {
                // A nested function is not part of this one. It ends with its braces.
                in_nested_function = group.delimiter() != Delimiter::Brace;
                continue;
            }
            let names_before = self.seen.len();
            let macro_name = word(at.wrapping_sub(2)).filter(|_| is(at - 1, '!'));
            let here = if in_async { Suspends::Unknown } else { suspends };
            let inside = if macro_name.is_some() { Suspends::Unknown } else { here };
            let mut stream = self.visit(group.stream(), inside);
            if let Some(form) = macro_name.and_then(Form::named) {
                let awaited_directly =
                    here == Suspends::Operation && is(at + 1, '.') && is_word(at + 2, "await");
                let call = BlockCall { form, arguments: stream, awaited_directly, names_before };
                stream = self.with_hints(call);
            }
            let mut rewritten = Group::new(group.delimiter(), stream);
            rewritten.set_span(group.span());
            tokens[at] = rewritten.into();
        }
        tokens.into_iter().collect()
    }

    /// The arguments of one block, with its hints ahead of them.
    fn with_hints(&mut self, call: BlockCall) -> TokenStream {
        let BlockCall { form, ref arguments, awaited_directly, .. } = call;
        let block = Block::parse(form, arguments.clone());
        // This is someone else's macro of the same name, unless it is a `macro_rules!` template.
        if block.is_err() && !arguments.to_string().contains('$') {
            return call.arguments;
        }
        let mut borrowed = self.borrowed.clone();
        borrowed.retain(|name| form == Form::Async && tokens::uses(arguments.clone(), name));
        if let Some(array_length) = self.inherited.clone() {
            let inherited = Some(InheritedHints { awaited_directly, array_length });
            let hints = Hints { borrowed, inherited, ..Hints::default() };
            return quote!(#hints #arguments);
        }
        if !self.has_hints(&borrowed) {
            return call.arguments;
        }
        let block = block.ok().filter(Block::lacks_guard);
        let hints = Hints {
            fairness: self.fairness,
            awaited_directly: awaited_directly && self.fairness != Fairness::None,
            borrowed,
            guard: block.and_then(|block| self.guard(&call, &block)).unwrap_or_default(),
            inherited: None,
        };
        quote!(#hints #arguments)
    }

    /// The guard for a block that has none: the one state predicate that the formulas on its target want.
    fn guard(&mut self, call: &BlockCall, block: &Block) -> Option<TokenStream> {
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
        match wanted[..] {
            [atom] => Some(self.define_guard(call, atom)),
            _ if self.has_errors => Some(quote!(|_| true)),
            _ => None,
        }
    }

    /// Defines a local macro that gives `atom` as a guard, and returns a call of it. A macro resolves
    /// names where it is defined, so the body cannot shadow the arguments that the guard names.
    fn define_guard(&mut self, call: &BlockCall, atom: &Atom) -> TokenStream {
        let Atom { closure: written, predicate } = atom;
        let serial = self.definitions.len();
        let captures = predicate.copying_order(Phase::Step);
        let is_async = call.form == Form::Async;
        let runtime = &local("runtime0");
        let capturer = Capturer { function: self.function, runtime, is_async };
        let helpers = Predicate::helper_traits([predicate]);

        // The formula is about the values at the call. They are only cloned there if it could matter.
        let copies_at_call =
            captures.iter().any(|capture| self.may_have_changed(capture, call.names_before));
        let mut at_call = TokenStream::new();
        let mut copies = Vec::new();
        for (index, capture) in captures.iter().enumerate() {
            let copy = capturer.copy(capture);
            if copies_at_call {
                let kept = local(&format!("kept{serial}_{index}"));
                at_call.extend(quote!(let #kept = { #helpers #copy };));
                copies.push(quote!(::core::clone::Clone::clone(&#kept)));
            } else {
                copies.push(copy);
            }
        }
        let state = &predicate.states[0];
        let closure = if copies_at_call || is_async {
            let names = captures.iter().map(|capture| &capture.name);
            let open = captures.iter().filter_map(|capture| capturer.open(capture));
            let body = grouping::tail(&predicate.body);
            quote!({ #helpers #(let #names = #copies;)* move |#state| { #(#open)* #body } })
        } else {
            let body = grouping::tail(&written.body);
            quote!(|#state| #body)
        };
        let name = local(&format!("__relyguar_guard{serial}"));
        self.definitions.push(quote!(#at_call macro_rules! #name { () => { #closure }; }));
        quote!(#name!())
    }

    /// Whether the body may have changed or moved a captured argument by the time that it has used
    /// this many names.
    fn may_have_changed(&self, capture: &Capture, names_before: usize) -> bool {
        let Some(argument) = capture.argument() else { return false };
        match self.function.passing(argument) {
            Passing::Shared => false,
            Passing::Owned => self.seen[..names_before].contains(argument),
            Passing::Mutable => true,
        }
    }
}
