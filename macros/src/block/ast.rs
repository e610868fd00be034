//! A block's arguments.

use crate::tokens;
use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, quote};
use syn::parse::{ParseStream, Parser};
use syn::punctuated::Punctuated;
use syn::{Error, Expr, ExprClosure, LitBool, LitInt, Token};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Form {
    With,
    Await,
    Async,
}

impl Form {
    pub(crate) fn named(name: &Ident) -> Option<Self> {
        [Self::With, Self::Await, Self::Async].into_iter().find(|form| name == form.name())
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::With => "with",
            Self::Await => "with_await",
            Self::Async => "with_async",
        }
    }

    fn usage(self) -> String {
        let guard = if self == Self::With { "" } else { "|s| guard, " };
        format!("`{}!(resource, {guard}|s| body)`", self.name())
    }
}

/// What the enclosing function's `#[terminates_if]` tells a block, ahead of its arguments.
#[derive(Default)]
pub(crate) struct Formula {
    /// How fairly to wait, from 0 to 3.
    pub(crate) level: u8,
    /// Whether the operation has nothing else to do while this future is pending.
    pub(crate) awaited_directly: bool,
    /// The guard for a block that has none. Empty if the formula offers none.
    pub(crate) guard: TokenStream,
}

impl ToTokens for Formula {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        let Self { level, awaited_directly, guard } = self;
        tokens.extend(quote!(@(#level #awaited_directly #guard)));
    }
}

impl Formula {
    /// Nested functions with contracts can each leave one. The innermost comes first.
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        let mut innermost = None;
        while input.parse::<Option<Token![@]>>()?.is_some() {
            let content;
            syn::parenthesized!(content in input);
            let level = content.parse::<LitInt>()?.base10_parse()?;
            let awaited_directly = content.parse::<LitBool>()?.value;
            innermost.get_or_insert(Self { level, awaited_directly, guard: content.parse()? });
        }
        Ok(innermost.unwrap_or_default())
    }
}

pub(crate) struct Block {
    pub(super) form: Form,
    pub(super) formula: Formula,
    pub(crate) targets: Vec<Expr>,
    pub(super) guard: Option<ExprClosure>,
    pub(super) body: ExprClosure,
    pub(super) timeout: Option<Expr>,
}

impl Block {
    pub(crate) fn parse(form: Form, input: TokenStream) -> syn::Result<Self> {
        let parser = |input: ParseStream<'_>| {
            Ok((Formula::parse(input)?, Punctuated::<Expr, Token![,]>::parse_terminated(input)?))
        };
        let (formula, arguments) = parser.parse2(input)?;
        let mut arguments: Vec<Expr> = arguments.into_iter().collect();
        let usage = form.usage();
        let timeout =
            match arguments.pop_if(|last| matches!(tokens::ungroup(last), Expr::Assign(_))) {
                Some(option) => Some(timeout(form, &option)?),
                None => None,
            };
        let Some((target, closures)) =
            arguments.split_first().filter(|(target, _)| tokens::as_closure(target).is_none())
        else {
            let message = format!("a block names its resource first: {usage}");
            return Err(arguments.first().map_or_else(
                || Error::new(Span::call_site(), &message),
                |first| Error::new_spanned(first, &message),
            ));
        };
        let closure = |expr: &Expr| {
            let message = format!("expected a closure, whose parameter is the state: {usage}");
            tokens::as_closure(expr).cloned().ok_or_else(|| Error::new_spanned(expr, message))
        };
        let (guard, body) = match closures {
            [] => {
                return Err(Error::new_spanned(target, format!("this block has no body: {usage}")));
            }
            [body] => (None, closure(body)?),
            [guard, _] if form == Form::With => {
                let message =
                    format!("`with!` takes no guard; to wait for one, use {}", Form::Await.usage());
                return Err(Error::new_spanned(guard, message));
            }
            [guard, body] => (Some(closure(guard)?), closure(body)?),
            [_, _, extra, ..] => {
                let message = format!(
                    "unexpected argument: after {usage} only `timeout = duration` may follow"
                );
                return Err(Error::new_spanned(extra, message));
            }
        };
        Ok(Self { form, formula, targets: tokens::members(target)?, guard, body, timeout })
    }

    pub(crate) fn lacks_guard(&self) -> bool {
        self.form != Form::With && self.guard.is_none()
    }
}

fn timeout(form: Form, option: &Expr) -> syn::Result<Expr> {
    match tokens::ungroup(option) {
        Expr::Assign(assign)
            if tokens::as_ident(&assign.left).is_some_and(|name| name == "timeout") =>
        {
            match form {
                Form::With => Err(Error::new_spanned(
                    option,
                    "`with!` waits for no guard, so it has no timeout; use `with_await!`",
                )),
                _ => Ok((*assign.right).clone()),
            }
        }
        _ => Err(Error::new_spanned(
            option,
            "unknown option; a wait takes only `timeout = duration`",
        )),
    }
}
