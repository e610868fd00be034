//! How an async guard uses the variables around it, and so whether it could tell a copy from them.
//!
//! A copy has another address and a shorter lifetime. Neither shows in `s.name == key` or `key.len()`,
//! but `s.accepts(key)` may need both.

use super::valid::EAGER_MACROS;
use crate::predicate::{MatchesArguments, is_comparison};
use crate::std_methods;
use crate::tokens::{self, local};
use proc_macro2::{Ident, TokenStream};
use quote::{ToTokens, quote_spanned};
use syn::parse::{ParseStream, Parser};
use syn::punctuated::Punctuated;
use syn::visit_mut::{self, VisitMut};
use syn::{Expr, ExprClosure, ExprMethodCall, Macro, Pat, PatIdent, Token, UnOp};

/// What a guard does with a variable, or with a field of one.
#[derive(Clone, Default)]
pub(super) enum Usage {
    /// The variable is only looked at. If a field of the state looks, that field's type must be std's.
    Inspected(Option<Box<Expr>>),
    /// The variable's value is passed on.
    #[default]
    Value,
    /// A reference to the variable may be passed on.
    Lent,
}

impl Usage {
    /// The usage of `e`, if this is that of `&e`.
    fn borrowed(self) -> Self {
        if matches!(self, Self::Value) { Self::Lent } else { self }
    }

    /// The usage of `e`, if this is that of `*e` or `e[i]`.
    fn followed(self) -> Self {
        if matches!(self, Self::Value) { Self::Inspected(None) } else { self }
    }

    fn matched_by(pattern: &Pat) -> Self {
        if tokens::mentions(pattern.to_token_stream(), &local("ref")) {
            Self::Lent
        } else {
            Self::Value
        }
    }
}

/// Finds the variables and their fields that a closure names, and replaces those that have copies.
#[derive(Default)]
pub(super) struct Uses {
    pub(super) found: Vec<(Expr, Usage)>,
    /// The names that the closure binds, its parameters first.
    bound: Vec<Ident>,
    states: Vec<Ident>,
    /// Code that is not looked into, such as an unknown macro's arguments.
    opaque: TokenStream,
    copies: Vec<(Ident, Expr)>,
    /// The usage of the next expression to be visited.
    usage: Usage,
}

impl Uses {
    pub(super) fn of(closure: &ExprClosure) -> Self {
        let states: Vec<_> = closure.inputs.iter().flat_map(tokens::bindings).collect();
        let mut uses = Self { bound: states.clone(), states, ..Self::default() };
        uses.visit_expr_mut(&mut closure.body.clone());
        if tokens::has_cfg(&closure.body) {
            closure.body.to_tokens(&mut uses.opaque);
        }
        let Self { found, bound, .. } = &mut uses;
        found.retain(|(place, _)| {
            tokens::chain_root(place)
                .is_some_and(|root| tokens::is_variable(root) && !bound.contains(root))
        });
        uses
    }

    /// Replaces each place in `body` with `*name`.
    pub(super) fn replace(body: &mut Expr, copies: &[(Ident, Expr)]) {
        Self { copies: copies.to_vec(), ..Self::default() }.visit_expr_mut(body);
    }

    /// The uses of `root` and of its fields.
    pub(super) fn under<'a>(&'a self, root: &'a Ident) -> impl Iterator<Item = &'a (Expr, Usage)> {
        self.found.iter().filter(move |(place, _)| tokens::chain_root(place) == Some(root))
    }

    /// Whether `name` may have uses that cannot be replaced.
    pub(super) fn hides(&self, name: &Ident) -> bool {
        tokens::uses(self.opaque.clone(), name)
    }

    fn visit_as(&mut self, expr: &mut Expr, usage: Usage) {
        self.usage = usage;
        self.visit_expr_mut(expr);
    }

    /// The usage of what `by` compares or looks up, if `by` is the state or one of its fields.
    fn inspected_by(&self, by: &Expr) -> Option<Usage> {
        let by = tokens::place(by);
        let root = tokens::chain_root(by).filter(|root| self.states.contains(root))?;
        let is_shadowed = self.bound.iter().filter(|name| *name == root).count() > 1;
        Some(match by {
            Expr::Field(_) if !is_shadowed => Usage::Inspected(Some(Box::new(by.clone()))),
            _ => Usage::Value,
        })
    }

    fn method_call(&mut self, call: &mut ExprMethodCall, usage: Usage) {
        let method = call.method.to_string();
        let of_receiver = if std_methods::only_inspects_receiver(&method) {
            if std_methods::lends_to_closure(&method) {
                Usage::Lent
            } else {
                Usage::Inspected(None)
            }
        } else if std_methods::gives_view(&method) {
            usage.borrowed()
        } else if std_methods::is_arithmetic(&method) {
            Usage::Value
        } else {
            Usage::Lent
        };
        let of_arguments = self
            .inspected_by(&call.receiver)
            .filter(|_| std_methods::only_compares_argument(&method));
        self.visit_as(&mut call.receiver, of_receiver);
        for argument in &mut call.args {
            self.visit_as(argument, of_arguments.clone().unwrap_or_default());
        }
    }

