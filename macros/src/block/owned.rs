//! Makes an async guard own what it reads, so that it may name a `&str` or a field of `self`.
//!
//! A guard that is `'static` as written must mean what a `move` closure means. Only a signature
//! says that a reference is not `'static`. Any other is copied only if the guard could not tell:
//! `uses` judges that by the syntax, and the runtime's probes by the types.

use super::uses::{Usage, Uses};
use crate::tokens::{self, local};
use proc_macro2::{Ident, Span, TokenStream};
use quote::{format_ident, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Expr, ExprClosure, Pat, parse_quote};

/// Rewrites the guard of one `with_async!`.
pub(super) struct GuardCopier<'a> {
    /// The targets' backends.
    pub(super) names: &'a [Ident],
    /// The variables that are declared as references, and not as `'static` ones.
    pub(super) borrowed: &'a [Ident],
    /// Whether the rest of the block uses `self`. If not, the guard may be meant to own and drop it.
    pub(super) shares_self: bool,
}

/// The copies that are made whichever version of the guard is chosen.
#[derive(Default)]
struct GuardCopies {
    statements: TokenStream,
    /// What stands for which place.
    replaced: Vec<(Ident, Expr)>,
    /// Borrowed arguments that keep their names, so that macros find them too.
    shadowed: Vec<Ident>,
}

