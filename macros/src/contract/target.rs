//! The contract on one target: the statements that build it at the call, and judge it at the return.

use super::ast::{Clause, Content};
use super::clause::{ClauseExpander, ResultCode};
use super::formula::{AtomKind, Formula, Term};
use super::function::Function;
use super::hook::Hook;
use super::kind::ClauseKind;
use crate::fairness::Fairness;
use crate::predicate::Predicate;
use crate::tokens::{self, local};
use proc_macro2::{Ident, TokenStream};
use quote::quote;
use syn::Expr;

/// A function's clauses on one target.
pub(super) struct Contract<'a> {
    /// One resource, or the members of a tuple.
    pub(super) targets: &'a [Expr],
    clauses: Vec<&'a Clause>,
    /// The local that holds the target's `Runtime`.
    pub(super) runtime: Ident,
    /// The local that holds what the clauses which name the result need at the return.
    pending: Ident,
}

/// How a postcondition without `old(..)` gets to see the state at the return.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ReturnAccess {
    /// The targets are named again after the body.
    Inspect,
    /// The body may move or drop a target, so the contract watches the writes to it.
    Watch,
}

/// The statements for one contract. They use the locals `operation` and `result`.
pub(super) struct ContractCode {
    /// Builds the contract, and checks the state at the call.
    pub(super) at_call: TokenStream,
    /// Judges the clauses that name the result. Empty if there are none.
    pub(super) at_return: TokenStream,
}

/// Makes one contract of the clauses whose targets are written the same.
pub(super) fn group(clauses: &[Clause]) -> Vec<Contract<'_>> {
    let key = |targets: &[Expr]| targets.iter().map(tokens::target_key).collect::<Vec<_>>();
    let mut contracts: Vec<Contract<'_>> = Vec::new();
    for clause in clauses.iter().filter(|clause| !clause.targets.is_empty()) {
        let wanted = key(&clause.targets);
        let index = contracts.len();
        match contracts.iter_mut().find(|known| key(known.targets) == wanted) {
            Some(known) => known.clauses.push(clause),
            None => contracts.push(Contract {
                targets: &clause.targets,
                clauses: vec![clause],
                runtime: local(&format!("runtime{index}")),
                pending: local(&format!("pending{index}")),
            }),
        }
    }
    contracts
}

