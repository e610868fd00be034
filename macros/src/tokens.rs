//! Small questions about the user's tokens, and the names that generated code uses.

use proc_macro2::{Ident, Span, TokenStream, TokenTree};
use quote::{ToTokens, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::visit_mut::{self, VisitMut};
use syn::{Attribute, Expr, ExprClosure, Pat, PatIdent, UnOp, parse_quote};

/// A local that the user's code cannot see.
pub(crate) fn local(name: &str) -> Ident {
    Ident::new(name, Span::mixed_site())
}

/// `name`, with its hygiene, such that errors about it point at `place`.
pub(crate) fn located(name: &Ident, place: impl Spanned) -> Ident {
    let mut name = name.clone();
    name.set_span(name.span().located_at(place.span()));
    name
}

/// `method(arguments)`, such that `#[track_caller]` sees `place`: that is what reports name.
pub(crate) fn call_at(place: Span, method: &str, arguments: TokenStream) -> TokenStream {
    let method = Ident::new(method, place);
    quote_spanned!(place=> #method(#arguments))
}

/// A local for each target's backend.
pub(crate) fn target_names(targets: &[Expr]) -> Vec<Ident> {
    let name = |(index, target)| located(&local(&format!("target{index}")), target);
    targets.iter().enumerate().map(name).collect()
}

/// The name of the handle's hidden method, which gives the backend. The name is also the compiler's
/// message for a target that is no resource.
pub(crate) fn accessor(span: Span) -> Ident {
    Ident::new("__target_must_be_a_resource", span)
}

/// The backend of the resource that `target` derefs to.
pub(crate) fn backend_of(target: &Expr) -> TokenStream {
    let span = Span::call_site().located_at(target.span());
    let accessor = accessor(span);
    quote_spanned!(span=> (#target).#accessor())
}

/// Looks through parentheses, and the invisible groups that `macro_rules!` leaves.
pub(crate) fn ungroup(expr: &Expr) -> &Expr {
    match expr {
        Expr::Group(group) => ungroup(&group.expr),
        Expr::Paren(paren) => ungroup(&paren.expr),
        _ => expr,
    }
}

/// The resources that a target names: a tuple's elements, or else itself.
pub(crate) fn members(target: &Expr) -> syn::Result<Vec<Expr>> {
    match ungroup(target) {
        Expr::Tuple(tuple) if tuple.elems.is_empty() => {
            Err(syn::Error::new_spanned(target, "expected a resource, or a tuple of at least one"))
        }
        Expr::Tuple(tuple) => Ok(tuple.elems.iter().cloned().collect()),
        _ => Ok(vec![target.clone()]),
    }
}

/// A target without the `&` and `*` that do not change which resource it is.
pub(crate) fn place(target: &Expr) -> &Expr {
    match ungroup(target) {
        Expr::Reference(reference) => place(&reference.expr),
        Expr::Unary(unary) if matches!(unary.op, UnOp::Deref(_)) => place(&unary.expr),
        other => other,
    }
}

/// A text that is equal for two targets that are written the same.
pub(crate) fn target_key(target: &Expr) -> String {
    squeeze(&place(target).to_token_stream().to_string())
}

/// `text` without its whitespace.
pub(crate) fn squeeze(text: &str) -> String {
    text.split_whitespace().collect()
}

/// The identifier, if that is all that `expr` is.
pub(crate) fn as_ident(expr: &Expr) -> Option<&Ident> {
    match expr {
        Expr::Group(group) => as_ident(&group.expr),
        Expr::Path(path) if path.qself.is_none() => path.path.get_ident(),
        _ => None,
    }
}

/// Whether there is a token, and it is the punctuation `wanted`.
pub(crate) fn is_punct(token: Option<&TokenTree>, wanted: char) -> bool {
    matches!(token, Some(TokenTree::Punct(punct)) if punct.as_char() == wanted)
}

/// Whether a type has a `&` with no lifetime, or a `'_`.
pub(crate) fn has_elided_lifetime(ty: impl ToTokens) -> bool {
    let text = squeeze(&ty.to_token_stream().to_string());
    text.replace("&'", "'").contains('&') || text.contains("'_")
}

/// The closure, if that is what `expr` is.
pub(crate) fn as_closure(expr: &Expr) -> Option<&ExprClosure> {
    match ungroup(expr) {
        Expr::Closure(closure) => Some(closure),
        _ => None,
    }
}

/// Calls `each` on every name that `pattern` binds.
pub(crate) fn for_each_binding(pattern: &mut Pat, each: impl FnMut(&mut PatIdent)) {
    struct Bindings<F>(F);

    impl<F: FnMut(&mut PatIdent)> VisitMut for Bindings<F> {
        fn visit_pat_ident_mut(&mut self, binding: &mut PatIdent) {
            (self.0)(binding);
            visit_mut::visit_pat_ident_mut(self, binding);
        }

        fn visit_expr_mut(&mut self, _: &mut Expr) {}
    }

    Bindings(each).visit_pat_mut(pattern);
}

/// Whether `name` is written as a variable is. In a pattern, `None` and other constants look like bindings.
pub(crate) fn is_variable(name: &Ident) -> bool {
    !name.to_string().starts_with(char::is_uppercase)
}

/// The names that `pattern` binds.
pub(crate) fn bindings(pattern: &Pat) -> Vec<Ident> {
    let mut names = Vec::new();
    for_each_binding(&mut pattern.clone(), |binding| names.push(binding.ident.clone()));
    names
}

/// Removes the `ref` from a closure's parameter, and says whether there was one.
pub(crate) fn strip_ref(parameter: &mut Pat) -> bool {
    match parameter {
        Pat::Type(typed) => strip_ref(&mut typed.pat),
        Pat::Ident(binding) if binding.mutability.is_none() => binding.by_ref.take().is_some(),
        _ => false,
    }
}

/// Whether `name` occurs in `tokens`, or in a format string there.
pub(crate) fn mentions(tokens: TokenStream, name: &Ident) -> bool {
    tokens.into_iter().any(|token| match token {
        TokenTree::Ident(ident) => ident == *name,
        TokenTree::Group(group) => mentions(group.stream(), name),
        TokenTree::Literal(literal) => interpolates(&literal.to_string(), name),
        TokenTree::Punct(_) => false,
    })
}

/// Like [`mentions`], but a field or a method of that name does not count.
pub(crate) fn uses(tokens: TokenStream, name: &Ident) -> bool {
    let mut dots = 0;
    tokens.into_iter().any(|token| {
        let is_member = dots == 1;
        dots = if is_punct(Some(&token), '.') { dots + 1 } else { 0 };
        match token {
            TokenTree::Group(group) => uses(group.stream(), name),
            other => !is_member && mentions(other.into(), name),
        }
    })
}

/// The name at the start of a chain of fields, such as `job` in `job.owner.id`.
pub(crate) fn chain_root(expr: &Expr) -> Option<&Ident> {
    match expr {
        Expr::Field(field) => chain_root(&field.base),
        other => as_ident(other),
    }
}

/// Arguments that lead to a field which may be unaligned: a pointer, for its type, and then its
/// value if it is `Copy`, or else a reference. [`reach_trait`] must be in scope.
pub(crate) fn reach(field: impl ToTokens) -> TokenStream {
    let span = Span::call_site().located_at(field.span());
    quote_spanned!(span=> &raw const #field, #field.__relyguar_reach())
}

/// An expression that clones a field which may be unaligned, or reborrows it if it is a `&mut`.
/// [`reach_trait`] and [`own_traits`] must be in scope.
pub(crate) fn own(field: impl ToTokens) -> TokenStream {
    let span = Span::call_site().located_at(field.span());
    quote_spanned!(span=> (&raw const #field).__relyguar_own(#field.__relyguar_reach()))
}

/// The trait behind [`reach`]. It works since method lookup only borrows a receiver that is not `Copy`.
pub(crate) fn reach_trait() -> TokenStream {
    quote! {
        trait __Reach: ::core::marker::Copy {
            #[inline(always)]
            fn __relyguar_reach(self) -> Self { self }
        }
        impl<T: ::core::marker::Copy> __Reach for T {}
    }
}

/// The traits behind [`own`].
pub(crate) fn own_traits() -> TokenStream {
    quote! {
        trait __Clone<T> {
            fn __relyguar_own(&self, __field: impl ::core::borrow::Borrow<T>) -> T where T: ::core::clone::Clone {
                T::clone(::core::borrow::Borrow::borrow(&__field))
            }
        }
        impl<T> __Clone<T> for *const T {}
        trait __Reborrow<T: ?::core::marker::Sized>: ::core::marker::Sized {
            fn __relyguar_own<'a>(self, __field: &'a &mut T) -> &'a T { __field }
        }
        impl<T: ?::core::marker::Sized> __Reborrow<T> for *const &mut T {}
    }
}

/// Whether part of `expr` may be configured out, and so name things that do not exist.
pub(crate) fn has_cfg(expr: &Expr) -> bool {
    squeeze(&expr.to_token_stream().to_string()).contains("#[cfg")
}

/// Whether a format string would capture `name`.
pub(crate) fn interpolates(literal: &str, name: &Ident) -> bool {
    [format!("{{{name}}}"), format!("{{{name}:")].iter().any(|form| literal.contains(form))
}

/// `items` as the list `(a, (b, ()))`.
pub(crate) fn nest(items: impl DoubleEndedIterator<Item = impl ToTokens>) -> TokenStream {
    items.rev().fold(quote!(()), |rest, item| quote!((#item, #rest)))
}

/// How many items share an inner list. One long list would pass the compiler's recursion limit.
const CHUNK: usize = 16;

/// `items` as a list of lists.
pub(crate) fn nest_in_chunks(items: &[TokenStream]) -> TokenStream {
    nest(items.chunks(CHUNK).map(|chunk| nest(chunk.iter())))
}

/// The fields that lead to an item of [`nest_in_chunks`], as in `.0.1.0`.
pub(crate) fn path_in_chunks(index: usize, span: Span) -> TokenStream {
    let steps = [index / CHUNK, index % CHUNK]
        .into_iter()
        .flat_map(|skipped| std::iter::repeat_n(1, skipped).chain([0]));
    let steps = steps.map(|index| syn::Index { index, span });
    quote::quote_spanned!(span=> #(.#steps)*)
}

/// `tokens` on one line, spaced as they are in `source` if they can be found there.
pub(crate) fn as_written(tokens: impl ToTokens, source: &str) -> String {
    let printed = tokens.to_token_stream().to_string();
    let wanted = squeeze(&printed);
    let offsets = source.char_indices().filter(|(_, c)| !c.is_whitespace());
    let offsets: Vec<usize> = offsets.flat_map(|(at, c)| at..at + c.len_utf8()).collect();
    let found = squeeze(source).find(&wanted).filter(|_| !wanted.is_empty());
    let text =
        found.map_or(&*printed, |at| &source[offsets[at]..offsets[at + wanted.len() - 1] + 1]);
    text.lines().map(str::trim).fold(String::new(), |joined, line| {
        let tight =
            joined.is_empty() || joined.ends_with(['(', '[']) || line.starts_with(['.', ')', ']']);
        joined + if tight { "" } else { " " } + line
    })
}

/// A section of rustdoc that lists `clauses`.
pub(crate) fn doc_section(heading: &str, clauses: &[&str]) -> Vec<Attribute> {
    if clauses.is_empty() {
        return Vec::new();
    }
    let heading = format!("# {heading}");
    let lines =
        ["", &heading, "", "```text"].into_iter().chain(clauses.iter().copied()).chain(["```"]);
    let lines = lines.map(|line| format!(" {line}"));
    lines.map(|line| parse_quote!(#[doc = #line])).collect()
}