impl GuardCopier<'_> {
    /// An expression for a `move` closure like `closure`. `None` if that needs no copies.
    pub(super) fn closure(&self, closure: &ExprClosure) -> Option<TokenStream> {
        let uses = Uses::of(closure);
        let mut copies = GuardCopies::default();
        self.borrowed.iter().for_each(|name| self.copy_borrowed(name, &uses, &mut copies));
        let runtime = self.runtime();
        let variables = self.variables(&uses);
        if !variables.is_empty() {
            // The guard may be what gives the variables their types.
            let as_written = self.typed(&ExprClosure { capture: None, ..closure.clone() });
            copies.statements.extend(quote!(let _ = #as_written;));
        }
        for variable in &variables {
            let name = copies.stand_in(variable);
            let span = Span::call_site().located_at(variable.span());
            let root = tokens::as_ident(variable)?;
            let inspectors = tokens::nest(self.inspectors(closure, &uses, root).iter());
            copies.statements.extend(quote_spanned! {span=>
                let #name = #variable;
                let #name = #runtime.variable(#inspectors, &#name).plan().take(#name);
            });
        }
        let guard = match self.fields_of_self(&uses) {
            Some(fields) => self.either_version(closure, &uses, &copies, &fields),
            None if copies.statements.is_empty() => return None,
            None => self.version(closure, &copies, &[]),
        };
        let helper = self.typing_helper();
        let statements = &copies.statements;
        Some(quote!({ #helper #statements #guard }))
    }

    fn runtime(&self) -> TokenStream {
        let target = &self.names[0];
        quote!(#target.runtime())
    }

    /// Clones the fields that the guard names, or else all that `root` points to.
    fn copy_borrowed(&self, root: &Ident, uses: &Uses, copies: &mut GuardCopies) {
        let runtime = self.runtime();
        let places = distinct(uses.under(root));
        let whole = places.iter().find(|place| tokens::as_ident(place).is_some()).cloned();
        let hidden = (root != "self" && uses.hides(root)).then(|| parse_quote!(#root));
        if let Some(whole) = whole.or(hidden) {
            let name = match tokens::as_ident(&whole).filter(|name| *name != "self") {
                Some(name) => copies.shadowed.push_mut(name.clone()).clone(),
                None => copies.stand_in(&whole),
            };
            let span = Span::call_site().located_at(whole.span());
            copies
                .statements
                .extend(quote_spanned!(span=> let #name = #runtime.borrowed(&*#whole);));
            return;
        }
        for field in &places {
            let name = copies.stand_in(field);
            let span = Span::call_site().located_at(field.span());
            copies.statements.extend(quote_spanned!(span=> let #name = #runtime.cloned(&#field);));
        }
    }

    /// The other variables that the guard does no more than look at.
    fn variables(&self, uses: &Uses) -> Vec<Expr> {
        let is_inspected = |(place, usage): &(Expr, Usage)| {
            tokens::as_ident(place).is_some() && matches!(usage, Usage::Inspected(_))
        };
        let mut variables = distinct(uses.found.iter());
        variables.retain(|variable| {
            tokens::as_ident(variable).is_some_and(|name| {
                name != "self"
                    && !self.borrowed.contains(name)
                    && !uses.hides(name)
                    && uses.under(name).all(is_inspected)
                    && uses.under(name).all(|(place, _)| has_same_hygiene(place, variable))
            })
        });
        variables
    }

    /// The fields through which the guard reads `self`, if it lends none of them out.
    fn fields_of_self(&self, uses: &Uses) -> Option<Vec<Expr>> {
        let this = &local("self");
        let is_read = |(place, usage): &(Expr, Usage)| {
            tokens::as_ident(place).is_none() && !matches!(usage, Usage::Lent)
        };
        let applies = self.shares_self
            && !self.borrowed.contains(this)
            && !uses.hides(this)
            && uses.under(this).all(is_read);
        Some(distinct(uses.under(this))).filter(|fields| applies && !fields.is_empty())
    }

    /// For each field of the state that looks at `root`: whether std wrote its type.
    fn inspectors(&self, closure: &ExprClosure, uses: &Uses, root: &Ident) -> Vec<TokenStream> {
        let fields = uses.under(root).filter_map(|(_, usage)| match usage {
            Usage::Inspected(field) => field.as_deref(),
            _ => None,
        });
        let probe = |field: &Expr| {
            let binds = |input: &Pat| {
                tokens::bindings(input).iter().any(|name| Some(name) == tokens::chain_root(field))
            };
            let (input, target) =
                closure.inputs.iter().zip(self.names).find(|(input, _)| binds(input))?;
            let others = tokens::bindings(input);
            Some(
                quote!(#target.runtime().field_probe(#target, |#input| { #(let _ = &#others;)* &raw const #field }).is_std()),
            )
        };
        fields.filter_map(probe).collect()
    }

    /// The guard with copies of `fields` if their types allow, and else the guard as written.
    fn either_version(
        &self,
        closure: &ExprClosure,
        uses: &Uses,
        copies: &GuardCopies,
        fields: &[Expr],
    ) -> TokenStream {
        let [gate, choice, outcome] = ["gate", "choice", "outcome"].map(local);
        let enter = quote! {
            let #outcome = ::core::marker::PhantomData;
            #gate.enter(#outcome);
            #gate.settle(#outcome);
        };
        let runtime = self.runtime();
        let mut answers = self.inspectors(closure, uses, &local("self"));
        answers.extend(
            fields.iter().map(|field| quote!(#runtime.type_probe(&raw const #field).is_plain())),
        );
        let named = fields.iter().enumerate().map(|(index, field)| {
            (tokens::located(&local(&format!("field{index}")), field), field.clone())
        });
        let named: Vec<_> = named.collect();
        let clones = named.iter().map(|(name, field)| {
            let reach = tokens::reach(field);
            quote!(let #name = #gate.copy(#reach);)
        });
        let answers = tokens::nest(answers.iter());
        let reach_trait = tokens::reach_trait();
        let copying = self.version(closure, copies, &named);
        let as_written = self.version(closure, copies, &[]);
        quote! {
            let #choice = #runtime.answers(#answers).choose();
            match #choice {
                ::core::result::Result::Ok(#gate) => {
                    #reach_trait
                    #enter
                    #(#clones)*
                    #gate.pass(#copying)
                }
                ::core::result::Result::Err(#gate) => { #enter #gate.pass(#as_written) }
            }
        }
    }

    /// The guard with its `copies`, and with these `fields` replaced too.
    fn version(
        &self,
        closure: &ExprClosure,
        copies: &GuardCopies,
        fields: &[(Ident, Expr)],
    ) -> TokenStream {
        let mut closure = closure.clone();
        let replaced = [&copies.replaced, fields].concat();
        Uses::replace(&mut closure.body, &replaced);
        let names = replaced.iter().map(|(name, _)| name);
        let shadowed = &copies.shadowed;
        let body = crate::grouping::tail(&closure.body);
        *closure.body = Expr::Verbatim(quote!({
            #(let #names = &*#names.view();)*
            #(let #shadowed = *#shadowed.view();)*
            #body
        }));
        self.typed(&closure)
    }

    /// `closure`, with the states as the types of its parameters.
    fn typed(&self, closure: &ExprClosure) -> TokenStream {
        let mut closure = closure.clone();
        let names = self.names;
        crate::grouping::keep_as_closure(&mut closure);
        quote!(__relyguar_typed((#(#names.runtime().state(#names),)*), #closure))
    }

    /// Defines the function that `typed` calls. The runtime cannot have one for each number of targets.
    fn typing_helper(&self) -> TokenStream {
        let states: Vec<_> = (0..self.names.len()).map(|index| format_ident!("S{index}")).collect();
        quote! {
            #[inline(always)]
            fn __relyguar_typed<#(#states,)* T, F: ::core::ops::Fn(#(&#states),*) -> T>(
                _: (#(::core::marker::PhantomData<fn(&#states)>,)*),
                __relyguar_guard: F,
            ) -> F {
                __relyguar_guard
            }
        }
    }
}

impl GuardCopies {
    /// A new name, which the guard will use for `place`.
    fn stand_in(&mut self, place: &Expr) -> Ident {
        let name = tokens::located(&local(&format!("copy{}", self.replaced.len())), place);
        self.replaced.push((name.clone(), place.clone()));
        name
    }
}

fn distinct<'a>(found: impl Iterator<Item = &'a (Expr, Usage)>) -> Vec<Expr> {
    let mut places: Vec<Expr> = Vec::new();
    for (place, _) in found {
        if places.iter().all(|known| tokens::target_key(known) != tokens::target_key(place)) {
            places.push(place.clone());
        }
    }
    places
}

/// Whether two places of one name, which a `macro_rules!` can bring together, are the same variable.
fn has_same_hygiene(a: &Expr, b: &Expr) -> bool {
    let [a, b] = [a, b].map(|place| {
        tokens::chain_root(place).map(|root| root.span().located_at(Span::call_site()))
    });
    // Spans can only be compared as text.
    format!("{a:?}") == format!("{b:?}")
}
