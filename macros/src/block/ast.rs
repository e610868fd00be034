//! A block's arguments.

use super::form::Form;
use super::hints::Hints;
use super::options::{OPTIONS, Options};
use crate::callable::Callable;
use crate::tokens;
use proc_macro2::{Span, TokenStream};
use quote::ToTokens;
use syn::parse::{ParseStream, Parser};
use syn::punctuated::Punctuated;
use syn::{Error, Expr, Token};

/// One use of a block macro.
pub(crate) struct Block {
    pub(super) form: Form,
    pub(super) hints: Hints,
    pub(crate) targets: Vec<Expr>,
    pub(super) guard: Option<Callable>,
    pub(super) body: Callable,
    pub(super) options: Options,
}

impl Block {
    pub(crate) fn parse(form: Form, input: TokenStream) -> syn::Result<Self> {
        let parser = |input: ParseStream<'_>| {
            Ok((input.parse::<Hints>()?, Punctuated::<Expr, Token![,]>::parse_terminated(input)?))
        };
        let (hints, arguments) = parser.parse2(input)?;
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
        let targets = tokens::members(target)?;
        let closure = |expr: &Expr| {
            let message = format!(
                "expected a closure over the state, a function's path, or a block that ends in a closure: {usage}"
            );
            Callable::new(expr, targets.len()).ok_or_else(|| Error::new_spanned(expr, message))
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
        Ok(Self { form, hints, targets, guard, body, options })
    }

    /// Whether the block is seen to have a timeout of zero.
    pub(crate) fn only_tries(&self) -> bool {
        let is_zero = |timeout: &Expr| timeout.to_token_stream().to_string().ends_with("ZERO");
        self.options.timeout.as_ref().is_some_and(is_zero)
    }

    /// Whether the block waits, and must take its guard from the function's formula.
    pub(crate) fn lacks_guard(&self) -> bool {
        self.form.waits() && self.guard.is_none()
    }
}
