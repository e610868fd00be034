//! A block's arguments.

use super::form::Form;
use super::options::{OPTIONS, Options};
use crate::tokens;
use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote};
use syn::parse::{ParseStream, Parser};
use syn::punctuated::Punctuated;
use syn::{Error, Expr, ExprClosure, LitBool, LitInt, Token};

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
    pub(super) options: Options,
}

impl Block {
    pub(crate) fn parse(form: Form, input: TokenStream) -> syn::Result<Self> {
        let parser = |input: ParseStream<'_>| {
            Ok((Formula::parse(input)?, Punctuated::<Expr, Token![,]>::parse_terminated(input)?))
        };
        let (formula, arguments) = parser.parse2(input)?;
        let mut arguments: Vec<Expr> = arguments.into_iter().collect();
        let usage = form.usage();
        let is_option = |argument: &Expr| matches!(tokens::ungroup(argument), Expr::Assign(_));
        let first_option = arguments.iter().position(is_option).unwrap_or(arguments.len());
        let options = Options::parse(form, &arguments.split_off(first_option))?;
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
            [guard, _] if !form.waits() => {
                let message = format!(
                    "`{}!` takes no guard; to wait for one, use {}",
                    form.name(),
                    Form::Await.usage()
                );
                return Err(Error::new_spanned(guard, message));
            }
            [guard, body] => (Some(closure(guard)?), closure(body)?),
            [_, _, extra, ..] => {
                let message =
                    format!("unexpected argument: after {usage} only {OPTIONS} may follow");
                return Err(Error::new_spanned(extra, message));
            }
        };
        Ok(Self { form, formula, targets: tokens::members(target)?, guard, body, options })
    }

    pub(crate) fn lacks_guard(&self) -> bool {
        self.form.waits() && self.guard.is_none()
    }
}
