//! A resource and its options.

use crate::attributes;
use crate::callable::Callable;
use crate::errors::Errors;
use crate::predicate::{About, Predicate};
use crate::tokens;
use proc_macro2::{Ident, Span, TokenStream, TokenTree};
use quote::{ToTokens, format_ident};
use syn::ext::IdentExt;
use syn::parse::{ParseStream, Parser};
use syn::{Data, DeriveInput, Expr, Item, Path, Stmt, Token, parse_quote};

/// An item with `#[resource]`.
pub(super) struct Resource {
    pub(super) item: DeriveInput,
    /// The name of the state's type.
    pub(super) state: Ident,
    /// The path of the runtime.
    pub(super) krate: Path,
    pub(super) backend: Backend,
    pub(super) conditions: Vec<Condition>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Backend {
    Lock,
    RwLock,
    Cas,
}

/// An `invariant` or an `initially`.
pub(super) struct Condition {
    pub(super) keyword: Ident,
    pub(super) text: String,
    /// The statements before the condition's closure.
    pub(super) setup: Vec<Stmt>,
    pub(super) predicate: Predicate,
}

impl Resource {
    /// Parses the item and its options. A faulty option is reported and left out, so that the rest of the
    /// program still compiles.
    pub(super) fn parse(
        options: TokenStream,
        item: TokenStream,
        errors: &mut Errors,
    ) -> Option<Self> {
        let mut item: DeriveInput = match errors.keep(syn::parse2(item))? {
            Item::Struct(item) => item.into(),
            Item::Enum(item) => item.into(),
            _ => {
                errors.at_call_site("`#[resource]` goes on a struct or an enum");
                return None;
            }
        };
        attributes::expect_to_allow(&mut item.attrs);
        // Reports read every field, so one that is expected to be dead is not.
        if let Data::Struct(data) = &mut item.data {
            data.fields.iter_mut().for_each(|field| attributes::expect_to_allow(&mut field.attrs));
        }
        let state = format_ident!("{}State", item.ident);
        let mut resource = Self {
            item,
            state,
            krate: parse_quote!(::relyguar),
            backend: Backend::Lock,
            conditions: Vec::new(),
        };
        let source = Span::call_site().source_text().unwrap_or_default();
        let mut seen = Vec::new();
        let parser = |input: ParseStream<'_>| {
            while !input.is_empty() {
                let parsed = resource.option(input, &source, &mut seen, errors);
                if errors.keep(parsed).is_none() {
                    skip_to_next_option(input)?;
                }
            }
            Ok(())
        };
        let parsed = parser.parse2(options);
        errors.keep(parsed);
        Some(resource)
    }

    /// Parses one option and its comma. `seen` are the keywords so far.
    fn option(
        &mut self,
        input: ParseStream<'_>,
        source: &str,
        seen: &mut Vec<Ident>,
        errors: &mut Errors,
    ) -> syn::Result<()> {
        const OPTIONS: &str = "`invariant = |s| ..`, `initially = |s| ..`, `backend = lock`, \
                               `backend = rwlock`, `backend = cas`, `state = Name` or `crate = path`";
        let keyword =
            Ident::parse_any(input).map_err(|_| input.error(format!("expected {OPTIONS}")))?;
        let name = keyword.to_string();
        let fail = |message: String| Err(syn::Error::new(keyword.span(), message));
        if !["invariant", "initially", "backend", "state", "crate"].contains(&&*name) {
            return fail(format!("unknown option `{name}`; expected {OPTIONS}"));
        }
        if input.parse::<Token![=]>().is_err() {
            return fail(format!("expected `=` after `{name}`, as in {OPTIONS}"));
        }
        if name != "invariant" && seen.contains(&keyword) {
            return fail(format!("`{name}` is given twice: keep one"));
        }
        seen.push(keyword.clone());
        match &*name {
            "backend" => match input.parse::<TokenTree>()?.into_token_stream() {
                word if word.to_string() == "lock" => {}
                word if word.to_string() == "cas" => self.backend = Backend::Cas,
                word if word.to_string() == "rwlock" => self.backend = Backend::RwLock,
                word => errors.at(word, "unknown backend; expected `lock`, `rwlock` or `cas`"),
            },
            "state" => match input.parse::<Ident>()? {
                state if state == self.item.ident => {
                    errors.at(state, "this is the handle's name: give the state another")
                }
                state => self.state = state,
            },
            "crate" => self.krate = Path::parse_mod_style(input)?,
            _ => self.conditions.extend(Condition::new(keyword, &input.parse()?, source, errors)),
        }
        if !input.is_empty() {
            input.parse::<Token![,]>()?;
        }
        Ok(())
    }
}

impl Condition {
    fn new(keyword: Ident, expr: &Expr, source: &str, errors: &mut Errors) -> Option<Self> {
        let Some(Callable { setup, closure }) = Callable::new(expr, 1) else {
            let message = format!(
                "expected a closure over the state, or a function's path: `{keyword} = |s| ..`"
            );
            errors.at(expr, message);
            return None;
        };
        let what = if keyword == "invariant" { "an invariant" } else { "an initial condition" };
        let predicate = Predicate::new(&closure, About::State(what), 1, &[], errors)?;
        let text = format!("{keyword} = {}", tokens::as_written(expr, source));
        Some(Self { keyword, text, setup, predicate })
    }
}

/// Skips past the next comma that is followed by `name =`.
fn skip_to_next_option(input: ParseStream<'_>) -> syn::Result<()> {
    while !input.is_empty() {
        let is_comma = input.peek(Token![,]);
        input.parse::<TokenTree>()?;
        if is_comma && input.peek(Ident::peek_any) && input.peek2(Token![=]) {
            break;
        }
    }
    Ok(())
}
