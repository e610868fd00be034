//! What may stand for a closure: a function's path, or a block that ends in a closure.

use crate::tokens::{self, local};
use proc_macro2::Span;
use syn::spanned::Spanned;
use syn::{Expr, ExprClosure, Stmt, parse_quote_spanned};

/// A guard, a body or a condition, brought into the form of a closure.
#[derive(Clone)]
pub(crate) struct Callable {
    /// The statements before the closure, if it ends a block.
    pub(crate) setup: Vec<Stmt>,
    pub(crate) closure: ExprClosure,
}

impl Callable {
    /// Reads `expr` as a closure, if it can stand for one. A path becomes a closure that passes on this
    /// many `states`.
    pub(crate) fn new(expr: &Expr, states: usize) -> Option<Self> {
        let closure = match tokens::ungroup(expr) {
            Expr::Closure(closure) => closure.clone(),
            Expr::Path(path) => {
                let name =
                    |index| if states == 1 { "state".to_owned() } else { format!("state{index}") };
                let names: Vec<_> =
                    (0..states).map(|index| tokens::located(&local(&name(index)), path)).collect();
                let span = Span::call_site().located_at(path.span());
                parse_quote_spanned!(span=> |#(#names),*| #path(#(#names),*))
            }
            Expr::Block(block) if block.label.is_none() => {
                let (Stmt::Expr(last, None), setup) = block.block.stmts.split_last()? else {
                    return None;
                };
                let inner = Self::new(last, states).filter(|_| !matches!(last, Expr::Path(_)))?;
                return Some(Self { setup: [setup, &inner.setup].concat(), ..inner });
            }
            _ => return None,
        };
        Some(Self { setup: Vec::new(), closure })
    }
}
