//! Takes a clause's closure apart: what it copies, what it captures, and what a report can show.

use crate::errors::Errors;
use crate::tokens::{self, as_ident, bindings, local};
use proc_macro2::{Delimiter, Group, Ident, Span, TokenStream, TokenTree};
use quote::{ToTokens, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::visit_mut::{self, VisitMut};
use syn::{BinOp, Expr, ExprCall, ExprClosure, Member, Pat, UnOp};

/// What a closure is about, which decides what it may mention.
#[derive(Clone, Copy)]
pub(crate) enum About {
    /// One state. The text names the clause, as in "`old` has no meaning in ..".
    State(&'static str),
    Step,
    /// A step, and optionally the function's result.
    Effect,
}

/// The part of a clause in which something is mentioned.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Part {
    /// Evaluated during a step.
    Step,
    /// Evaluated at the return, with the result.
    Return,
}

pub(crate) struct Capture {
    /// The argument, or the field of `self`.
    pub(crate) origin: Expr,
    /// What the rewritten clause calls its clone.
    pub(crate) name: Ident,
    pub(crate) part: Part,
}

pub(crate) struct Predicate {
    pub(crate) states: Vec<Pat>,
    /// Only if the clause uses it.
    pub(crate) result: Option<Pat>,
    /// With `old(e)` as `old.0.value`, and so on.
    pub(crate) body: Expr,
    /// Each expression to copy, as written and as rewritten.
    pub(crate) olds: Vec<(Expr, Expr)>,
    pub(crate) news: Vec<(Expr, Expr)>,
    pub(crate) captures: Vec<Capture>,
    /// Parts of the state that can be evaluated again for a report without panicking.
    pub(crate) shown: Vec<Expr>,
}

impl Predicate {
    /// `arguments` includes `self`, if there is one.
    pub(crate) fn new(
        closure: &ExprClosure,
        about: About,
        state_count: usize,
        arguments: &[Ident],
        errors: &mut Errors,
    ) -> Option<Self> {
        let errors_before = errors.count();
        if let Some(asyncness) = &closure.asyncness {
            errors.at(asyncness, "a clause cannot be `async`: remove this");
        }
        let mut states: Vec<Pat> = closure.inputs.iter().cloned().collect();
        states.iter_mut().for_each(|state| _ = tokens::strip_ref(state));
        let has_result = matches!(about, About::Effect) && states.len() == state_count + 1;
        let result = states.pop_if(|_| has_result).filter(|result| {
            bindings(result)
                .iter()
                .any(|name| tokens::mentions(closure.body.to_token_stream(), name))
        });
        if states.len() != state_count {
            errors.at(
                parameter_list(closure),
                wrong_arity(state_count, matches!(about, About::Effect)),
            );
        }
        let mut walk = Walk {
            about,
            roots: states.iter().flat_map(bindings).collect(),
            results: result.iter().flat_map(bindings).collect(),
            arguments,
            locals: Vec::new(),
            copying: None,
            as_place: false,
            errors,
            predicate: Self {
                states,
                result,
                body: Expr::PLACEHOLDER,
                olds: Vec::new(),
                news: Vec::new(),
                captures: Vec::new(),
                shown: Vec::new(),
            },
        };
        let mut body = (*closure.body).clone();
        walk.visit_expr_mut(&mut body);
        (walk.errors.count() == errors_before).then_some(Self { body, ..walk.predicate })
    }

    pub(crate) fn captures(&self, part: Part) -> impl Iterator<Item = &Capture> {
        self.captures.iter().filter(move |capture| capture.part == part)
    }

    /// Statements that add what is worth showing in `part` to the local `values`.
    pub(crate) fn show(&self, part: Part, kit: &Ident, source: &str) -> TokenStream {
        let values = local("values");
        let state = self.shown.iter().map(|expr| (expr, expr.to_token_stream()));
        let captured =
            self.captures(part).map(|capture| (&capture.origin, capture.name.to_token_stream()));
        let statements = state.chain(captured).map(|(written, value)| {
            let label = tokens::as_written(written, source);
            quote!(#kit.probe(&#value).show(#label, #values);)
        });
        quote!(let _ = &#values; #(#statements)*)
    }
}

pub(crate) fn parameter_list(closure: &ExprClosure) -> TokenStream {
    let ExprClosure { inputs_begin, inputs, inputs_end, .. } = closure;
    quote!(#inputs_begin #inputs #inputs_end)
}

pub(crate) fn wrong_arity(states: usize, result: bool) -> String {
    let list = match states {
        1 => "s".to_owned(),
        _ => ('a'..='z').take(states).map(String::from).collect::<Vec<_>>().join(", "),
    };
    let what = if states == 1 { "the state" } else { "one state for each resource" };
    match result {
        true => format!(
            "this closure takes {what}, then optionally the result: `|{list}| ..` or `|{list}, result| ..`"
        ),
        false => format!("this closure takes {what}: `|{list}| ..`"),
    }
}

struct Walk<'a> {
    about: About,
    /// The names through which the state is seen.
    roots: Vec<Ident>,
    results: Vec<Ident>,
    arguments: &'a [Ident],
    /// The names bound inside the clause so far.
    locals: Vec<Ident>,
    /// Inside an expression to copy: how many of the locals are bound outside it.
    copying: Option<usize>,
    /// Whether the next expression is only borrowed.
    as_place: bool,
    errors: &'a mut Errors,
    predicate: Predicate,
}

impl Walk<'_> {
    fn is_free(&self, name: &Ident) -> bool {
        !self.locals.contains(name)
    }

    fn is_root(&self, expr: &Expr) -> bool {
        as_ident(expr).is_some_and(|name| self.is_free(name) && self.roots.contains(name))
    }

    /// Whether `expr` is the state, or a chain of fields of it.
    fn is_state(&self, expr: &Expr) -> bool {
        match expr {
            Expr::Field(field) => self.is_state(&field.base),
            _ => self.is_root(expr),
        }
    }

    /// Whether the state will be gone when the expression being visited is evaluated.
    fn at_return(&self) -> bool {
        self.predicate.result.is_some() && self.copying.is_none()
    }

    fn place(&mut self, expr: &mut Expr) {
        self.as_place = true;
        self.visit_expr_mut(expr);
    }

    fn scoped(&mut self, visit: impl FnOnce(&mut Self)) {
        let outer = self.locals.len();
        visit(self);
        self.locals.truncate(outer);
    }

    fn bind(&mut self, pattern: &mut Pat) {
        self.locals.extend(bindings(pattern));
        if let Pat::Guard(guarded) = pattern {
            self.visit_expr_mut(&mut guarded.guard);
        }
    }

    fn show(&mut self, expr: &Expr) {
        if self.predicate.result.is_none() && self.copying.is_none() {
            let mut known = self.predicate.shown.iter();
            if !known.any(|known| same(known, expr)) {
                self.predicate.shown.push(expr.clone());
            }
        }
    }

    fn capture(&mut self, origin: &Expr, name: Ident) -> Ident {
        let part = if self.at_return() { Part::Return } else { Part::Step };
        if !self.predicate.captures(part).any(|known| same(&known.origin, origin)) {
            self.predicate.captures.push(Capture {
                origin: origin.clone(),
                name: name.clone(),
                part,
            });
        }
        name
    }

    /// `self` cannot be rebound, so its clone and its fields' get other names.
    fn capture_self(&mut self, expr: &mut Expr, suffix: &str) {
        if !self.arguments.iter().any(|argument| argument == "self") {
            self.errors.at(&expr, "there is no `self` here: the state is the closure's parameter");
        }
        let name =
            Ident::new(&format!("self_{suffix}"), Span::mixed_site().located_at(expr.span()));
        *expr = Expr::Verbatim(self.capture(expr, name).into_token_stream());
    }

    fn name(&mut self, expr: &mut Expr, name: &Ident) {
        let bound = self.locals.iter().rposition(|local| local == name);
        if bound.zip(self.copying).is_some_and(|(bound, outside)| bound < outside) {
            let help = "copy the whole and use the name outside, as in `old(s.items)[i]`";
            self.errors.at(name, format!("this is copied before `{name}` exists: {help}"));
        } else if bound.is_some() {
        } else if self.results.contains(name) {
            if self.copying.is_some() {
                self.errors
                    .at(name, "this is copied before the result exists: use the result outside it");
            }
        } else if self.roots.contains(name) {
            self.show(expr);
            if self.at_return() {
                let copy = self.copy(false, expr, expr.span());
                *expr = Expr::Verbatim(quote!((&#copy)));
            }
        } else if name == "self" {
            self.capture_self(expr, "");
        } else if let Some(argument) = self.arguments.iter().find(|argument| *argument == name) {
            let argument = tokens::located(argument, name);
            self.capture(&syn::parse_quote!(#argument), argument);
        }
    }

    /// Arranges for `expr` to be copied before or after the step, and returns the copy's place.
    fn copy(&mut self, before: bool, expr: &Expr, span: Span) -> TokenStream {
        let mut value = if self.is_root(expr) { syn::parse_quote!(*#expr) } else { expr.clone() };
        self.copying = Some(self.locals.len());
        self.place(&mut value);
        self.copying = None;
        let copies = if before { &mut self.predicate.olds } else { &mut self.predicate.news };
        let index = copies.iter().position(|(known, _)| same(known, expr)).unwrap_or_else(|| {
            copies.push((expr.clone(), value));
            copies.len() - 1
        });
        let span = Span::mixed_site().located_at(span);
        let list = Ident::new(if before { "old" } else { "new" }, span);
        let (rest, head) = (syn::Index { index: 1, span }, syn::Index { index: 0, span });
        let rest = std::iter::repeat_n(rest, index);
        quote_spanned!(span=> #list #(.#rest)* .#head.value)
    }

    /// Rewrites `old(e)`, `new(e)` or `unchanged(e)`.
    fn special(
        &mut self,
        call: &ExprCall,
        word: &Ident,
        as_place: bool,
    ) -> syn::Result<TokenStream> {
        let fail = |message: String| Err(syn::Error::new_spanned(call, message));
        if let About::State(what) = self.about {
            return fail(format!(
                "`{word}` has no meaning in {what}, which is about one state; \
                 relate two states in `#[rely]`, `#[guar]` or `#[ensures]`"
            ));
        }
        let (Some(expr), 1) = (call.args.first(), call.args.len()) else {
            return fail(format!("`{word}` takes one expression, as in `{word}(s.count)`"));
        };
        if self.copying.is_some() {
            return fail(format!(
                "`{word}` cannot be used inside `old`, `new` or `unchanged`: move it out"
            ));
        }
        let span = Span::call_site().located_at(call.span());
        let by_value = |copy: TokenStream| match as_place {
            true => copy,
            false => quote_spanned!(span=> ::core::clone::Clone::clone(&#copy)),
        };
        if word == "old" {
            return Ok(by_value(self.copy(true, expr, call.span())));
        }
        let errors_before = self.errors.count();
        let new = if self.at_return() {
            let copy = self.copy(false, expr, call.span());
            if word == "new" { by_value(copy) } else { copy }
        } else {
            let mut now = if self.is_root(expr) { syn::parse_quote!(*#expr) } else { expr.clone() };
            self.place(&mut now);
            let now = quote_spanned!(span=> (#now));
            if word == "new" { by_value(now) } else { now }
        };
        if word == "new" || self.errors.count() > errors_before {
            return Ok(new);
        }
        let old = self.copy(true, expr, call.span());
        Ok(quote_spanned!(span=> (#new == #old)))
    }

    /// A macro's arguments need not be expressions, so look for the few shapes that matter.
    fn macro_arguments(&mut self, input: TokenStream) -> TokenStream {
        let input: Vec<TokenTree> = input.into_iter().collect();
        let is = |at: usize, wanted: char| matches!(input.get(at), Some(TokenTree::Punct(p)) if p.as_char() == wanted);
        let is_call = |at: usize| matches!(input.get(at), Some(TokenTree::Group(g)) if g.delimiter() == Delimiter::Parenthesis);
        let (mut output, mut at) = (TokenStream::new(), 0);
        while let Some(token) = input.get(at) {
            let doubled = |c: char| at >= 2 && is(at - 2, c) && is(at - 1, c);
            let is_member = at >= 1 && ((is(at - 1, '.') && !doubled('.')) || doubled(':'));
            let is_label = is(at + 1, ':') || (is(at + 1, '!') && !is(at + 2, '='));
            let mut length = 1;
            match token {
                TokenTree::Ident(name) if !is_member && !is_label => {
                    if is_special(name) && is_call(at + 1) {
                        length = 2;
                    } else if is(at + 1, '.')
                        && !is(at + 2, '.')
                        && !is_call(at + 3)
                        && !is(at + 3, ':')
                    {
                        length = 3.min(input.len() - at);
                    }
                    let piece: TokenStream = input[at..at + length].iter().cloned().collect();
                    match syn::parse2::<Expr>(piece.clone()) {
                        Ok(mut expr) => {
                            self.place(&mut expr);
                            expr.to_tokens(&mut output);
                        }
                        Err(_) => output.extend(piece),
                    }
                }
                TokenTree::Group(group) => {
                    let mut rewritten =
                        Group::new(group.delimiter(), self.macro_arguments(group.stream()));
                    rewritten.set_span(group.span());
                    output.extend([TokenTree::Group(rewritten)]);
                }
                TokenTree::Literal(literal) => {
                    let text = literal.to_string();
                    for name in
                        self.arguments.iter().filter(|name| tokens::interpolates(&text, name))
                    {
                        self.name(&mut syn::parse_quote!(#name), name);
                    }
                    token.to_tokens(&mut output);
                }
                _ => token.to_tokens(&mut output),
            }
            at += length;
        }
        output
    }
}

impl VisitMut for Walk<'_> {
    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        let as_place = std::mem::take(&mut self.as_place);
        if let Some(name) = as_ident(expr).cloned() {
            return self.name(expr, &name);
        }
        match expr {
            Expr::Call(call) => {
                match as_ident(&call.func).filter(|name| is_special(name) && self.is_free(name)) {
                    Some(word) => {
                        let rewritten = self.special(call, word, as_place);
                        *expr = Expr::Verbatim(self.errors.keep(rewritten).unwrap_or_default());
                    }
                    None => visit_mut::visit_expr_call_mut(self, call),
                }
            }
            Expr::Field(field) if as_ident(&field.base).is_some_and(|base| base == "self") => {
                let suffix = match &field.member {
                    Member::Named(name) => syn::ext::IdentExt::unraw(name).to_string(),
                    Member::Unnamed(index) => index.index.to_string(),
                };
                self.capture_self(expr, &suffix);
            }
            Expr::Field(field) if self.at_return() && self.is_root(&field.base) => {
                *expr = Expr::Verbatim(self.copy(false, expr, expr.span()));
            }
            Expr::Field(field) if !self.at_return() && self.is_state(&field.base) => {
                self.show(expr)
            }
            Expr::Field(field) => self.place(&mut field.base),
            Expr::MethodCall(call) => {
                if call.method == "len" && call.args.is_empty() && self.is_state(&call.receiver) {
                    self.show(&Expr::MethodCall(call.clone()));
                }
                self.as_place = !consumes_receiver(&call.method.to_string());
                self.visit_expr_mut(&mut call.receiver);
                call.args.iter_mut().for_each(|argument| self.visit_expr_mut(argument));
            }
            Expr::Binary(binary) if is_comparison(binary.op) => {
                self.place(&mut binary.left);
                self.place(&mut binary.right);
            }
            Expr::Index(index) => {
                self.place(&mut index.expr);
                self.visit_expr_mut(&mut index.index);
            }
            Expr::Reference(reference) => self.place(&mut reference.expr),
            Expr::Unary(unary) if matches!(unary.op, UnOp::Deref(_)) => self.place(&mut unary.expr),
            Expr::Paren(syn::ExprParen { expr, .. }) | Expr::Group(syn::ExprGroup { expr, .. }) => {
                self.as_place = as_place;
                self.visit_expr_mut(expr);
            }
            Expr::Closure(closure) => self.scoped(|walk| {
                closure.inputs.iter_mut().for_each(|input| walk.bind(input));
                walk.visit_expr_mut(&mut closure.body);
            }),
            Expr::Let(binding) => {
                self.visit_expr_mut(&mut binding.expr);
                self.bind(&mut binding.pat);
            }
            Expr::If(branch) => {
                self.scoped(|walk| {
                    walk.visit_expr_mut(&mut branch.cond);
                    walk.visit_block_mut(&mut branch.then_branch);
                });
                branch
                    .else_branch
                    .iter_mut()
                    .for_each(|(_, otherwise)| self.visit_expr_mut(otherwise));
            }
            Expr::ForLoop(each) => self.scoped(|walk| {
                walk.visit_expr_mut(&mut each.expr);
                walk.bind(&mut each.pat);
                walk.visit_block_mut(&mut each.body);
            }),
            Expr::While(_) => self.scoped(|walk| visit_mut::visit_expr_mut(walk, expr)),
            _ => visit_mut::visit_expr_mut(self, expr),
        }
    }

    fn visit_block_mut(&mut self, block: &mut syn::Block) {
        self.scoped(|walk| visit_mut::visit_block_mut(walk, block));
    }

    fn visit_local_mut(&mut self, statement: &mut syn::Local) {
        statement.init.iter_mut().for_each(|init| self.visit_local_init_mut(init));
        self.bind(&mut statement.pat);
    }

    fn visit_arm_mut(&mut self, arm: &mut syn::Arm) {
        self.scoped(|walk| {
            walk.bind(&mut arm.pat);
            walk.visit_expr_mut(&mut arm.body);
        });
    }

    fn visit_field_value_mut(&mut self, field: &mut syn::FieldValue) {
        self.visit_expr_mut(&mut field.expr);
        if as_ident(&field.expr).is_none() {
            field.colon_token.get_or_insert_default();
        }
    }

    fn visit_macro_mut(&mut self, call: &mut syn::Macro) {
        call.tokens = self.macro_arguments(std::mem::take(&mut call.tokens));
    }

    fn visit_item_mut(&mut self, _: &mut syn::Item) {}
}

fn same(a: &Expr, b: &Expr) -> bool {
    a.to_token_stream().to_string() == b.to_token_stream().to_string()
}

fn is_special(name: &Ident) -> bool {
    name == "old" || name == "new" || name == "unchanged"
}

fn is_comparison(op: BinOp) -> bool {
    matches!(
        op,
        BinOp::Eq(_) | BinOp::Ne(_) | BinOp::Lt(_) | BinOp::Le(_) | BinOp::Gt(_) | BinOp::Ge(_)
    )
}

/// The copy must outlast the clause, for the report. So std's consuming methods get a clone of it.
fn consumes_receiver(method: &str) -> bool {
    let stem = method.split('_').next().unwrap_or(method);
    let stems = [
        "into", "unwrap", "expect", "map", "and", "or", "xor", "ok", "err", "filter", "zip",
        "flatten", "max", "min",
    ];
    stems.contains(&stem) || method.ends_with("_and") || method.ends_with("_or")
}
