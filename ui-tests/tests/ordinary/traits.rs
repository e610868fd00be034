//! Contracts on traits.

use crate::{Cell, POST, poll, report_of, stays_checked};
use pollster::block_on;
use relyguar::prelude::*;
use std::fmt::Display;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

#[relyguar::contracts]
trait Counter {
    const STEP: i32 = 1;
    type Receipt<'a>
    where
        Self: 'a;

    fn new(cell: Arc<Cell>) -> Self;
    fn cell(&self) -> &Cell;

    #[requires(n != 0)]
    #[ensures(self.cell(), |c| c.value == old(c.value) + Self::STEP)]
    fn add<T: Into<i32>, const TIMES: i32>(
        &mut self,
        n: i32,
        zero: T,
        _: impl Display,
    ) -> Self::Receipt<'_>;

    #[ensures(self.cell(), |c| c.value == wanted)]
    fn provided(&self, (n, wanted): (i32, i32)) -> i32 {
        self.cell().add(n)
    }

    #[cfg_attr(all(), guar(self.cell(), |c| c.value >= old(c.value)))]
    fn finish(self, n: i32) -> impl Iterator<Item = i32>;

    #[cfg(any())]
    #[guar(missing, |_| false)]
    fn absent(&self);

    /// # Safety
    ///
    /// `n` must be valid.
    #[ensures(self.cell(), |c| c.value == 1)]
    unsafe fn raw(&self, n: *const i32) -> i32;
}

