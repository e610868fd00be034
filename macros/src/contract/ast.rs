//! A function's clauses.

use super::formula::Formula;
use super::function::Function;
use crate::errors::Errors;
use crate::predicate::{About, Predicate};
use crate::tokens;
use proc_macro2::{Ident, Span, TokenStream, TokenTree};
use syn::parse::{ParseStream, Parser};
use syn::{Attribute, Error, Expr, Meta, Path, Token, parse_quote};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    Requires,
    Rely,
    Guar,
    Ensures,
    TerminatesIf,
}

impl Kind {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Requires => "requires",
            Self::Rely => "rely",
            Self::Guar => "guar",
            Self::Ensures => "ensures",
            Self::TerminatesIf => "terminates_if",
        }
    }

    pub(super) fn of(attr: &Attribute) -> Option<Self> {
        Self::named(&attr.path().segments.last()?.ident)
    }

    pub(super) fn named(name: &Ident) -> Option<Self> {
        let kinds = [Self::Requires, Self::Rely, Self::Guar, Self::Ensures, Self::TerminatesIf];
        kinds.into_iter().find(|kind| name == kind.name())
    }

    fn example(self, target: &str) -> String {
        let clause = if self == Self::TerminatesIf { "eventually(|s| ..)" } else { "|s| .." };
        let with_result = format!(", or `#[ensures({target}|s, result| ..)]`");
        format!(
            "`#[{}({target}{clause})]`{}",
            self.name(),
            if self == Self::Ensures { &with_result } else { "" }
        )
    }
}

/// An attribute that has not been parsed yet.
pub(super) struct Written {
    kind: Kind,
    span: Span,
    arguments: TokenStream,
    source: String,
}

/// Takes the contract attributes off the function, to follow the `first`, which the compiler has
/// taken. Returns their paths too, which must still be resolved: so that a missing import is an
/// error, and a present one is used.
pub(super) fn gather(
    first: Option<(Kind, TokenStream)>,
    attrs: &mut Vec<Attribute>,
) -> (Vec<Written>, Vec<Path>) {
    let span = Span::call_site();
    let source = || span.source_text().unwrap_or_default();
    let first = first.map(|(kind, arguments)| Written { kind, span, arguments, source: source() });
    let mut written = Vec::from_iter(first);
    let mut paths: Vec<Path> = Vec::new();
    attrs.retain(|attr| {
        let Some(kind) = Kind::of(attr) else { return true };
        let arguments = if let Meta::List(list) = &attr.meta {
            list.tokens.clone()
        } else {
            TokenStream::new()
        };
        let source = attr.bracket_token.span.join().source_text().unwrap_or_default();
        let span = attr.path().segments[0].ident.span();
        written.push(Written { kind, span, arguments, source });
        // The compiler calls no import unused that a macro wrote.
        let mut path = attr.path().clone();
        for segment in path.segments.iter_mut().filter(|segment| segment.ident != "$crate") {
            segment.ident.set_span(Span::call_site().located_at(segment.ident.span()));
        }
        paths.push(path);
        false
    });
    (written, paths)
}

pub(super) struct Clause {
    pub(super) kind: Kind,
    pub(super) span: Span,
    /// The whole attribute, as written.
    pub(super) text: String,
    pub(super) arguments: TokenStream,
    /// Empty for a plain `requires`.
    pub(super) targets: Vec<Expr>,
    pub(super) content: Content,
}

impl Clause {
    pub(super) fn predicates(&self) -> Vec<&Predicate> {
        match &self.content {
            Content::Plain(_) => Vec::new(),
            Content::Predicate(predicate) => vec![predicate],
            Content::Formula(formula) => formula.atoms.iter().map(|atom| &atom.predicate).collect(),
        }
    }

    /// Whether it reads an argument at the return.
    pub(super) fn has_finals(&self) -> bool {
        matches!(&self.content, Content::Predicate(predicate) if predicate.has_finals)
    }
}

pub(super) enum Content {
    Plain(Expr),
    Predicate(Box<Predicate>),
    Formula(Formula),
}

impl Written {
    pub(super) fn parse(self, function: &Function, errors: &mut Errors) -> Option<Clause> {
        let parser = |input: ParseStream<'_>| self.content(input, function, errors);
        let parsed = parser.parse2(self.arguments.clone());
        let (targets, content) = errors.keep(parsed)??;
        let Self { kind, span, arguments, source } = self;
        let text = format!("#[{}({})]", kind.name(), tokens::as_written(&arguments, &source));
        Some(Clause { kind, span, text, arguments, targets, content })
    }

    fn content(
        &self,
        input: ParseStream<'_>,
        function: &Function,
        errors: &mut Errors,
    ) -> syn::Result<Option<(Vec<Expr>, Content)>> {
        let (kind, names) = (self.kind, &function.argument_names());
        if input.is_empty() {
            return Err(Error::new(
                self.span,
                format!("this clause is empty; write it as {}", kind.example("")),
            ));
        }
        let target = if starts_with_target(input) {
            Some((input.parse()?, input.parse::<Token![,]>()?).0)
        } else {
            None
        };
        if kind == Kind::TerminatesIf {
            let formula = Formula::parse(input, names, errors)?;
            end(input)?;
            return Ok(Some((self.targets(target, names)?, Content::Formula(formula))));
        }
        let expr: Expr = input.parse()?;
        end(input)?;
        let Some(closure) = tokens::as_closure(&expr) else {
            if kind != Kind::Requires || target.is_some() {
                let example = kind.example(if target.is_some() { "resource, " } else { "" });
                return Err(Error::new_spanned(
                    expr,
                    format!("expected a closure, whose parameter is the state: {example}"),
                ));
            }
            // Only to find a misplaced `old`.
            let about = About::State("a precondition");
            let valid = Predicate::new(&parse_quote!(|| #expr), about, 0, names, errors);
            return Ok(valid.map(|_| (Vec::new(), Content::Plain(expr))));
        };
        let targets = self.targets(target, names)?;
        let lasting = if kind == Kind::Ensures { function.lasting_arguments() } else { Vec::new() };
        let about = match kind {
            Kind::Requires => About::State("a precondition"),
            Kind::Ensures => About::Effect(&lasting),
            _ => About::Step,
        };
        let predicate = Predicate::new(closure, about, targets.len(), names, errors);
        Ok(predicate.map(|predicate| (targets, Content::Predicate(Box::new(predicate)))))
    }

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
        if members.len() > 1 && !matches!(self.kind, Kind::Guar | Kind::Ensures) {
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
    let mut tokens = input.cursor().token_stream().into_iter();
    let is = |token: &TokenTree, wanted: char| matches!(token, TokenTree::Punct(punct) if punct.as_char() == wanted);
    let has_comma =
        tokens.find(|token| is(token, ',') || is(token, '|')).is_some_and(|token| is(&token, ','));
    let ahead = input.fork();
    has_comma
        && ahead.parse::<Expr>().is_ok()
        && ahead.parse::<Token![,]>().is_ok()
        && !ahead.is_empty()
}

fn end(input: ParseStream<'_>) -> syn::Result<()> {
    input.parse::<Option<Token![,]>>()?;
    match input.is_empty() {
        true => Ok(()),
        false => Err(input.error(
            "expected the end of the clause: join conditions with `&&`, or repeat the attribute",
        )),
    }
}
