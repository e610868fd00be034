//! Finds the names in a clause, minding scopes, and whether each is only borrowed.

use super::CopyReason;
use super::matches::MatchesArguments;
use super::rewrite::{Access, Rewriter, Side};
use crate::std_methods;
use crate::tokens::{self, as_ident};
use proc_macro2::{Delimiter, Group, Ident, TokenStream, TokenTree};
use quote::{ToTokens, quote};

use syn::spanned::Spanned;
use syn::visit_mut::{self, VisitMut};
use syn::{BinOp, Expr, Pat, Stmt, UnOp};

impl VisitMut for Rewriter<'_> {
    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        let access = std::mem::take(&mut self.access);
        if let Some(name) = as_ident(expr).cloned() {
            if self.is_undeclared_result(&name) {
                self.errors.at(
                    &name,
                    "to use the result, add it as the closure's last parameter: `|s, result| ..`",
                );
            }
            return self.rewrite_name(expr, &name, access);
        }
        if self.copies_less(expr, access) {
            return;
        }
        let is_argument = self.is_captured_field(expr);
        match expr {
            Expr::Call(call) => {
                match as_ident(&call.func).filter(|name| is_special(name) && self.is_free(name)) {
                    Some(word) => {
                        let rewritten = self.rewrite_special(call, word, access);
                        *expr = Expr::Verbatim(self.errors.keep(rewritten).unwrap_or_default());
                    }
                    None => {
                        match as_ident(&call.func).cloned() {
                            Some(name) => self.rewrite_name(&mut call.func, &name, Access::InPlace),
                            None => self.visit_operand(&mut call.func, Access::ByValue),
                        }
                        call.args.iter_mut().for_each(|argument| self.visit_expr_mut(argument));
                    }
                }
            }
            Expr::Field(_) if is_argument => self.capture_field(expr, access),
            Expr::Field(field) if self.at_return() && self.is_state_name(&field.base) => {
                *expr =
                    Expr::Verbatim(self.copy(Side::After, expr, expr.span(), CopyReason::Field));
            }
            Expr::Field(field) if !self.at_return() && self.is_state(&field.base) => {
                self.show(expr)
            }
            Expr::Field(field) => self.visit_place(&mut field.base),
            Expr::MethodCall(call) => {
                if let Some(measure) = self.capture_measure(call) {
                    *expr = Expr::Verbatim(measure);
                    return;
                }
                if self.is_length(call) {
                    self.show(&Expr::MethodCall(call.clone()));
                }
                // A copy must outlast the clause, for the report. So a consuming method gets a clone.
                let consumes = std_methods::consumes_receiver(&call.method.to_string());
                let access = if consumes { Access::ByValue } else { Access::InPlace };
                self.visit_receiver(&mut call.receiver, access);
                call.args.iter_mut().for_each(|argument| self.visit_expr_mut(argument));
            }
            Expr::Binary(binary) if is_comparison(binary.op) => {
                self.visit_place(&mut binary.left);
                self.visit_place(&mut binary.right);
            }
            Expr::Struct(literal) => {
                literal.fields.iter_mut().for_each(|field| self.visit_field_value_mut(field));
                literal.rest.iter_mut().for_each(|rest| self.visit_operand(rest, Access::ByValue));
            }
            Expr::Index(index) => {
                self.visit_place(&mut index.expr);
                self.visit_expr_mut(&mut index.index);
            }
            Expr::Reference(syn::ExprReference { expr, .. })
            | Expr::RawAddr(syn::ExprRawAddr { expr, .. }) => self.visit_borrowed(expr),
            Expr::Unsafe(block) => {
                let outer = std::mem::replace(&mut self.must_stay_in_place, true);
                self.visit_block_mut(&mut block.block);
                self.must_stay_in_place = outer;
            }
            Expr::Unary(unary) if matches!(unary.op, UnOp::Deref(_)) => {
                self.visit_place(&mut unary.expr)
            }
            Expr::Paren(syn::ExprParen { expr, .. }) | Expr::Group(syn::ExprGroup { expr, .. }) => {
                self.access = access;
                self.visit_expr_mut(expr);
            }
            Expr::Closure(closure) => self.scoped(|rewriter| {
                closure.inputs.iter_mut().for_each(|input| rewriter.bind(input));
                rewriter.visit_expr_mut(&mut closure.body);
            }),
            Expr::Let(binding) => {
                self.visit_operand(&mut binding.expr, access_by([&*binding.pat]));
                self.bind(&mut binding.pat);
            }
            Expr::Match(choice) => {
                let access = access_by(choice.arms.iter().map(|arm| &arm.pat));
                self.visit_operand(&mut choice.expr, access);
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
        let outer = self.must_stay_in_place;
        self.must_stay_in_place |=
            block.stmts.iter().any(|each| matches!(each, Stmt::Item(_) | Stmt::Macro(_)));
        self.scoped(|rewriter| visit_mut::visit_block_mut(rewriter, block));
        self.must_stay_in_place = outer;
    }

    fn visit_local_mut(&mut self, statement: &mut syn::Local) {
        if let Some(init) = &mut statement.init {
            self.visit_operand(&mut init.expr, Access::ByValue);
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
    /// Rewrites the arguments of `matches!`, unless they do not parse.
    fn matches(&mut self, input: &TokenStream) -> Option<TokenStream> {
        let mut arguments: MatchesArguments = syn::parse2(input.clone()).ok()?;
        let MatchesArguments { value, pattern, guard } = &mut arguments;
        self.visit_operand(value, access_by([&*pattern]));
        self.scoped(|rewriter| {
            rewriter.bind(pattern);
            guard.iter_mut().for_each(|guard| rewriter.visit_expr_mut(guard));
        });
        Some(arguments.into_token_stream())
    }

    /// Rewrites the arguments of `vec!`, unless they do not parse.
    fn vec(&mut self, input: &TokenStream) -> Option<TokenStream> {
        let mut array: Expr = syn::parse2(quote!([#input])).ok()?;
        self.visit_expr_mut(&mut array);
        match array.into_token_stream().into_iter().last()? {
            TokenTree::Group(items) => Some(items.stream()),
            _ => None,
        }
    }

    /// Rewrites any other macro's arguments. They need not be expressions, so this only looks for the
    /// shapes that matter: `old(..)` and its siblings, `name.field`, and a name on its own.
    fn macro_arguments(&mut self, input: TokenStream) -> TokenStream {
        let input: Vec<TokenTree> = input.into_iter().collect();
        let is = |at: usize, wanted: char| tokens::is_punct(input.get(at), wanted);
        let is_call = |at: usize| matches!(input.get(at), Some(TokenTree::Group(g)) if g.delimiter() == Delimiter::Parenthesis);
        let mut output = TokenStream::new();
        let mut at = 0;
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
                            self.access =
                                if length == 2 { Access::ByValue } else { Access::InPlace };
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
                        self.rewrite_name(&mut syn::parse_quote!(#name), name, Access::InPlace);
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

/// How matching against these `patterns` uses a value. It moves the value if any binds by value.
fn access_by<'a>(patterns: impl IntoIterator<Item = &'a Pat>) -> Access {
    let mut access = Access::InPlace;
    for pattern in patterns {
        tokens::for_each_binding(&mut pattern.clone(), |binding| {
            if binding.by_ref.is_none() && tokens::is_variable(&binding.ident) {
                access = Access::ByValue;
            }
        });
    }
    access
}

/// Whether `name` is one of the words that only a clause has.
fn is_special(name: &Ident) -> bool {
    name == "old" || name == "new" || name == "unchanged"
}

/// Whether `op` compares its operands, and so only borrows them.
pub(crate) fn is_comparison(op: BinOp) -> bool {
    matches!(
        op,
        BinOp::Eq(_) | BinOp::Ne(_) | BinOp::Lt(_) | BinOp::Le(_) | BinOp::Gt(_) | BinOp::Ge(_)
    )
}