macro_rules! counter {
    ($(#[$bound:meta])? $name:ident $($more:item)?) => {
        struct $name(Arc<Cell>);

        $(#[$bound])?
        impl Counter for $name {
            type Receipt<'a> = &'a mut Arc<Cell>;

            fn new(cell: Arc<Cell>) -> Self {
                Self(cell)
            }

            fn cell(&self) -> &Cell {
                &self.0
            }

            fn add<U: Into<i32>, const N: i32>(&mut self, mut amount: i32, zero: U, _label: impl Display) -> &mut Arc<Cell> {
                amount += zero.into();
                self.0.add(amount * N);
                &mut self.0
            }

            fn finish(mut self, n: i32) -> impl Iterator<Item = i32> {
                self = Self(self.0);
                0..self.0.add(n)
            }

            unsafe fn raw(&self, n: *const i32) -> i32 {
                // SAFETY: the caller passes a valid pointer.
                self.0.add(unsafe { *n })
            }

            $($more)?
        }
    };
}

counter!(
    #[relyguar::contracts]
    Bound
);
counter!(Unbound);
counter!(#[relyguar::contracts] Overriding fn provided(&self, (n, _): (i32, i32)) -> i32 { self.0.add(n) * 10 });

#[test]
fn every_shape_of_method_is_bound() {
    let new = || Bound::new(Arc::default());
    assert_eq!(stays_checked(POST, |_, n| new().add::<u8, 1>(n, 0, "").add(0)), 1);
    assert_eq!(stays_checked("guarantee violated", |_, n| new().finish(n).count()), 1);
    // SAFETY: `n` is live.
    assert_eq!(stays_checked(POST, |_, n| unsafe { new().raw(&raw const n) }), 1);
    let report = report_of(|| new().add::<u8, 1>(0, 0, "").add(0));
    assert!(report.starts_with("precondition violated: `add` was called"), "{report}");
}

#[test]
fn a_default_body_is_always_checked_and_an_unmarked_impl_never() {
    assert_eq!(stays_checked(POST, |_, n| Bound::new(Arc::default()).provided((n, 1))), 1);
    assert_eq!(stays_checked(POST, |_, n| Unbound::new(Arc::default()).provided((n, 1))), 1);
    assert_eq!(stays_checked(POST, |_, n| Overriding::new(Arc::default()).provided((n, 1))), 10);
    assert_eq!(Unbound::new(Arc::default()).add::<u8, 1>(-1, 0, "").add(0), -1);
}

#[resource]
struct Items<T>(Vec<T>);

#[relyguar::contracts]
trait Stack<T: Clone + PartialEq + Send> {
    fn items(&self) -> &Items<T>;

    #[ensures(self.items(), |i| i.0.last() == Some(&item))]
    fn push(&self, item: T, n: i32);
}

#[relyguar::contracts]
impl<Item: Clone + PartialEq + Send> Stack<Item> for [Items<Item>] {
    fn items(&self) -> &Items<Item> {
        &self[0]
    }

    #[requires(n < 5)]
    fn push(&self, item: Item, n: i32) {
        with!(self[0], |i| i.0.extend((n > 0).then_some(item)));
    }
}

#[relyguar::contracts]
impl<T: Clone + PartialEq + Send, S: Stack<T> + ?Sized> Stack<T> for &S {
    fn items(&self) -> &Items<T> {
        S::items(self)
    }

    fn push(&self, item: T, n: i32) {
        S::push(self, item, n);
    }
}

#[test]
fn generic_unsized_and_dyn_impls_are_bound_and_may_add_clauses() {
    let push = |n| {
        let text = String::from("borrowed");
        let items = [Items::from(ItemsState(Vec::new()))];
        let stack: &dyn Stack<&str> = &&items[..];
        stack.push(&text, n);
    };
    stays_checked(POST, |_, n| push(n));
    let report = report_of(|| push(5));
    assert!(report.starts_with("precondition violated: `push` was called"), "{report}");
}

#[relyguar::contracts]
trait Service {
    fn cell(&self) -> &Cell;

    #[ensures(self.cell(), |c, result| c.value == 1 && *result == key.len())]
    async fn call(&self, key: &str, n: i32) -> usize;

    #[ensures(self.cell(), |c, result| c.value == 1 && *result == 1)]
    fn sendable(&self, n: i32) -> impl Future<Output = i32> + Send;

    #[terminates_if(self.cell(), always(eventually(|c| c.value > 0)))]
    async fn fair(&self);

    async fn unfair(&self);
}

#[relyguar::contracts]
impl Service for Cell {
    fn cell(&self) -> &Cell {
        self
    }

    async fn call(&self, key: &str, n: i32) -> usize {
        with_async!(self, |_| !key.is_empty(), |c| {
            c.value += n;
            key.len()
        })
        .await
    }

    async fn sendable(&self, n: i32) -> i32 {
        self.add(n)
    }

    async fn fair(&self) {
        with_async!(self, |c| c.value > 0, |c| c.value -= 1).await;
    }

    async fn unfair(&self) {
        with_async!(self, |c| c.value > 0, |c| c.value -= 1).await;
    }
}

#[test]
fn async_methods_are_bound_and_stay_send() {
    fn sent<F: Future + Send>(future: F) -> F::Output {
        block_on(future)
    }
    assert_eq!(stays_checked(POST, |cell, n| sent(cell.call(&n.to_string(), n))), 1);
    assert_eq!(stays_checked(POST, |cell, n| sent(cell.sendable(n))), 1);
}

#[test]
fn the_traits_formula_makes_the_impls_waits_fair() {
    fn is_overtaken(cell: &Cell, waiter: impl Future) -> bool {
        let mut waiter = pin!(waiter);
        assert!(poll(waiter.as_mut()).is_pending());
        cell.add(1);
        with_await!(cell, |c| c.value > 0, |c| c.value -= 1, timeout = Duration::ZERO).is_ok()
    }
    let a = Cell::default();
    let b = Cell::default();
    assert!(!is_overtaken(&a, a.fair()));
    assert!(is_overtaken(&b, b.unfair()));
}

#[test]
fn a_method_may_share_its_name_with_a_supertraits_and_a_clause_may_name_what_it_ignores() {
    #[relyguar::contracts]
    trait Named: Display {
        #[requires(!_prefix.is_empty())]
        fn fmt(&self, _prefix: String) -> String {
            self.to_string()
        }
    }
    #[relyguar::contracts]
    impl Named for u8 {
        fn fmt(&self, prefix: String) -> String {
            format!("{prefix}{self}")
        }
    }
    let prefix = |n| if n > 0 { "#" } else { "" }.to_owned();
    assert_eq!(stays_checked("precondition violated", |_, n| Named::fmt(&7, prefix(n))), "#7");
}
