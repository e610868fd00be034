//! Finds the names in a clause, minding scopes, and whether each is only borrowed.

use super::Reason;
use super::rewrite::Rewriter;
use crate::tokens::{self, as_ident};
use proc_macro2::{Delimiter, Group, Ident, TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::parse::{ParseStream, Parser};
use syn::spanned::Spanned;
use syn::visit_mut::{self, VisitMut};
use syn::{BinOp, Expr, Pat, Stmt, Token, UnOp};

impl VisitMut for Rewriter<'_> {
    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        let as_place = std::mem::take(&mut self.as_place);
        if let Some(name) = as_ident(expr).cloned() {
            if self.is_undeclared_result(&name) {
                self.errors.at(
                    &name,
                    "to use the result, add it as the closure's last parameter: `|s, result| ..`",
                );
            }
            return self.name(expr, &name, as_place);
        }
        if self.copies_less(expr, as_place) {
            return;
        }
        let is_argument = self.is_captured_field(expr);
        match expr {
            Expr::Call(call) => {
                match as_ident(&call.func).filter(|name| is_special(name) && self.is_free(name)) {
                    Some(word) => {
                        let rewritten = self.special(call, word, as_place);
                        *expr = Expr::Verbatim(self.errors.keep(rewritten).unwrap_or_default());
                    }
                    None => {
                        match as_ident(&call.func).cloned() {
                            Some(name) => self.name(&mut call.func, &name, true),
                            None => self.operand(&mut call.func, false),
                        }
                        call.args.iter_mut().for_each(|argument| self.visit_expr_mut(argument));
                    }
                }
            }
            Expr::Field(_) if is_argument => self.capture_field(expr, as_place),
            Expr::Field(field) if self.at_return() && self.is_root(&field.base) => {
                *expr = Expr::Verbatim(self.copy(false, expr, expr.span(), Reason::Field));
            }
            Expr::Field(field) if !self.at_return() && self.is_state(&field.base) => {
                self.show(expr)
            }
            Expr::Field(field) => self.place(&mut field.base),
            Expr::MethodCall(call) => {
                if let Some(measure) = self.measure(call) {
                    *expr = Expr::Verbatim(measure);
                    return;
                }
                if self.is_length(call) {
                    self.show(&Expr::MethodCall(call.clone()));
                }
                self.receiver(&mut call.receiver, !consumes_receiver(&call.method.to_string()));
                call.args.iter_mut().for_each(|argument| self.visit_expr_mut(argument));
            }
            Expr::Binary(binary) if is_comparison(binary.op) => {
                self.place(&mut binary.left);
                self.place(&mut binary.right);
            }
            Expr::Struct(literal) => {
                literal.fields.iter_mut().for_each(|field| self.visit_field_value_mut(field));
                literal.rest.iter_mut().for_each(|rest| self.operand(rest, false));
            }
            Expr::Index(index) => {
                self.place(&mut index.expr);
                self.visit_expr_mut(&mut index.index);
            }
            Expr::Reference(syn::ExprReference { expr, .. })
            | Expr::RawAddr(syn::ExprRawAddr { expr, .. }) => self.lent(expr),
            Expr::Unsafe(block) => {
                let outer = std::mem::replace(&mut self.is_anchored, true);
                self.visit_block_mut(&mut block.block);
                self.is_anchored = outer;
            }
            Expr::Unary(unary) if matches!(unary.op, UnOp::Deref(_)) => self.place(&mut unary.expr),
            Expr::Paren(syn::ExprParen { expr, .. }) | Expr::Group(syn::ExprGroup { expr, .. }) => {
                self.as_place = as_place;
                self.visit_expr_mut(expr);
            }
            Expr::Closure(closure) => self.scoped(|rewriter| {
                closure.inputs.iter_mut().for_each(|input| rewriter.bind(input));
                rewriter.visit_expr_mut(&mut closure.body);
            }),
            Expr::Let(binding) => {
                self.operand(&mut binding.expr, only_borrows(&binding.pat));
                self.bind(&mut binding.pat);
            }
            Expr::Match(choice) => {
                let only_borrows = choice.arms.iter().all(|arm| only_borrows(&arm.pat));
                self.operand(&mut choice.expr, only_borrows);
                choice.arms.iter_mut().for_each(|arm| self.visit_arm_mut(arm));
            }
            Expr::If(branch) => {
                self.scoped(|rewriter| {
                    rewriter.visit_expr_mut(&mut branch.cond);
                    rewriter.visit_block_mut(&mut branch.then_branch);
                });
                branch
                    .else_branch
                    .iter_mut()
                    .for_each(|(_, otherwise)| self.visit_expr_mut(otherwise));
            }
            Expr::ForLoop(each) => self.scoped(|rewriter| {
                rewriter.visit_expr_mut(&mut each.expr);
                rewriter.bind(&mut each.pat);
                rewriter.visit_block_mut(&mut each.body);
            }),
            Expr::While(_) => self.scoped(|rewriter| visit_mut::visit_expr_mut(rewriter, expr)),
            _ => visit_mut::visit_expr_mut(self, expr),
        }
    }

    fn visit_block_mut(&mut self, block: &mut syn::Block) {
        let outer = self.is_anchored;
        self.is_anchored |=
            block.stmts.iter().any(|each| matches!(each, Stmt::Item(_) | Stmt::Macro(_)));
        self.scoped(|rewriter| visit_mut::visit_block_mut(rewriter, block));
        self.is_anchored = outer;
    }

    fn visit_local_mut(&mut self, statement: &mut syn::Local) {
        if let Some(init) = &mut statement.init {
            self.operand(&mut init.expr, false);
            init.diverge.iter_mut().for_each(|(_, otherwise)| self.visit_expr_mut(otherwise));
        }
        self.bind(&mut statement.pat);
    }

    fn visit_arm_mut(&mut self, arm: &mut syn::Arm) {
        self.scoped(|rewriter| {
            rewriter.bind(&mut arm.pat);
            rewriter.visit_expr_mut(&mut arm.body);
        });
    }

    fn visit_field_value_mut(&mut self, field: &mut syn::FieldValue) {
        self.visit_expr_mut(&mut field.expr);
        if as_ident(&field.expr).is_none() {
            field.colon_token.get_or_insert_default();
        }
    }

    fn visit_macro_mut(&mut self, call: &mut syn::Macro) {
        let input = std::mem::take(&mut call.tokens);
        let known = match call.path.segments.last() {
            Some(name) if name.ident == "matches" => self.matches(&input),
            Some(name) if name.ident == "vec" => self.vec(&input),
            _ => None,
        };
        call.tokens = known.unwrap_or_else(|| self.macro_arguments(input));
    }

    fn visit_item_mut(&mut self, _: &mut syn::Item) {}
}