impl Contract<'_> {
    /// A statement that gets the `Runtime`'s type from the target, without evaluating the target.
    pub(super) fn declare_runtime(&self) -> TokenStream {
        let runtime = &self.runtime;
        let backend = tokens::backend_of(&self.targets[0]);
        quote!(let #runtime = if false { #backend.runtime() } else { ::core::default::Default::default() };)
    }

    /// How the state at the return is seen. That state only counts if the contract has `ensures`
    /// clauses, and none of them uses `old(..)`.
    pub(super) fn return_access(&self, function: &Function) -> Option<ReturnAccess> {
        let ensures = self.clauses.iter().filter(|clause| clause.kind == ClauseKind::Ensures);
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

    /// The contract's statements, in a function whose blocks wait with this `fairness`.
    pub(super) fn expand(&self, function: &Function, fairness: Fairness) -> ContractCode {
        let Self { runtime, pending, .. } = self;
        let mut writer = ClauseWriter::new(self, function);
        self.clauses.iter().for_each(|clause| writer.add_clause(clause));
        match self.return_access(function) {
            Some(ReturnAccess::Inspect) => writer.call_builder(&quote!(inspect_state_at_return())),
            Some(ReturnAccess::Watch) => writer.call_builder(&quote!(watch_state_until_return())),
            None => {}
        }
        match Hook::of(&function.sig.ident) {
            Some(Hook::Checked) => writer.call_builder(&quote!(declared_in_trait())),
            Some(Hook::Body) => writer.call_builder(&quote!(declared_in_impl())),
            Some(Hook::Fairness) | None => {}
        }
        let name = function.name();
        let waits_fairly = fairness != Fairness::None;
        let arguments = quote!(#name, #waits_fairly);
        writer.call_builder(&tokens::call_at(function.sig.ident.span(), "call", arguments));

        let ClauseWriter { additions, kept, judgements, .. } = writer;
        let helpers =
            Predicate::helper_traits(self.clauses.iter().flat_map(|clause| clause.predicates()));
        if kept.is_empty() {
            let build = self.with_builder(helpers.as_ref(), &quote!(#(#additions)*));
            let at_call = quote!(if #runtime.is_checked() { #build; });
            return ContractCode { at_call, at_return: TokenStream::new() };
        }
        let kept = quote!((#(#kept,)*));
        let build = self.with_builder(helpers.as_ref(), &quote!(#(#additions)* #kept));
        ContractCode {
            at_call: quote! {
                let mut #pending = if #runtime.is_checked() { #build } else { ::core::option::Option::None };
            },
            at_return: quote! {
                if let ::core::option::Option::Some(#kept) = #pending {
                    #pending = #runtime.checked(|| { #helpers #(#judgements)* #kept });
                }
            },
        }
    }

    /// An expression that runs `statements` with the local `builder` set up for the targets.
    fn with_builder(&self, helpers: Option<&TokenStream>, statements: &TokenStream) -> TokenStream {
        let [builder, operation] = ["builder", "operation"].map(local);
        let runtime = &self.runtime;
        let names = tokens::target_names(self.targets);
        let backends = self.targets.iter().map(tokens::backend_of);
        let on = if names.len() == 1 { quote!(on) } else { quote!(jointly_on) };
        // The targets stay outside the closure, where they may use `?` and `.await`.
        quote!(match (#(#backends,)*) {
            (#(#names,)*) => #runtime.checked(|| {
                #helpers
                let mut #builder = #operation.contract() #(.#on(#names))*.builder();
                #statements
            })
        })
    }
}

/// Collects the statements for a contract's clauses.
struct ClauseWriter<'a> {
    contract: &'a Contract<'a>,
    function: &'a Function,
    /// The statements that add the clauses to the local `builder`.
    additions: Vec<TokenStream>,
    /// For each clause that names the result: the local that holds its handle and its captures.
    kept: Vec<Ident>,
    /// For each such clause: the statement that judges it.
    judgements: Vec<TokenStream>,
}

impl<'a> ClauseWriter<'a> {
    fn new(contract: &'a Contract<'a>, function: &'a Function) -> Self {
        Self { contract, function, additions: Vec::new(), kept: Vec::new(), judgements: Vec::new() }
    }

    fn call_builder(&mut self, call: &TokenStream) {
        let builder = local("builder");
        self.additions.push(quote!(#builder.#call;));
    }

    fn expander(&self, clause: &'a Clause, predicate: &'a Predicate) -> ClauseExpander<'a> {
        let runtime = &self.contract.runtime;
        ClauseExpander { function: self.function, runtime, text: &clause.text, predicate }
    }

    fn add_clause(&mut self, clause: &'a Clause) {
        match &clause.content {
            Content::Predicate(predicate) if predicate.result.is_some() => {
                self.add_result_clause(clause, predicate);
            }
            Content::Predicate(predicate) => {
                let text = &clause.text;
                let closure = self.expander(clause, predicate).during_steps();
                let arguments = quote!(#text, #closure);
                self.call_builder(&tokens::call_at(clause.span, clause.kind.name(), arguments));
            }
            Content::Formula(formula) => self.add_formula(clause, formula),
            Content::Plain(_) => {}
        }
    }

    fn add_result_clause(&mut self, clause: &'a Clause, predicate: &'a Predicate) {
        let [builder, operation, handle] = ["builder", "operation", "clause_handle"].map(local);
        let slot = local(&format!("kept{}", self.kept.len()));
        let text = &clause.text;
        let expander = self.expander(clause, predicate);
        let closure = expander.during_steps();
        let ResultCode { copies, names, closures } = expander.at_return();
        let add = tokens::call_at(clause.span, "ensures_result", quote!(#text, #closure));
        let judge = tokens::call_at(clause.span, "judge", quote!(&#handle, #closures));
        self.additions.push(quote!(let #slot = (#builder.#add, #copies);));
        // The copies are put back, since the clause may be judged in another round.
        self.judgements.push(quote! {
            let #slot = {
                let (#handle, #names) = #slot;
                #operation.#judge;
                (#handle, #names)
            };
        });
        self.kept.push(slot);
    }

    fn add_formula(&mut self, clause: &'a Clause, formula: &'a Formula) {
        let atoms = formula.atoms.iter();
        let closures: Vec<_> =
            atoms.map(|atom| self.expander(clause, &atom.predicate).during_steps()).collect();
        let whole = build_term(&formula.term, &closures, &mut self.additions);
        let text = &clause.text;
        self.call_builder(&tokens::call_at(clause.span, "terminates_if", quote!(#text, #whole)));
        if formula.fairness() > Fairness::Weak {
            let names = tokens::target_names(self.contract.targets);
            let target = tokens::located(&names[0], &clause.arguments);
            self.call_builder(&quote!(needs_lock(#target)));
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
