//! A block's arguments.

use super::form::Form;
use super::options::{OPTIONS, Options};
use crate::callable::Callable;
use crate::tokens;
use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, quote};
use syn::ext::IdentExt;
use syn::parse::{ParseStream, Parser};
use syn::punctuated::Punctuated;
use syn::{Error, Expr, LitBool, LitInt, Token};

/// What the enclosing function's contracts tell a block, ahead of its arguments.
#[derive(Default)]
pub(crate) struct Formula {
    /// How fairly to wait, from 0 to 3.
    pub(crate) level: u8,
    /// Whether the operation has nothing else to do while this future is pending.
    pub(crate) awaited_directly: bool,
    /// The guard for a block that has none. Empty if the formula offers none.
    pub(crate) guard: TokenStream,
    /// In an impl that its trait binds: an expression for the trait's level.
    pub(crate) inherited: Option<TokenStream>,
    /// The arguments in the block that are declared as references, and not as `'static` ones.
    pub(crate) borrowed: Vec<Ident>,
}

impl ToTokens for Formula {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        let Self { level, awaited_directly, guard, borrowed, .. } = self;
        tokens.extend(quote!(@(#level #awaited_directly [#(#borrowed)*] #guard)));
    }
}

impl Formula {
    /// Nested functions with contracts can each leave one. The innermost comes first.
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        let (mut innermost, mut inherited) = (None, None);
        while input.parse::<Option<Token![@]>>()?.is_some() {
            let content;
            if input.peek(syn::token::Bracket) {
                syn::bracketed!(content in input);
                inherited.get_or_insert((content.parse::<LitBool>()?.value, content.parse()?));
                continue;
            }
            syn::parenthesized!(content in input);
            let level = content.parse::<LitInt>()?.base10_parse()?;
            let awaited_directly = content.parse::<LitBool>()?.value;
            let names;
            syn::bracketed!(names in content);
            let borrowed = std::iter::from_fn(|| Ident::parse_any(&names).ok()).collect();
            let guard = content.parse()?;
            innermost.get_or_insert(Self {
                level,
                awaited_directly,
                guard,
                inherited: None,
                borrowed,
            });
        }
        let mut formula: Self = innermost.unwrap_or_default();
        if let Some((awaited_directly, level)) = inherited {
            formula.awaited_directly |= awaited_directly;
            formula.inherited = Some(level);
        }
        Ok(formula)
    }

    /// An expression for `awaited_directly`. Without a formula the innermost operation could be a
    /// caller, of which nothing is known.
    pub(super) fn is_direct(&self) -> TokenStream {
        let (direct, level) = (self.awaited_directly, self.level());
        if self.inherited.is_some() && direct { quote!(#level != 0) } else { quote!(#direct) }
    }

    /// An expression for how fairly to wait.
    pub(super) fn level(&self) -> TokenStream {
        let level = self.level;
        match &self.inherited {
            Some(inherited) => quote!(::core::cmp::Ord::max(#level, #inherited)),
            None => quote!(#level),
        }
    }
}

pub(crate) struct Block {
    pub(super) form: Form,
    pub(super) formula: Formula,
    pub(crate) targets: Vec<Expr>,
    pub(super) guard: Option<Callable>,
    pub(super) body: Callable,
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
        Ok(Self { form, formula, targets, guard, body, options })
    }

    /// Whether it is seen to have a timeout of zero.
    pub(crate) fn only_tries(&self) -> bool {
        let is_zero = |timeout: &Expr| timeout.to_token_stream().to_string().ends_with("ZERO");
        self.options.timeout.as_ref().is_some_and(is_zero)
    }

    pub(crate) fn lacks_guard(&self) -> bool {
        self.form.waits() && self.guard.is_none()
    }
}