impl Rewriter<'_> {
    fn matches(&mut self, input: &TokenStream) -> Option<TokenStream> {
        let parser = |input: ParseStream<'_>| {
            let (value, _): (Expr, Token![,]) = (input.parse()?, input.parse()?);
            let pattern = Pat::parse_multi_with_leading_vert(input)?;
            let guard = input.parse::<Option<Token![if]>>()?.map(|_| input.parse::<Expr>());
            input.parse::<Option<Token![,]>>()?;
            Ok((value, pattern, guard.transpose()?))
        };
        let (mut value, mut pattern, mut guard) = parser.parse2(input.clone()).ok()?;
        self.operand(&mut value, only_borrows(&pattern));
        self.scoped(|rewriter| {
            rewriter.bind(&mut pattern);
            guard.iter_mut().for_each(|guard| rewriter.visit_expr_mut(guard));
        });
        let guard = guard.iter();
        Some(quote!(#value, #pattern #(if #guard)*))
    }

    fn vec(&mut self, input: &TokenStream) -> Option<TokenStream> {
        let mut array: Expr = syn::parse2(quote!([#input])).ok()?;
        self.visit_expr_mut(&mut array);
        match array.into_token_stream().into_iter().last()? {
            TokenTree::Group(items) => Some(items.stream()),
            _ => None,
        }
    }

    /// Any other macro's arguments need not be expressions, so look for the few shapes that matter.
    fn macro_arguments(&mut self, input: TokenStream) -> TokenStream {
        let input: Vec<TokenTree> = input.into_iter().collect();
        let is = |at: usize, wanted: char| matches!(input.get(at), Some(TokenTree::Punct(p)) if p.as_char() == wanted);
        let is_call = |at: usize| matches!(input.get(at), Some(TokenTree::Group(g)) if g.delimiter() == Delimiter::Parenthesis);
        let (mut output, mut at) = (TokenStream::new(), 0);
        while let Some(token) = input.get(at) {
            let doubled = |c: char| at >= 2 && is(at - 2, c) && is(at - 1, c);
            let is_member = at >= 1 && ((is(at - 1, '.') && !doubled('.')) || doubled(':'));
            let is_label = is(at + 1, ':') || (is(at + 1, '!') && !is(at + 2, '='));
            let mut length = 1;
            match token {
                TokenTree::Ident(name) if !is_member && !is_label => {
                    if is_special(name) && is_call(at + 1) {
                        length = 2;
                    } else if is(at + 1, '.')
                        && !is(at + 2, '.')
                        && !is_call(at + 3)
                        && !is(at + 3, ':')
                    {
                        length = 3.min(input.len() - at);
                    }
                    let piece: TokenStream = input[at..at + length].iter().cloned().collect();
                    match syn::parse2::<Expr>(piece.clone()) {
                        Ok(mut expr) => {
                            self.as_place = length != 2;
                            self.visit_expr_mut(&mut expr);
                            expr.to_tokens(&mut output);
                        }
                        Err(_) => output.extend(piece),
                    }
                }
                TokenTree::Group(group) => {
                    let mut rewritten =
                        Group::new(group.delimiter(), self.macro_arguments(group.stream()));
                    rewritten.set_span(group.span());
                    output.extend([TokenTree::Group(rewritten)]);
                }
                TokenTree::Literal(literal) => {
                    let text = literal.to_string();
                    for name in
                        self.arguments.iter().filter(|name| tokens::interpolates(&text, name))
                    {
                        self.name(&mut syn::parse_quote!(#name), name, true);
                    }
                    token.to_tokens(&mut output);
                }
                _ => token.to_tokens(&mut output),
            }
            at += length;
        }
        output
    }
}

fn only_borrows(pattern: &Pat) -> bool {
    let mut only = true;
    tokens::for_each_binding(&mut pattern.clone(), |binding| {
        only &= binding.by_ref.is_some() || !tokens::is_variable(&binding.ident);
    });
    only
}

fn is_special(name: &Ident) -> bool {
    name == "old" || name == "new" || name == "unchanged"
}

pub(crate) fn is_comparison(op: BinOp) -> bool {
    matches!(
        op,
        BinOp::Eq(_) | BinOp::Ne(_) | BinOp::Lt(_) | BinOp::Le(_) | BinOp::Gt(_) | BinOp::Ge(_)
    )
}

/// The copy must outlast the clause, for the report. So std's consuming methods get a clone of it.
fn consumes_receiver(method: &str) -> bool {
    let stem = method.split('_').next().unwrap_or(method);
    let stems = [
        "into", "unwrap", "expect", "map", "and", "or", "xor", "ok", "err", "filter", "zip",
        "flatten", "max", "min",
    ];
    stems.contains(&stem) || method.ends_with("_and") || method.ends_with("_or")
}
