//! A function's clauses.

use super::formula::Formula;
use super::function::Function;
use super::kind::ClauseKind;
use crate::errors::Errors;
use crate::predicate::{About, Predicate};
use crate::tokens;
use proc_macro2::{Ident, Span, TokenStream};
use syn::parse::{ParseStream, Parser};
use syn::{Attribute, Error, Expr, Meta, Path, Token, parse_quote};

/// A contract attribute that has not been parsed yet.
pub(super) struct UnparsedClause {
    kind: ClauseKind,
    /// Where reports say that the clause is.
    span: Span,
    arguments: TokenStream,
    /// The attribute's source text, which has the user's spacing. Empty if it is not available.
    source: String,
}

/// Takes the contract attributes out of `attrs`. Returns their paths too, which must still be
/// resolved: so that a missing import is an error, and a present one counts as used.
pub(super) fn take_clauses(attrs: &mut Vec<Attribute>) -> (Vec<UnparsedClause>, Vec<Path>) {
    let mut clauses = Vec::new();
    let mut paths = Vec::new();
    attrs.retain(|attr| {
        let Some(kind) = ClauseKind::of(attr) else { return true };
        let arguments = match &attr.meta {
            Meta::List(list) => list.tokens.clone(),
            _ => TokenStream::new(),
        };
        let source = attr.bracket_token.span.join().source_text().unwrap_or_default();
        let span = attr.path().segments[0].ident.span();
        clauses.push(UnparsedClause { kind, span, arguments, source });
        // The compiler calls no import unused that a macro wrote. And with this hygiene, the import
        // does not find an argument that has the attribute's name.
        let mut path = attr.path().clone();
        for segment in path.segments.iter_mut().filter(|segment| segment.ident != "$crate") {
            segment.ident.set_span(Span::mixed_site().located_at(segment.ident.span()));
        }
        paths.push(path);
        false
    });
    (clauses, paths)
}

/// One contract attribute.
pub(super) struct Clause {
    pub(super) kind: ClauseKind,
    /// Where reports say that the clause is.
    pub(super) span: Span,
    /// The whole attribute, as written.
    pub(super) text: String,
    pub(super) arguments: TokenStream,
    /// One resource, or the members of a tuple. Empty for a plain `requires`.
    pub(super) targets: Vec<Expr>,
    pub(super) content: Content,
}

impl Clause {
    /// The clause's closure, or those in its formula.
    pub(super) fn predicates(&self) -> Vec<&Predicate> {
        match &self.content {
            Content::Plain(_) => Vec::new(),
            Content::Predicate(predicate) => vec![predicate],
            Content::Formula(formula) => formula.atoms.iter().map(|atom| &atom.predicate).collect(),
        }
    }

    /// Whether the clause reads an argument at the return.
    pub(super) fn reads_arguments_at_return(&self) -> bool {
        matches!(&self.content, Content::Predicate(predicate) if predicate.reads_arguments_at_return)
    }
}

/// What a clause says, after its target.
pub(super) enum Content {
    /// A `requires` on the arguments alone.
    Plain(Expr),
    Predicate(Box<Predicate>),
    Formula(Formula),
}

impl UnparsedClause {
    /// The attribute whose macro is running.
    pub(super) fn being_expanded(kind: ClauseKind, arguments: TokenStream) -> Self {
        let span = Span::call_site();
        Self { kind, span, arguments, source: span.source_text().unwrap_or_default() }
    }

    /// Parses the clause. Returns `None` if it has errors.
    pub(super) fn parse(self, function: &Function, errors: &mut Errors) -> Option<Clause> {
        let parser = |input: ParseStream<'_>| self.content(input, function, errors);
        let parsed = parser.parse2(self.arguments.clone());
        let (targets, content) = errors.keep(parsed)??;
        let Self { kind, span, arguments, source } = self;
        let text = format!("#[{}({})]", kind.name(), tokens::as_written(&arguments, &source));
        Some(Clause { kind, span, text, arguments, targets, content })
    }

