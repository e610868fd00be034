//! What a function's contracts tell the blocks that are written in it.
//!
//! The contract attributes are expanded first, and write the hints ahead of each block's arguments:
//!
//! | written by | form |
//! |---|---|
//! | the function's own contracts | `@(fairness awaited_directly [borrowed arguments] guard)` |
//! | `#[contracts]` on an impl | the same, and then `@[awaited_directly array_length]` for its trait |

use crate::fairness::Fairness;
use proc_macro2::{Ident, TokenStream};
use quote::{ToTokens, quote};
use syn::ext::IdentExt;
use syn::parse::{Parse, ParseStream};
use syn::{LitBool, Token};

/// What the enclosing function tells one block.
#[derive(Default)]
pub(crate) struct Hints {
    pub(crate) fairness: Fairness,
    /// Whether the function has a formula, and nothing else to do while this future is pending.
    pub(crate) awaited_directly: bool,
    /// The guard for a block that has none. Empty if the formula offers none.
    pub(crate) guard: TokenStream,
    /// The arguments in the block that are declared as references, and not as `'static` ones.
    pub(crate) borrowed: Vec<Ident>,
    /// Present in a `#[contracts]` impl.
    pub(crate) inherited: Option<InheritedHints>,
}

/// What a `#[contracts]` impl tells a block about its trait's formula, which it cannot see.
pub(crate) struct InheritedHints {
    /// Whether the method has nothing else to do while this future is pending.
    pub(crate) awaited_directly: bool,
    /// An expression for the [`Fairness::array_length`] that the trait asks for.
    pub(crate) array_length: TokenStream,
}

impl ToTokens for Hints {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        let Self { fairness, awaited_directly, guard, borrowed, inherited } = self;
        tokens.extend(quote!(@(#fairness #awaited_directly [#(#borrowed)*] #guard)));
        if let Some(InheritedHints { awaited_directly, array_length }) = inherited {
            tokens.extend(quote!(@[#awaited_directly #array_length]));
        }
    }
}

impl Parse for Hints {
    /// Nested functions with contracts can each leave hints. The innermost's come first, and count.
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        let mut own = None;
        let mut inherited = None;
        while input.parse::<Option<Token![@]>>()?.is_some() {
            let content;
            if input.peek(syn::token::Bracket) {
                syn::bracketed!(content in input);
                let awaited_directly = content.parse::<LitBool>()?.value;
                let array_length = content.parse()?;
                inherited.get_or_insert(InheritedHints { awaited_directly, array_length });
            } else {
                syn::parenthesized!(content in input);
                own.get_or_insert(Self::parse_own(&content)?);
            }
        }
        Ok(Self { inherited, ..own.unwrap_or_default() })
    }
}

impl Hints {
    fn parse_own(input: ParseStream<'_>) -> syn::Result<Self> {
        let fairness = input.parse()?;
        let awaited_directly = input.parse::<LitBool>()?.value;
        let names;
        syn::bracketed!(names in input);
        let borrowed = std::iter::from_fn(|| Ident::parse_any(&names).ok()).collect();
        Ok(Self { fairness, awaited_directly, guard: input.parse()?, borrowed, inherited: None })
    }

    /// An expression for whether a pending future blocks its innermost operation. That is only known
    /// of a function with a formula: otherwise the innermost operation could be a caller.
    pub(super) fn blocks_operation(&self) -> TokenStream {
        let own = self.awaited_directly;
        match &self.inherited {
            Some(InheritedHints { awaited_directly: true, array_length }) if !own => {
                let no_formula = Fairness::None.array_length();
                quote!(#array_length != #no_formula)
            }
            _ => quote!(#own),
        }
    }

    /// The argument that tells the backend how fairly to wait.
    pub(super) fn fairness_chooser(&self) -> TokenStream {
        self.fairness.chooser(self.inherited.as_ref().map(|inherited| &inherited.array_length))
    }
}
