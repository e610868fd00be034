//! Makes an async guard own what it reads, so that it may name a `&str` or a field of `self`.
//!
//! Which of them need a copy depends on their types, so the runtime's probes decide.

use super::valid::EAGER;
use crate::tokens::{self, local};
use proc_macro2::{Ident, Span, TokenStream, TokenTree};
use quote::{ToTokens, quote, quote_spanned};
use syn::parse::{ParseStream, Parser};
use syn::punctuated::Punctuated;
use syn::spanned::Spanned;
use syn::visit_mut::{self, VisitMut};
use syn::{BinOp, Expr, ExprClosure, Macro, Pat, PatIdent, Token};

/// An expression for `closure`, which `finish` turns into tokens. `None` if it reads no variable.
/// `borrowed` are variables that are known to be references.
pub(super) fn closure(
    closure: &ExprClosure,
    targets: &[Ident],
    borrowed: &[Ident],
    finish: &dyn Fn(ExprClosure) -> TokenStream,
) -> Option<TokenStream> {
    let mut survey = Places::default();
    survey.visit_expr_closure_mut(&mut closure.clone());
    let (variables, fields) = survey.captured();
    // A field that may not be `Clone` needs a second version of the guard. A joint guard can have
    // only one, so it copies no more than it must.
    let (target, is_joint) = (&targets[0], targets.len() > 1);
    let (cloned, mut doubtful): (Vec<_>, Vec<_>) = fields.into_iter().partition(|field| {
        let is_borrowed = |root: &Ident| borrowed.contains(root) || (is_joint && root == "self");
        survey.operands.contains(&tokens::target_key(field))
            || tokens::chain_root(field).is_some_and(is_borrowed)
    });
    doubtful.retain(|_| !is_joint);
    if variables.is_empty() && cloned.is_empty() && doubtful.is_empty() {
        return None;
    }

    let named = |prefix: &str, places: Vec<Expr>| -> Vec<(Ident, Expr)> {
        let name =
            |index, place: &Expr| tokens::located(&local(&format!("{prefix}{index}")), place);
        places.into_iter().enumerate().map(|(index, place)| (name(index, &place), place)).collect()
    };
    let (variables, cloned) = (named("variable", variables), named("cloned", cloned));
    let (doubtful, certain) = (named("field", doubtful), [&variables[..], &cloned].concat());
    let version = |copies: Vec<(Ident, Expr)>| {
        let (mut closure, mut places) = (closure.clone(), Places { copies, ..Places::default() });
        places.visit_expr_mut(&mut closure.body);
        let (names, body) =
            (places.copies.iter().map(|(name, _)| name), crate::grouping::tail(&closure.body));
        *closure.body = Expr::Verbatim(quote!({ #(let #names = &*#names.view();)* #body }));
        finish(closure)
    };
    let takes = variables.iter().map(|(name, variable)| {
        let span = Span::call_site().located_at(variable.span());
        quote_spanned!(span=> let #name = #variable; let #name = #target.runtime().variable(&#name).plan().take(#name);)
    });
    let clones =
        cloned.iter().map(|(name, field)| quote!(let #name = #target.runtime().own(&#field);));
    let takes: TokenStream = takes.chain(clones).collect();
    let as_written = version(certain.clone());
    if doubtful.is_empty() {
        return Some(quote!({ #takes #as_written }));
    }

    let (gate, cloning) = (local("gate"), version([&certain[..], &doubtful].concat()));
    let (names, places): (Vec<_>, Vec<_>) = doubtful.into_iter().unzip();
    let list = tokens::nest(places.iter().map(|place| quote!(&#place)));
    Some(quote!({
        #takes
        match #target.runtime().fields(#list).choose() {
            #[allow(unreachable_code)]
            ::core::result::Result::Ok(#gate) => {
                let #gate = #gate.enter();
                #(let #names = #gate.copy(&#places);)*
                #gate.guard(#target, #cloning)
            }
            #[allow(unreachable_code)]
            ::core::result::Result::Err(#gate) => #gate.enter().guard(#target, #as_written),
        }
    }))
}

/// Whether `expr` is seen to use an address, which a copy would not share.
fn takes_address(expr: &Expr) -> bool {
    match expr {
        Expr::Call(call) => tokens::mentions(call.func.to_token_stream(), &local("ptr")),
        Expr::MethodCall(call) => call.method == "as_ptr",
        Expr::Cast(cast) => matches!(*cast.ty, syn::Type::Ptr(_)),
        _ => matches!(expr, Expr::RawAddr(_)),
    }
}

/// Finds the variables and their fields that a closure names, and replaces those that have copies.
#[derive(Default)]
struct Places {
    found: Vec<Expr>,
    /// The keys of those that are added, ordered and so on, as only `Clone` types are.
    operands: Vec<String>,
    /// Names to leave alone: those bound inside, those called, those whose address is used, and
    /// those in unknown macros.
    untouched: Vec<Ident>,
    /// The string literals in macros, which may capture a name.
    formats: String,
    copies: Vec<(Ident, Expr)>,
}

impl Places {
    /// The variables that are named on their own, and the fields of the others.
    fn captured(&self) -> (Vec<Expr>, Vec<Expr>) {
        let is_free = |root: &Ident| {
            tokens::is_variable(root)
                && !self.untouched.contains(root)
                && !tokens::interpolates(&self.formats, root)
        };
        let free = self.found.iter().filter(|place| tokens::chain_root(place).is_some_and(is_free));
        let (variables, mut fields): (Vec<_>, Vec<_>) =
            free.cloned().partition(|place| tokens::as_ident(place).is_some());
        fields.retain(|field| {
            variables.iter().all(|whole| tokens::as_ident(whole) != tokens::chain_root(field))
        });
        (variables, fields)
    }

    fn leave(&mut self, tokens: TokenStream) {
        for token in tokens {
            match token {
                TokenTree::Ident(name) => self.untouched.push(name),
                TokenTree::Group(group) => self.leave(group.stream()),
                TokenTree::Literal(literal) => self.formats += &literal.to_string(),
                TokenTree::Punct(_) => {}
            }
        }
    }

    fn matches(&mut self, input: ParseStream<'_>) -> syn::Result<TokenStream> {
        let (mut value, _): (Expr, Token![,]) = (input.parse()?, input.parse()?);
        let mut pattern = Pat::parse_multi_with_leading_vert(input)?;
        let guard = input.parse::<Option<Token![if]>>()?.map(|_| input.parse::<Expr>());
        let mut guard = guard.transpose()?;
        input.parse::<Option<Token![,]>>()?;
        self.visit_pat_mut(&mut pattern);
        [&mut value].into_iter().chain(&mut guard).for_each(|expr| self.visit_expr_mut(expr));
        let guard = guard.iter();
        Ok(quote!(#value, #pattern #(if #guard)*))
    }
}

impl VisitMut for Places {
    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        if let Expr::Call(call) = expr {
            self.untouched.extend(tokens::as_ident(&call.func).cloned());
        }
        if takes_address(expr) {
            self.leave(expr.to_token_stream());
        }
        if let Expr::Binary(binary) = expr
            && !matches!(binary.op, BinOp::Eq(_) | BinOp::Ne(_))
        {
            let sides = [&binary.left, &binary.right].into_iter();
            let places = sides.filter(|side| tokens::chain_root(side).is_some());
            self.operands.extend(places.map(|place| tokens::target_key(place)));
        }
        if tokens::chain_root(expr).is_none() {
            return visit_mut::visit_expr_mut(self, expr);
        }
        let key = tokens::target_key(expr);
        if let Some((name, _)) =
            self.copies.iter().find(|(_, place)| tokens::target_key(place) == key)
        {
            let name = tokens::located(name, &*expr);
            *expr = Expr::Verbatim(quote_spanned!(name.span()=> (*#name)));
        } else if let (Expr::Field(field), false) = (&mut *expr, self.copies.is_empty()) {
            self.visit_expr_mut(&mut field.base);
        } else if self.found.iter().all(|known| tokens::target_key(known) != key) {
            self.found.push(expr.clone());
        }
    }

    fn visit_pat_ident_mut(&mut self, binding: &mut PatIdent) {
        self.untouched.push(binding.ident.clone());
        visit_mut::visit_pat_ident_mut(self, binding);
    }

    fn visit_field_value_mut(&mut self, field: &mut syn::FieldValue) {
        self.visit_expr_mut(&mut field.expr);
        if tokens::as_ident(&field.expr).is_none() {
            field.colon_token.get_or_insert_default();
        }
    }

    fn visit_macro_mut(&mut self, call: &mut Macro) {
        let is = |name: &&str| call.path.segments.last().is_some_and(|last| last.ident == name);
        let rewritten = if is(&"matches") {
            (|input: ParseStream<'_>| self.matches(input)).parse2(call.tokens.clone()).ok()
        } else {
            let arguments = call.parse_body_with(Punctuated::<Expr, Token![,]>::parse_terminated);
            // In `name = value`, the name is no variable.
            let is_plain = |list: &Punctuated<Expr, _>| {
                !list.iter().any(|expr| matches!(expr, Expr::Assign(_)))
            };
            arguments.ok().filter(|list| EAGER.iter().any(is) && is_plain(list)).map(|mut list| {
                self.formats += &call.tokens.to_string();
                list.iter_mut().for_each(|argument| self.visit_expr_mut(argument));
                list.into_token_stream()
            })
        };
        match rewritten {
            Some(tokens) => call.tokens = tokens,
            None => self.leave(call.tokens.clone()),
        }
    }

    fn visit_item_mut(&mut self, item: &mut syn::Item) {
        self.leave(item.to_token_stream());
    }
}
