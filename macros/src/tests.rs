//! Properties of the expansions themselves.

use crate::{ClauseKind, Form, block, contract, resource};
use fastrand::Rng;
use proc_macro2::{Delimiter, Group, TokenStream, TokenTree};
use quote::{format_ident, quote};

type Expand = fn(TokenStream, TokenStream) -> TokenStream;

/// Valid uses, as a macro with its arguments and its item.
fn seeds() -> Vec<(Expand, TokenStream, TokenStream)> {
    let function = quote! {
        #[requires(n > 0)]
        #[rely(self.queue, |q| q.items.is_suffix_of(&old(q.items)) && matches!(q.mode, Mode::A(x) if x == self.limit))]
        #[guar((a, b), |x, y| unchanged(x.sum + y.sum))]
        #[terminates_if(a, always(eventually(|s| s.free > n)) && !eventually_env(|s| unchanged(s.free)) || quiescent)]
        pub async fn run<T>(&mut self, a: &A, b: &mut B, (mut n, _): (u32, T)) -> impl Sized where T: Send {
            fn inner() { with!(a, |s| s.free) }
            with_async!(a, |s| s.free -= n).await;
            assert!(with_await!(a, |ref s| s.free, timeout = LONG).is_ok());
        }
    };
    let structure = quote! {
        #[derive(Clone, Default, Debug)]
        pub struct Pair<const N: usize> where u8: Copy { #[cfg(test)] low: u8, pub high: char }
    };
    let members = quote! {
        type Item;
        #[ensures(self.queue(), |q, r| q.map.contains_key(r) && new(self.seen) == job.id + names.len() && q.a.get(0) == None)]
        #[cfg_attr(test, requires(job.id > 0))]
        async fn run<T>(&mut self, job: Job, (a, _): (u8, T), names: &[&str]) -> u8 {
            with_await!(self, Q::ready, { let a = a; |q| q.take(a) })
        }
        fn pick(self) -> impl Fn(&[T]) -> &T { |items| &items[0] }
    };
    vec![
        (
            contract::expand_trait,
            quote!(),
            quote!(pub trait Run<T>: Send { #members #[guar(|_| true)] fn later(&self) -> impl Future<Output = u8> + Send; }),
        ),
        (contract::expand_trait, quote!(), quote!(impl<T> Run<T> for Runner<T> { #members })),
        (
            resource::expand,
            quote!(invariant = LinkState::is_sane),
            quote!(
                #[expect(a)]
                enum Link<#[cfg(a)] T> {
                    Down,
                    #[cfg_attr(b, cfg(c))]
                    Up {
                        users: T,
                    },
                }
            ),
        ),
        (
            |a, _| block::expand(Form::Async, a),
            quote!(
                a,
                {
                    let k = k.clone();
                    |s| matches!(s.a, Some(x) if x > self.b) && job.name == k
                },
                S::take,
                deadline = S::due
            ),
            quote!(),
        ),
        (
            resource::expand,
            quote!(
                invariant = |p| p.low.len() < N,
                initially = |_| true,
                backend = cas,
                state = Inner,
                crate = a::b
            ),
            structure,
        ),
        (
            |a, i| contract::expand(ClauseKind::Ensures, a, i),
            quote!(|s, r| for i in s.a {
                let k = Key { i, n };
                new(s.b[0]) == old(*s) && *r
            }),
            function.clone(),
        ),
        (
            |a, i| contract::expand(ClauseKind::TerminatesIf, a, i),
            quote!(eventually(always_env(|s| s.a >= old(s.a))) && (|s| s.b)),
            function,
        ),
        (
            |a, _| block::expand(Form::With, a),
            quote!((a, self.b), |ref x, y: &mut Y| {
                with!(c, |z| z.0);
                x.0
            }),
            quote!(),
        ),
        (
            |a, _| block::expand(Form::Await, a),
            quote!(&*a, |s| s.ready, move |s| -> u8 { s.take() }, timeout = t),
            quote!(),
        ),
        (
            |a, _| block::expand(Form::Async, a),
            quote!(@(strong true [self] guard!()) a, |s| s.take()),
            quote!(),
        ),
    ]
}

fn flatten(tokens: TokenStream) -> Vec<TokenTree> {
    let inner = |token: &TokenTree| match token {
        TokenTree::Group(group) => flatten(group.stream()),
        _ => Vec::new(),
    };
    tokens.into_iter().flat_map(|token| [inner(&token), vec![token]].concat()).collect()
}

fn mutate(rng: &mut Rng, tokens: TokenStream, pool: &[TokenTree], rarity: usize) -> TokenStream {
    let mut output = Vec::new();
    for mut token in tokens {
        if let TokenTree::Group(group) = &token {
            token = Group::new(group.delimiter(), mutate(rng, group.stream(), pool, rarity)).into();
        }
        let other = pool[rng.usize(..pool.len())].clone();
        match rng.usize(..rarity * 5) {
            0 => {}
            1 => output.push(other),
            2 => output.extend([token, other]),
            3 => output.insert(rng.usize(..=output.len()), token),
            4 => output.push(
                Group::new([Delimiter::Parenthesis, Delimiter::None][rng.usize(..2)], token.into())
                    .into(),
            ),
            _ => output.push(token),
        }
    }
    output.into_iter().collect()
}

fn has_error(expansion: &TokenStream) -> bool {
    expansion.to_string().contains("compile_error")
}

#[test]
fn mutated_input_gives_an_expansion_or_an_error_and_never_a_panic() {
    let seeds = seeds();
    let pool = flatten(
        seeds
            .iter()
            .flat_map(|(_, arguments, item)| quote!(#arguments #item self r#fn 0.1 "{n}" 'a))
            .collect(),
    );
    for (index, (expand, arguments, item)) in seeds.into_iter().enumerate() {
        assert!(!has_error(&expand(arguments.clone(), item.clone())), "seed {index} is not valid");
        let mut rng = Rng::with_seed(index as u64);
        let mut outcomes = [0; 2];
        let rarity = flatten(quote!(#arguments #item)).len() / 2;
        for _ in 0..1000 {
            let arguments = mutate(&mut rng, arguments.clone(), &pool, rarity);
            let item = mutate(&mut rng, item.clone(), &pool, rarity);
            let input = format!("({arguments}) {item}");
            let expansion =
                std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| expand(arguments, item)));
            let expansion = expansion.unwrap_or_else(|_| panic!("panicked on {input}"));
            assert!(!expansion.is_empty(), "nothing came of {input}");
            outcomes[usize::from(has_error(&expansion))] += 1;
        }
        assert!(outcomes.iter().all(|count| *count > 100), "seed {index}: {outcomes:?}");
    }
}

#[test]
fn expansions_grow_in_proportion() {
    let fields = |count: usize| {
        let names = (0..count).map(|index| format_ident!("field{index}"));
        flatten(resource::expand(quote!(), quote!(struct Big { #(#names: u32),* }))).len()
    };
    let clauses = |count: usize| {
        let more = (0..count)
            .map(|index| quote!(#[ensures(|s, result| s.count + #index > old(s.count) + result)]));
        flatten(contract::expand(
            ClauseKind::Guar,
            quote!(|_| true),
            quote!(#(#more)* fn run(&self) {}),
        ))
        .len()
    };
    assert_eq!(fields(200) - fields(100), 2 * (fields(100) - fields(50)));
    assert_eq!(clauses(50) - clauses(30), 2 * (clauses(30) - clauses(20)));
}

#[test]
fn clauses_are_added_to_the_rustdoc() {
    let function = contract::expand(
        ClauseKind::Requires,
        quote!(ready),
        quote!(
            #[terminates_if(quiescent)]
            fn run(&self) {}
        ),
    );
    let function = function.to_string();
    assert!(
        function.contains(r#"doc = " #[requires(ready)]""#)
            && function.contains(r#"doc = " #[terminates_if(quiescent)]""#)
    );
    assert!(
        resource::expand(
            quote!(invariant = |s| s.0),
            quote!(
                struct Flag(bool);
            )
        )
        .to_string()
        .contains(r#"doc = " invariant = "#)
    );
}

#[test]
fn text_is_spaced_as_it_was_written_and_put_on_one_line() {
    let written = crate::tokens::as_written(
        quote!(f(&é, *b).c()),
        "#[guar(|s| f(\n    &é,\n    *b\n)\n.c())]",
    );
    assert_eq!(written, "f(&é, *b).c()");
}

/// A folder's table lists its children so that each imports only those above it, and none in a circle.
#[test]
fn the_children_of_block_and_contract_import_only_those_listed_before_them() {
    for folder in ["block", "contract"] {
        let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("src").join(folder);
        let read = |name: &str| std::fs::read_to_string(folder.join(format!("{name}.rs"))).unwrap();
        let map = read("mod");
        let children: Vec<&str> = map
            .lines()
            .filter_map(|line| line.strip_prefix("//! | `")?.split('`').next())
            .collect();
        assert_eq!(children.len() + 1, std::fs::read_dir(&folder).unwrap().count(), "{folder:?}");
        for (index, child) in children.iter().enumerate() {
            for path in read(child).split("super::").skip(1) {
                let names = match path.strip_prefix('{') {
                    Some(list) => list.split('}').next().unwrap(),
                    None => path.split([':', ';']).next().unwrap(),
                };
                for name in names.split(',').map(str::trim) {
                    assert!(children[..index].contains(&name), "`{child}` imports `{name}`");
                }
            }
        }
    }
}
