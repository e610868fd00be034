//! Keeps an expression in one piece when it is moved into generated code.

use crate::tokens::{self, is_punct};
use proc_macro2::{Delimiter, Group, Span, TokenStream, TokenTree};
use quote::{ToTokens, quote_spanned};
use syn::spanned::Spanned;
use syn::{Expr, ExprClosure, ReturnType, Stmt};

/// `expr` as the end of a block. There a leading `match` or `if` would otherwise be a statement,
/// and before edition 2024 its temporaries would outlive the block's locals.
pub(crate) fn tail(expr: &Expr) -> TokenStream {
    let span = Span::mixed_site().located_at(expr.span());
    arm(quote_spanned!(span=> (#expr)), span)
}

/// `block` with a scope of its own for its temporaries. It keeps the type that is expected of it.
pub(crate) fn arm(block: impl ToTokens, span: Span) -> TokenStream {
    quote_spanned!(span=> match () { () => #block })
}

/// Disguises a closure that only calls a function.
///
/// Clippy would ask for `|s| f(s)` to be written `f`, which a block does not accept.
pub(crate) fn keep_as_closure(closure: &mut ExprClosure) {
    let mut body = tokens::ungroup(&closure.body);
    while let Expr::Block(block) = body
        && let [Stmt::Expr(only, None)] = &block.block.stmts[..]
    {
        body = only;
    }
    let is_parameter = |expr| tokens::as_ident(expr).is_some();
    let only_forwards = match body {
        Expr::Call(call) => call.args.len() == 1 && is_parameter(&call.args[0]),
        Expr::MethodCall(call) => call.args.is_empty() && is_parameter(&call.receiver),
        _ => false,
    };
    if only_forwards && matches!(closure.output, ReturnType::Default) {
        *closure.body = Expr::Verbatim(tail(&closure.body));
    }
}

/// Turns the invisible groups around `macro_rules!` arguments into parentheses, where that matters.
///
/// The compiler forgets such a group once it has been through a procedural macro, so `2 * $e` would
/// take `1 + 2` apart.
pub(crate) fn make_visible(input: TokenStream) -> TokenStream {
    regroup(&input).unwrap_or(input)
}

/// Does the work of [`make_visible`]. Returns `None` if nothing changes, which
/// keeps the spans of delimiters exact.
fn regroup(input: &TokenStream) -> Option<TokenStream> {
    let mut tokens: Vec<TokenTree> = input.clone().into_iter().collect();
    let mut changed = false;
    for at in 0..tokens.len() {
        let TokenTree::Group(group) = &tokens[at] else { continue };
        let mut delimiter = group.delimiter();
        let mut span = group.span();
        let inner = regroup(&group.stream());
        if delimiter == Delimiter::None && is_at_risk(group, &tokens[..at], &tokens[at + 1..]) {
            delimiter = Delimiter::Parenthesis;
            span = Span::mixed_site().located_at(span);
        } else if inner.is_none() {
            continue;
        }
        let mut rewritten = Group::new(delimiter, inner.unwrap_or_else(|| group.stream()));
        rewritten.set_span(span);
        tokens[at] = rewritten.into();
        changed = true;
    }
    changed.then(|| tokens.into_iter().collect())
}

/// Whether the tokens around an invisible group could take it apart. The group may also be a type, a
/// pattern or a statement, and so is left alone if it can be.
fn is_at_risk(group: &Group, before: &[TokenTree], after: &[TokenTree]) -> bool {
    let separates =
        |token: Option<&TokenTree>| token.is_none() || is_punct(token, ',') || is_punct(token, ';');
    let next = after.first();
    let has_suffix = is_punct(next, '?')
        || (is_punct(next, '.') && !is_punct(after.get(1), '.'))
        || matches!(next, Some(TokenTree::Group(g)) if matches!(g.delimiter(), Delimiter::Parenthesis | Delimiter::Bracket));
    if separates(before.last()) && separates(next) {
        return false;
    }
    match syn::parse2(group.stream()) {
        Ok(Expr::Binary(_) | Expr::Cast(_) | Expr::Range(_)) => true,
        Ok(Expr::Closure(_)) => !separates(next),
        Ok(Expr::Unary(_) | Expr::Reference(_) | Expr::RawAddr(_) | Expr::Lit(_)) => {
            has_suffix && group.stream().into_iter().nth(1).is_some()
        }
        _ => false,
    }
}
