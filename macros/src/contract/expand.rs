//! Puts a function's contracts, one for each target, around its body.
//!
//! `#[guar(|c| c.n >= old(c.n))] fn add(&self) -> u32 { BODY }` becomes, in outline:
//!
//! ```text
//! let runtime = /* a value of no size, whose type comes from `self`'s backend */;
//! runtime.operation(|operation| {
//!     if runtime.is_checked() {
//!         let target = /* `self`'s backend */;
//!         runtime.checked(|| {
//!             let mut builder = operation.contract().on(target).builder();
//!             builder.guar("#[guar(..)]", move |ask| /* see the runtime's `Ask` */);
//!             builder.call("add", false); // it does not wait fairly
//!         });
//!     }
//!     let result = runtime.body(returning, move || { BODY });
//!     operation.returns();
//!     result
//! })
//! ```

use super::ast::{self, Clause, Content, UnparsedClause};
use super::function::{Body, Function};
use super::inject::{self, Injector};
use super::kind::ClauseKind;
use super::target::{self, Contract, ReturnAccess};
use super::{plain, returned, warnings};
use crate::errors::Errors;
use crate::grouping::{self, make_visible};
use crate::tokens::{self, local};
use proc_macro2::{Span, TokenStream};
use quote::quote;
use syn::{Expr, ReturnType, Type, parse_quote};