    fn place(&mut self, expr: &mut Expr, usage: Usage) {
        let key = tokens::target_key(expr);
        if self.copies.is_empty() {
            self.found.push((expr.clone(), usage));
        } else if let Some((name, _)) =
            self.copies.iter().find(|(_, place)| tokens::target_key(place) == key)
        {
            let name = tokens::located(name, &*expr);
            *expr = Expr::Verbatim(quote_spanned!(name.span()=> (*#name)));
        } else if let Expr::Field(field) = expr {
            self.place(&mut field.base, usage);
        }
    }

    fn matches(&mut self, input: ParseStream<'_>) -> syn::Result<TokenStream> {
        let mut arguments: MatchesArguments = input.parse()?;
        let MatchesArguments { value, pattern, guard } = &mut arguments;
        self.visit_as(value, Usage::matched_by(pattern));
        self.visit_pat_mut(pattern);
        guard.iter_mut().for_each(|guard| self.visit_expr_mut(guard));
        Ok(arguments.into_token_stream())
    }
}

impl VisitMut for Uses {
    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        let usage = std::mem::take(&mut self.usage);
        if tokens::chain_root(expr).is_some() {
            return self.place(expr, usage);
        }
        match expr {
            Expr::Paren(syn::ExprParen { expr, .. }) | Expr::Group(syn::ExprGroup { expr, .. }) => {
                self.visit_as(expr, usage);
            }
            Expr::Binary(binary) if is_comparison(binary.op) => {
                let [left, right] = [&binary.right, &binary.left]
                    .map(|other| self.inspected_by(other).unwrap_or(Usage::Inspected(None)));
                self.visit_as(&mut binary.left, left);
                self.visit_as(&mut binary.right, right);
            }
            Expr::Call(call) if tokens::as_ident(&call.func).is_some_and(|name| name == "Some") => {
                call.args.iter_mut().for_each(|argument| self.visit_as(argument, usage.clone()));
            }
            Expr::Call(call) => {
                self.visit_as(&mut call.func, Usage::Lent);
                call.args.iter_mut().for_each(|argument| self.visit_expr_mut(argument));
            }
            Expr::MethodCall(call) => self.method_call(call, usage),
            Expr::Reference(reference) => self.visit_as(&mut reference.expr, usage.borrowed()),
            Expr::RawAddr(address) => self.visit_as(&mut address.expr, Usage::Lent),
            Expr::Unary(unary) if matches!(unary.op, UnOp::Deref(_)) => {
                self.visit_as(&mut unary.expr, usage.followed());
            }
            // Only a part of this is captured.
            Expr::Field(field) => self.visit_as(&mut field.base, Usage::Lent),
            Expr::Index(index) => {
                let of_index = self.inspected_by(&index.expr).unwrap_or_default();
                self.visit_as(&mut index.expr, usage.followed());
                self.visit_as(&mut index.index, of_index);
            }
            Expr::Let(binding) => {
                self.visit_as(&mut binding.expr, Usage::matched_by(&binding.pat));
                self.visit_pat_mut(&mut binding.pat);
            }
            Expr::Match(choice) => {
                let mut usages = choice.arms.iter().map(|arm| Usage::matched_by(&arm.pat));
                let lent = usages.find(|usage| matches!(usage, Usage::Lent));
                self.visit_as(&mut choice.expr, lent.unwrap_or_default());
                choice.arms.iter_mut().for_each(|arm| self.visit_arm_mut(arm));
            }
            // These may have to outlive the test, and an unsafe block may read what no other code can.
            Expr::Closure(ExprClosure { capture: Some(_), .. })
            | Expr::Async(_)
            | Expr::Unsafe(_) => {
                expr.to_tokens(&mut self.opaque);
                visit_mut::visit_expr_mut(self, expr);
            }
            _ => visit_mut::visit_expr_mut(self, expr),
        }
    }

    fn visit_local_mut(&mut self, statement: &mut syn::Local) {
        self.visit_pat_mut(&mut statement.pat);
        if let Some(init) = &mut statement.init {
            self.usage = Usage::matched_by(&statement.pat);
            self.visit_local_init_mut(init);
        }
    }

    fn visit_pat_ident_mut(&mut self, binding: &mut PatIdent) {
        self.bound.push(binding.ident.clone());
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
            arguments.ok().filter(|list| EAGER_MACROS.iter().any(is) && is_plain(list)).map(
                |mut list| {
                    for argument in &mut list {
                        // A format string may capture a name.
                        if let Expr::Lit(literal) = argument {
                            literal.to_tokens(&mut self.opaque);
                        }
                        self.visit_expr_mut(argument);
                    }
                    list.into_token_stream()
                },
            )
        };
        match rewritten {
            Some(tokens) => call.tokens = tokens,
            None => self.opaque.extend(call.tokens.clone()),
        }
    }

    fn visit_item_mut(&mut self, item: &mut syn::Item) {
        item.to_tokens(&mut self.opaque);
    }
}
