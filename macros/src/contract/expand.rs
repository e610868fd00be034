//! An operation: its contracts, one for each target, around its body.

use super::ast::{Clause, Content, Kind};
use super::clause::Expander;
use super::function::Function;
use super::inject::{self, Injector};
use super::plain;
use crate::tokens::{self, local};
use proc_macro2::{Ident, TokenStream};
use quote::{quote, quote_spanned};
use syn::Expr;
use syn::ext::IdentExt;

/// The clauses on one target.
struct Contract<'a> {
    targets: &'a [Expr],
    clauses: Vec<&'a Clause>,
    kit: Ident,
    /// Holds what the clauses that name the result need at the return.
    pending: Ident,
}

pub(super) fn operation(mut function: Function, clauses: &[Clause], preamble: TokenStream, has_errors: bool) -> TokenStream {
    let texts: Vec<&str> = clauses.iter().map(|clause| &*clause.text).collect();
    function.attrs.extend(tokens::doc_section("Contract", &texts));

    let contracts = by_target(clauses);
    let arguments = function.argument_names();
    let targets: Vec<&Expr> = contracts.iter().flat_map(|contract| contract.targets).collect();
    let plain = clauses.iter().filter_map(|clause| match &clause.content {
        Content::Plain(expr) => Some(plain::check(clause, expr, &function.sig.ident, &arguments, &targets)),
        _ => None,
    });
    let plain: TokenStream = plain.collect();

    let Some(mut body) = function.body.take() else { return quote!(#function) };
    let mut statements = Injector::inform(&function, clauses, has_errors, std::mem::take(&mut body.statements));
    if let Some(Contract { kit, .. }) = contracts.first() {
        let [operation, result, returning, future] = ["operation", "result", "returning", "future"].map(local);
        let fair = inject::level(clauses) > 0;
        let kits = contracts.iter().map(Contract::kit);
        let (calls, judgements): (Vec<_>, Vec<_>) =
            contracts.iter().map(|contract| contract.expand(&function, &operation, &result, fair)).unzip();
        let moves = function.move_arguments(|name| clauses.iter().any(|clause| tokens::mentions(clause.arguments.clone(), name)));
        let returns = quote_spanned!(function.sig.ident.span()=> returns);
        let finish = quote!(#operation.#returns(); #(#judgements)* #result);
        let tell_type = quote!(if false { return #kit.conjure(&#returning); });
        let run = if function.sig.asyncness.is_some() {
            let block = body.braces(quote!(#tell_type #moves #statements));
            quote! {
                let mut #operation = #kit.async_operation();
                #(#calls)*
                let #future = ::core::pin::pin!(::core::option::Option::Some(async move #block));
                let #result = #operation.run(#future).await;
                #finish
            }
        } else {
            let block = body.braces(quote!(#moves #statements));
            quote! {
                #kit.operation(|#operation| {
                    #(#calls)*
                    let #result = #kit.body(#returning, move || #block);
                    #finish
                })
            }
        };
        if matches!(&function.sig.output, syn::ReturnType::Type(_, ty) if matches!(**ty, syn::Type::Never(_))) {
            function.attrs.push(syn::parse_quote!(#[allow(unreachable_code)]));
        }
        statements = quote!(#(#kits)* let #returning = #kit.returning(); #tell_type #run);
    }
    body.statements = quote!(#preamble #plain #statements);
    function.body = Some(body);
    quote!(#function)
}

fn by_target(clauses: &[Clause]) -> Vec<Contract<'_>> {
    let key = |targets: &[Expr]| targets.iter().map(tokens::target_key).collect::<Vec<_>>();
    let (mut contracts, mut keys) = (Vec::new(), Vec::new());
    for clause in clauses.iter().filter(|clause| !clause.targets.is_empty()) {
        let key = key(&clause.targets);
        let index = keys.iter().position(|known| *known == key).unwrap_or(keys.len());
        if index == keys.len() {
            let (kit, pending) = (local(&format!("kit{index}")), local(&format!("pending{index}")));
            contracts.push(Contract { targets: &clause.targets, clauses: Vec::new(), kit, pending });
            keys.push(key);
        }
        contracts[index].clauses.push(clause);
    }
    contracts
}

impl Contract<'_> {
    /// Gets the kit's type from the target, without evaluating that.
    fn kit(&self) -> TokenStream {
        let (kit, backend) = (&self.kit, tokens::backend_of(&self.targets[0]));
        quote!(let #kit = if false { #backend.kit() } else { ::core::default::Default::default() };)
    }

    /// The statements for the call, and those for the return.
    fn expand(&self, function: &Function, operation: &Ident, result: &Ident, fair: bool) -> (TokenStream, TokenStream) {
        let Self { targets, kit, pending, .. } = self;
        let draft = local("draft");
        let names = tokens::target_names(targets);
        let (mut additions, mut kept, mut judgements) = (Vec::new(), Vec::new(), Vec::new());
        for clause in &self.clauses {
            let text = &clause.text;
            // The report names this token's place.
            let method = |name: &str| Ident::new(name, clause.span);
            let expander = |predicate| Expander { function, kit, text, predicate };
            match &clause.content {
                Content::Predicate(predicate) if clause.kind == Kind::Ensures && predicate.result.is_some() => {
                    let expander = expander(predicate);
                    let (add, closure) = (method("ensures_result"), expander.during_steps());
                    let (clones, names, arguments) = expander.at_return(result);
                    let (slot, ticket, judge) = (local(&format!("kept{}", kept.len())), local("ticket"), method("judge"));
                    additions.push(quote!(let #slot = (#draft.#add(#text, #closure), #clones);));
                    judgements.push(quote!({ let (#ticket, #names) = #slot; #operation.#judge(#ticket, #arguments); }));
                    kept.push(slot);
                }
                Content::Predicate(predicate) => {
                    let (add, closure) = (method(clause.kind.name()), expander(predicate).during_steps());
                    additions.push(quote!(#draft.#add(#text, #closure);));
                }
                Content::Formula(formula) => {
                    for atom in &formula.atoms {
                        let (symbol, closure) = (atom.symbol, expander(&atom.predicate).during_steps());
                        additions.push(quote!(#draft.atom(#symbol, #closure);));
                    }
                    let (add, shape) = (method("terminates_if"), formula.shape());
                    additions.push(quote!(#draft.#add(#text, #shape);));
                    if formula.level() > 1 {
                        let target = tokens::located(&names[0], &clause.arguments);
                        additions.push(quote!(#draft.needs_lock(#target);));
                    }
                }
                Content::Plain(_) => {}
            }
        }
        let on = if names.len() == 1 { quote!(on) } else { quote!(jointly_on) };
        let backends = targets.iter().map(tokens::backend_of);
        let name = function.sig.ident.unraw().to_string();
        let call = quote_spanned!(function.sig.ident.span()=> call);
        let calls = quote! {
            let #pending = if #kit.is_checked() {
                ::core::option::Option::Some(match (#(#backends,)*) {
                    (#(#names,)*) => {
                        let mut #draft = #operation.contract() #(.#on(#names))*;
                        #(#additions)*
                        #draft.#call(#name, #fair);
                        (#(#kept,)*)
                    }
                })
            } else {
                ::core::option::Option::None
            };
        };
        (calls, quote!(if let ::core::option::Option::Some((#(#kept,)*)) = #pending { #(#judgements)* }))
    }
}