    /// Parses the targets and what follows them. `Ok(None)` means that errors have been added.
    fn content(
        &self,
        input: ParseStream<'_>,
        function: &Function,
        errors: &mut Errors,
    ) -> syn::Result<Option<(Vec<Expr>, Content)>> {
        let kind = self.kind;
        let names = &function.argument_names();
        if input.is_empty() {
            return Err(Error::new(
                self.span,
                format!("this clause is empty; write it as {}", kind.example("")),
            ));
        }
        let mut target = None;
        if starts_with_target(input) {
            target = Some(input.parse()?);
            input.parse::<Token![,]>()?;
        }
        if kind == ClauseKind::TerminatesIf {
            let formula = Formula::parse(input, names, errors)?;
            end(input)?;
            return Ok(Some((self.targets(target, names)?, Content::Formula(formula))));
        }
        let expr: Expr = input.parse()?;
        end(input)?;
        let Some(closure) = tokens::as_closure(&expr) else {
            if kind != ClauseKind::Requires || target.is_some() {
                let example = kind.example(if target.is_some() { "resource, " } else { "" });
                return Err(Error::new_spanned(
                    expr,
                    format!("expected a closure, whose parameter is the state: {example}"),
                ));
            }
            // This predicate is only made to find a misplaced `old`.
            let about = About::State("a precondition");
            let valid = Predicate::new(&parse_quote!(|| #expr), about, 0, names, errors);
            return Ok(valid.map(|_| (Vec::new(), Content::Plain(expr))));
        };
        let targets = self.targets(target, names)?;
        let alive_at_return = if kind == ClauseKind::Ensures {
            function.arguments_alive_at_return()
        } else {
            Vec::new()
        };
        let about = match kind {
            ClauseKind::Requires => About::State("a precondition"),
            ClauseKind::Ensures => About::Effect(&alive_at_return),
            _ => About::Step,
        };
        let predicate = Predicate::new(closure, about, targets.len(), names, errors);
        Ok(predicate.map(|predicate| (targets, Content::Predicate(Box::new(predicate)))))
    }

    /// The resources that the clause is about: those of `target`, or else `self`.
    fn targets(&self, target: Option<Expr>, names: &[Ident]) -> syn::Result<Vec<Expr>> {
        let Some(target) = target.or_else(|| {
            let this = tokens::located(names.iter().find(|name| *name == "self")?, &self.arguments);
            Some(parse_quote!(#this))
        }) else {
            let example = self.kind.example(&format!(
                "{}, ",
                names.first().map_or("resource".to_owned(), Ident::to_string)
            ));
            let message = format!(
                "this clause has no target, since the function has no `self`: name the resource first, as in {example}; if there is none, use `debug_assert!`"
            );
            return Err(Error::new_spanned(&self.arguments, message));
        };
        let members = tokens::members(&target)?;
        if members.len() > 1 && !matches!(self.kind, ClauseKind::Guar | ClauseKind::Ensures) {
            let message = format!(
                "only `guar` and `ensures` can target a tuple, since other threads step on one resource at a time: \
                 write one `#[{}]` for each",
                self.kind.name()
            );
            return Err(Error::new_spanned(target, message));
        }
        Ok(members)
    }
}

/// Whether there is a comma, with something after it, ahead of any closure.
fn starts_with_target(input: ParseStream<'_>) -> bool {
    let separator = input
        .cursor()
        .token_stream()
        .into_iter()
        .find(|token| tokens::is_punct(Some(token), ',') || tokens::is_punct(Some(token), '|'));
    let ahead = input.fork();
    tokens::is_punct(separator.as_ref(), ',')
        && ahead.parse::<Expr>().is_ok()
        && ahead.parse::<Token![,]>().is_ok()
        && !ahead.is_empty()
}

/// Parses an optional comma, after which nothing may follow.
fn end(input: ParseStream<'_>) -> syn::Result<()> {
    input.parse::<Option<Token![,]>>()?;
    if input.is_empty() {
        return Ok(());
    }
    Err(input.error(
        "expected the end of the clause: join conditions with `&&`, or repeat the attribute",
    ))
}