/// Expands the first contract attribute on `item`, and with it all the others.
pub(crate) fn expand(kind: ClauseKind, arguments: TokenStream, item: TokenStream) -> TokenStream {
    let item = make_visible(item);
    let Ok(function) = syn::parse2::<Function>(item.clone()) else {
        let message = format!(
            "`#[{}]` goes on a function; a resource's own conditions go in `#[resource(invariant = ..)]`",
            kind.name()
        );
        let error = syn::Error::new(Span::call_site(), message).into_compile_error();
        return quote!(#item #error);
    };
    let first = UnparsedClause::being_expanded(kind, make_visible(arguments));
    expand_function(Some(first), function).tokens
}

/// A function with its contracts in force.
pub(super) struct ExpandedFunction {
    pub(super) tokens: TokenStream,
    pub(super) clauses: Vec<Clause>,
}

/// Expands the clauses among `function`'s attributes, after the `first`, which the compiler has
/// taken off already.
pub(super) fn expand_function(
    first: Option<UnparsedClause>,
    mut function: Function,
) -> ExpandedFunction {
    let mut errors = Errors::default();
    let (others, paths) = ast::take_clauses(&mut function.attrs);
    let unparsed: Vec<_> = first.into_iter().chain(others).collect();
    if unparsed.is_empty() || errors.keep(function.accepts_contracts()).is_none() {
        return ExpandedFunction { tokens: quote!(#function #errors), clauses: Vec::new() };
    }
    let mut clauses: Vec<_> =
        unparsed.into_iter().filter_map(|clause| clause.parse(&function, &mut errors)).collect();
    let is_plain = |clause: &Clause| matches!(clause.content, Content::Plain(_));
    if let Some(constness) = function.sig.constness
        && !clauses.iter().all(is_plain)
    {
        clauses.retain(is_plain);
        let message = "a `const fn` cannot run a block, so it can only have `#[requires(expr)]`: \
                       remove `const`, or the clauses about a resource";
        errors.at(constness, message);
    }
    let blocking_waits = warnings::blocking_waits(&function);
    let unreadable = warnings::unreadable_arguments(&function, &clauses);
    // These go inside the body, since only a function may stand where this one does.
    let preamble = quote!(#errors #blocking_waits #unreadable #({ use #paths as _; })*);

    let texts: Vec<&str> = clauses.iter().map(|clause| &*clause.text).collect();
    function.attrs.extend(tokens::doc_section("Contract", &texts));
    if let Some(body) = function.body.take() {
        let statements = checked_body(&mut function, &body, &clauses, &errors);
        function.body = Some(Body { statements: quote!(#preamble #statements), ..body });
    }
    ExpandedFunction { tokens: quote!(#function), clauses }
}

/// The statements that check the `clauses` and run `body`.
fn checked_body(
    function: &mut Function,
    body: &Body,
    clauses: &[Clause],
    errors: &Errors,
) -> TokenStream {
    let contracts = target::group(clauses);
    let targets: Vec<&Expr> = contracts.iter().flat_map(|contract| contract.targets).collect();
    let plain = plain::check(function, clauses, &targets);

    let (definitions, mut statements) =
        Injector::add_own_hints(function, clauses, errors, body.statements.clone());
    // Only the function's own block gives a returned closure its whole signature.
    if !(contracts.is_empty() && function.returns_impl_trait()) {
        let typed = returned::type_closure(&function.sig.output, &statements).unwrap_or(statements);
        // So that the body's temporaries go before the arguments do, and its items still come first.
        statements = grouping::arm(body.braces(typed), Span::mixed_site());
    }
    statements = quote!(#definitions #statements);
    if !contracts.is_empty() {
        statements =
            operation(function, &Body { statements, span: body.span }, clauses, &contracts);
    }
    let runtimes = contracts.iter().map(Contract::declare_runtime);
    quote!(#(#runtimes)* #plain #statements)
}

/// The statements that run `body` as an operation with these `contracts`, of which there is at least one.
fn operation(
    function: &mut Function,
    body: &Body,
    clauses: &[Clause],
    contracts: &[Contract<'_>],
) -> TokenStream {
    let [operation, result, returning, future] =
        ["operation", "result", "returning", "future"].map(local);
    let runtime = &contracts[0].runtime;
    let others = contracts[1..].iter().map(|contract| &contract.runtime);
    let any_runtime = quote!(#runtime #(.or(#others))*);

    let fairness = inject::fairness(clauses);
    let code: Vec<_> =
        contracts.iter().map(|contract| contract.expand(function, fairness)).collect();
    let calls = code.iter().map(|code| &code.at_call);
    let judgements: TokenStream = code.iter().map(|code| code.at_return.clone()).collect();
    let rounds = judge_in_rounds(function, contracts, &any_runtime, &judgements);
    let returns = tokens::call_at(function.sig.ident.span(), "returns", TokenStream::new());
    let finish = quote!(#operation.#returns; #rounds #result);

    // If a clause reads an argument at the return, the body may only borrow the `&mut` arguments.
    let body_borrows = clauses.iter().any(Clause::reads_arguments_at_return);
    let capture = (!body_borrows).then(|| quote!(move));
    let lent = if body_borrows { function.arguments_alive_at_return() } else { Vec::new() };
    let moves = function.move_arguments(&lent, |name| {
        clauses.iter().any(|clause| tokens::mentions(clause.arguments.clone(), name))
    });

    let statements = &body.statements;
    let tell_type = quote!(if false { return #runtime.infer_return_type(&#returning); });
    let run = if function.sig.asyncness.is_some() {
        let block = body.braces(quote!(#tell_type #moves #statements));
        quote! {
            let mut #operation = #any_runtime.async_operation();
            #(#calls)*
            let #result;
            {
                let #future = ::core::pin::pin!(::core::option::Option::Some(async #capture #block));
                #result = #operation.run(#future).await;
            }
            #finish
        }
    } else {
        let block = body.braces(quote!(#moves #statements));
        quote! {
            #any_runtime.operation(|#operation| {
                #(#calls)*
                let #result = #runtime.body(#returning, #capture || #block);
                #finish
            })
        }
    };
    if let ReturnType::Type(_, output) = &function.sig.output
        && let Type::Never(_) = **output
    {
        let allow = parse_quote!(#[allow(unreachable_code, clippy::diverging_sub_expression)]);
        function.attrs.push(allow);
    }
    quote!(let #returning = #runtime.returning(); #tell_type #run)
}

/// The statements that judge what `returns` has left open: the clauses that name the result, and
/// the state at the return. The runtime's `operation/finish.rs` describes the rounds.
fn judge_in_rounds(
    function: &Function,
    contracts: &[Contract<'_>],
    any_runtime: &TokenStream,
    judgements: &TokenStream,
) -> TokenStream {
    let has_rounds = contracts.iter().any(|contract| contract.return_access(function).is_some());
    if !has_rounds && judgements.is_empty() {
        return TokenStream::new();
    }
    let reachable = contracts
        .iter()
        .filter(|contract| contract.return_access(function) == Some(ReturnAccess::Inspect))
        .flat_map(|contract| contract.targets)
        .map(tokens::backend_of);
    let operation = local("operation");
    let arguments = quote!(&[#(#reachable),*]);
    let see = tokens::call_at(function.sig.ident.span(), "see_state_at_return", arguments);
    quote! {
        loop {
            #judgements
            if !#operation.needs_state_at_return() { break; }
            #any_runtime.checked(|| #operation.#see);
        }
    }
}
