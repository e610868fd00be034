//! An operation: its contracts, one for each target, around its body.

use super::ast::{Clause, Content, Kind};
use super::clause::Expander;
use super::formula::{AtomKind, Term};
use super::function::Function;
use super::inject::{self, Injector};
use super::{plain, returned};
use crate::fairness::Fairness;
use crate::grouping;
use crate::predicate::Predicate;
use crate::tokens::{self, local};
use proc_macro2::{Ident, Span, TokenStream};
use quote::quote;
use syn::Expr;

/// How a postcondition without `old(..)` gets to see the state at the return.
#[derive(Clone, Copy, PartialEq)]
enum ReturnAccess {
    /// The targets are named again after the body.
    Inspect,
    /// The body may move or drop a target, so the contract watches the writes to it.
    Watch,
}

/// The clauses on one target.
struct Contract<'a> {
    targets: &'a [Expr],
    clauses: Vec<&'a Clause>,
    runtime: Ident,
    /// Holds what the clauses that name the result need at the return.
    pending: Ident,
}

pub(super) fn operation(
    mut function: Function,
    clauses: &[Clause],
    preamble: TokenStream,
    has_errors: bool,
) -> TokenStream {
    let texts: Vec<&str> = clauses.iter().map(|clause| &*clause.text).collect();
    function.attrs.extend(tokens::doc_section("Contract", &texts));

    let contracts = by_target(clauses);
    let targets: Vec<&Expr> = contracts.iter().flat_map(|contract| contract.targets).collect();
    let plain = plain::check(&function, clauses, &targets);

    let Some(mut body) = function.body.take() else { return quote!(#function) };
    let (definitions, statements) =
        Injector::inform(&function, clauses, has_errors, std::mem::take(&mut body.statements));
    let statements = match contracts.is_empty() {
        // Only the function's own block gives a returned closure its whole signature.
        true if function.returns_impl_trait() => statements,
        _ => {
            let statements =
                returned::type_closure(&function.sig.output, &statements).unwrap_or(statements);
            // So that its temporaries go before the arguments do, and its items still come first.
            grouping::arm(body.braces(statements), Span::mixed_site())
        }
    };
    let mut statements = quote!(#definitions #statements);
    if let Some(Contract { runtime, .. }) = contracts.first() {
        let [operation, result, returning, future] =
            ["operation", "result", "returning", "future"].map(local);
        let fair = inject::fairness(clauses) != Fairness::None;
        let others = contracts[1..].iter().map(|contract| &contract.runtime);
        let any_runtime = quote!(#runtime #(.or(#others))*);
        let (calls, judgements): (Vec<_>, Vec<_>) = contracts
            .iter()
            .map(|contract| contract.expand(&function, &operation, &result, fair))
            .unzip();
        let has_finals = clauses.iter().any(Clause::has_finals);
        let lent = if has_finals { function.lasting_arguments() } else { Vec::new() };
        let moves = function.move_arguments(&lent, |name| {
            clauses.iter().any(|clause| tokens::mentions(clause.arguments.clone(), name))
        });
        let returns = tokens::call_at(function.sig.ident.span(), "returns", TokenStream::new());
        let rounds = judge_in_rounds(&function, &contracts, &any_runtime, &judgements);
        let finish = quote!(#operation.#returns; #rounds #result);
        let tell_type = quote!(if false { return #runtime.infer_return_type(&#returning); });
        // `#[guar(|c| c.n >= old(c.n))] fn add(&self) -> u32 { BODY }` becomes, in outline:
        //
        //     let runtime = /* a value of no size, whose type comes from `self`'s backend */;
        //     runtime.operation(|operation| {
        //         if runtime.is_checked() {
        //             let target = /* `self`'s backend */;
        //             runtime.checked(|| {
        //                 let mut builder = operation.contract().on(target).builder();
        //                 builder.guar("#[guar(..)]", move |ask| /* see the runtime's `Ask` */);
        //                 builder.call("add");
        //             });
        //         }
        //         let result = runtime.body(returning, move || { BODY });
        //         operation.returns();
        //         result
        //     })
        // The body only borrows the `&mut` arguments if a clause reads one at the return.
        let capture = (!has_finals).then(|| quote!(move));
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
        if matches!(&function.sig.output, syn::ReturnType::Type(_, ty) if matches!(**ty, syn::Type::Never(_)))
        {
            function.attrs.push(
                syn::parse_quote!(#[allow(unreachable_code, clippy::diverging_sub_expression)]),
            );
        }
        statements = quote!(let #returning = #runtime.returning(); #tell_type #run);
    }
    let runtimes = contracts.iter().map(Contract::runtime);
    body.statements = quote!(#preamble #(#runtimes)* #plain #statements);
    function.body = Some(body);
    quote!(#function)
}

/// The statements that judge what `returns` has left open: the clauses that name the result, and
/// the state at the return. The runtime's `operation/finish.rs` describes the rounds.
fn judge_in_rounds(
    function: &Function,
    contracts: &[Contract<'_>],
    any_runtime: &TokenStream,
    judgements: &[TokenStream],
) -> TokenStream {
    let has_rounds = contracts.iter().any(|contract| contract.return_access(function).is_some());
    if !has_rounds && judgements.iter().all(TokenStream::is_empty) {
        return TokenStream::new();
    }
    let reachable = contracts
        .iter()
        .filter(|contract| contract.return_access(function) == Some(ReturnAccess::Inspect))
        .flat_map(|contract| contract.targets)
        .map(tokens::backend_of);
    let operation = local("operation");
    let see = tokens::call_at(
        function.sig.ident.span(),
        "see_state_at_return",
        quote!(&[#(#reachable),*]),
    );
    quote! {
        loop {
            #(#judgements)*
            if !#operation.needs_state_at_return() { break; }
            #any_runtime.checked(|| #operation.#see);
        }
    }
}

/// Appends the `statements` that build `term` in the runtime, and returns the local that then holds it.
/// `closures` are the formula's atoms.
fn build_term(term: &Term, closures: &[TokenStream], statements: &mut Vec<TokenStream>) -> Ident {
    let mut build = |operand| build_term(operand, closures, statements);
    let call = match term {
        Term::True => quote!(constant_true()),
        Term::Quiescent => quote!(quiescent()),
        Term::Atom(kind, index) => {
            let closure = &closures[*index];
            match kind {
                AtomKind::StatePredicate => quote!(state_predicate(#closure)),
                AtomKind::EventuallyEnv => quote!(eventually_env(#closure)),
                AtomKind::AlwaysEnv => quote!(always_env(#closure)),
            }
        }
        Term::Not(operand) => {
            let operand = build(operand);
            quote!(not(#operand))
        }
        Term::Eventually(operand) => {
            let operand = build(operand);
            quote!(eventually(#operand))
        }
        Term::Always(operand) => {
            let operand = build(operand);
            quote!(always(#operand))
        }
        Term::And(left, right) => {
            let operands = [build(left), build(right)];
            quote!(and(#(#operands),*))
        }
        Term::Or(left, right) => {
            let operands = [build(left), build(right)];
            quote!(or(#(#operands),*))
        }
    };
    let builder = local("builder");
    let name = local(&format!("term{}", statements.len()));
    statements.push(quote!(let #name = #builder.#call;));
    name
}

fn by_target(clauses: &[Clause]) -> Vec<Contract<'_>> {
    let key = |targets: &[Expr]| targets.iter().map(tokens::target_key).collect::<Vec<_>>();
    let (mut contracts, mut keys) = (Vec::new(), Vec::new());
    for clause in clauses.iter().filter(|clause| !clause.targets.is_empty()) {
        let key = key(&clause.targets);
        let index = keys.iter().position(|known| *known == key).unwrap_or(keys.len());
        if index == keys.len() {
            let (runtime, pending) =
                (local(&format!("runtime{index}")), local(&format!("pending{index}")));
            contracts.push(Contract {
                targets: &clause.targets,
                clauses: Vec::new(),
                runtime,
                pending,
            });
            keys.push(key);
        }
        contracts[index].clauses.push(clause);
    }
    contracts
}

impl Contract<'_> {
    /// Gets the runtime's type from the target, without evaluating that.
    fn runtime(&self) -> TokenStream {
        let (runtime, backend) = (&self.runtime, tokens::backend_of(&self.targets[0]));
        quote!(let #runtime = if false { #backend.runtime() } else { ::core::default::Default::default() };)
    }

    /// `None` unless the contract has `ensures` clauses, none of which uses `old(..)`.
    fn return_access(&self, function: &Function) -> Option<ReturnAccess> {
        let ensures = self.clauses.iter().filter(|clause| clause.kind == Kind::Ensures);
        let predicates: Vec<_> = ensures.flat_map(|clause| clause.predicates()).collect();
        if predicates.is_empty() || predicates.iter().any(|predicate| !predicate.olds.is_empty()) {
            return None;
        }
        // A call such as `self.next_shard()` may give another resource the second time. A tuple takes
        // that risk, since watching cannot follow a write to only one of its members.
        let is_repeatable =
            |target| self.targets.len() > 1 || tokens::chain_root(tokens::place(target)).is_some();
        let can_inspect = |target| is_repeatable(target) && function.can_name_after_body(target);
        if self.targets.iter().all(can_inspect) {
            Some(ReturnAccess::Inspect)
        } else {
            Some(ReturnAccess::Watch)
        }
    }

    /// The statements for the call, and those for the return.
    fn expand(
        &self,
        function: &Function,
        operation: &Ident,
        result: &Ident,
        fair: bool,
    ) -> (TokenStream, TokenStream) {
        let Self { targets, runtime, pending, .. } = self;
        let builder = local("builder");
        let names = tokens::target_names(targets);
        let (mut additions, mut kept, mut judgements) = (Vec::new(), Vec::new(), Vec::new());
        for clause in &self.clauses {
            let text = &clause.text;
            let method =
                |name: &str, arguments: TokenStream| tokens::call_at(clause.span, name, arguments);
            let expander = |predicate| Expander { function, runtime, text, predicate };
            match &clause.content {
                Content::Predicate(predicate)
                    if clause.kind == Kind::Ensures && predicate.result.is_some() =>
                {
                    let expander = expander(predicate);
                    let closure = expander.during_steps();
                    let (clones, names, arguments) = expander.at_return(result);
                    let (slot, clause_handle) =
                        (local(&format!("kept{}", kept.len())), local("clause_handle"));
                    let add = method("ensures_result", quote!(#text, #closure));
                    let judge = method("judge", quote!(&#clause_handle, #arguments));
                    additions.push(quote!(let #slot = (#builder.#add, #clones);));
                    // The copies are put back, since the clause may be judged in another round.
                    judgements.push(quote! {
                        let #slot = {
                            let (#clause_handle, #names) = #slot;
                            #operation.#judge;
                            (#clause_handle, #names)
                        };
                    });
                    kept.push(slot);
                }
                Content::Predicate(predicate) => {
                    let closure = expander(predicate).during_steps();
                    let add = method(clause.kind.name(), quote!(#text, #closure));
                    additions.push(quote!(#builder.#add;));
                }
                Content::Formula(formula) => {
                    let closures: Vec<_> = formula
                        .atoms
                        .iter()
                        .map(|atom| expander(&atom.predicate).during_steps())
                        .collect();
                    let whole = build_term(&formula.term, &closures, &mut additions);
                    let add = method("terminates_if", quote!(#text, #whole));
                    additions.push(quote!(#builder.#add;));
                    if formula.fairness() > Fairness::Weak {
                        let target = tokens::located(&names[0], &clause.arguments);
                        additions.push(quote!(#builder.needs_lock(#target);));
                    }
                }
                Content::Plain(_) => {}
            }
        }
        match self.return_access(function) {
            Some(ReturnAccess::Inspect) => {
                additions.push(quote!(#builder.inspect_state_at_return();))
            }
            Some(ReturnAccess::Watch) => {
                additions.push(quote!(#builder.watch_state_until_return();))
            }
            None => {}
        }
        if fair {
            additions.push(quote!(#builder.waits_fairly();));
        }
        let reaching =
            Predicate::reaching(self.clauses.iter().flat_map(|clause| clause.predicates()));
        let on = if names.len() == 1 { quote!(on) } else { quote!(jointly_on) };
        let backends: Vec<_> = targets.iter().map(tokens::backend_of).collect();
        let name = function.name();
        let call = tokens::call_at(function.sig.ident.span(), "call", quote!(#name));
        // The targets stay outside the closure, where they may use `?` and `.await`.
        let build_and_call = |outcome: TokenStream| {
            quote!(match (#(#backends,)*) {
                (#(#names,)*) => #runtime.checked(|| {
                    #reaching
                    let mut #builder = #operation.contract() #(.#on(#names))*.builder();
                    #(#additions)*
                    #builder.#call;
                    #outcome
                })
            })
        };
        if kept.is_empty() {
            let calls = build_and_call(TokenStream::new());
            return (quote!(if #runtime.is_checked() { #calls; }), TokenStream::new());
        }
        let kept = quote!((#(#kept,)*));
        let calls = build_and_call(kept.clone());
        (
            quote!(let mut #pending = if #runtime.is_checked() { #calls } else { ::core::option::Option::None };),
            quote!(if let ::core::option::Option::Some(#kept) = #pending { #pending = #runtime.checked(|| { #reaching #(#judgements)* #kept }); }),
        )
    }
}
