//! The shapes that functions take.

use crate::{Cell, POST, stays_checked};
use pollster::block_on;
use relyguar::prelude::*;
use std::cell::RefCell;
use std::fmt::Display;
use std::sync::Arc;

macro_rules! bail {
    () => {
        return Err("hidden".into())
    };
}

macro_rules! ways_out {
    ($name:ident $($async:ident)?) => {
        #[ensures(cell, |c, result| c.value == old(c.value) + 1 && result.is_ok() == (way == 3))]
        $($async)? fn $name(cell: &Cell, amount: i32, way: u8) -> Result<Box<dyn Display>, Box<dyn std::error::Error>> {
            cell.add(amount);
            match way {
                0 => return Err("plain".into()),
                1 => _ = "?".parse::<u8>()?,
                2 => bail!(),
                _ => {}
            }
            Ok(Box::new(way))
        }
    };
}

ways_out!(leave);
ways_out!(leave_async async);

#[test]
fn every_way_of_returning_is_checked() {
    for way in 0..4 {
        assert_eq!(stays_checked(POST, |cell, n| leave(cell, n, way)).is_ok(), way == 3);
        assert_eq!(
            stays_checked(POST, |cell, n| block_on(leave_async(cell, n, way))).is_ok(),
            way == 3
        );
    }
}

#[test]
fn impl_trait_can_be_returned() {
    #[ensures(cell, |c, items| items.as_ref().is_ok_and(|items| items.len() == 1) && c.value == 1)]
    fn iterator(cell: &Cell, n: i32) -> Result<impl ExactSizeIterator<Item = i32> + use<>, String> {
        Ok(0..cell.add(n))
    }
    #[ensures(cell, |c| c.value == 1)]
    fn closure(cell: &Cell, n: i32) -> impl Fn(&str) -> usize + use<> {
        cell.add(n);
        |text| text.len()
    }
    #[ensures(cell, |c| c.value == 1)]
    async fn awaited(cell: &Cell, n: i32) -> impl Display + use<> {
        cell.add(n)
    }
    assert_eq!(stays_checked(POST, iterator).unwrap().len(), 1);
    assert_eq!(stays_checked(POST, closure)("abc"), 3);
    assert_eq!(stays_checked(POST, |cell, n| block_on(awaited(cell, n))).to_string(), "1");
}

#[test]
fn a_function_may_never_return() {
    #[guar(cell, |c| c.value >= old(c.value))]
    fn diverge(cell: &Cell, n: i32) -> ! {
        cell.add(n);
        std::panic::panic_any(String::from("on purpose"))
    }
    let report = |n| {
        *std::panic::catch_unwind(|| diverge(&Cell::default(), n))
            .unwrap_err()
            .downcast::<String>()
            .unwrap()
    };
    assert!(report(-1).starts_with("guarantee violated"));
    assert!(report(1) == "on purpose");
}

struct Handle<'a> {
    cell: &'a Cell,
    step: i32,
    log: Vec<i32>,
}

impl Handle<'_> {
    #[ensures(self.cell, |c, log| c.value == old(c.value) + self.step && log.len() == self.log.len() + 1)]
    fn exclusive(&mut self, n: i32) -> &mut Vec<i32> {
        self.step = 99;
        self.log.push(self.cell.add(n));
        &mut self.log
    }

    #[ensures(self.cell, |c| c.value == self.step)]
    fn by_value(mut self, n: i32) -> Self {
        self.step = self.cell.add(n) + 1;
        self
    }

    #[ensures(self.cell, |c| c.value == self.step)]
    fn shared(self: Arc<Self>, n: i32) -> i32 {
        self.cell.add(n)
    }
}

#[test]
fn every_receiver_works_and_its_fields_are_those_at_the_call() {
    fn handle(cell: &Cell) -> Handle<'_> {
        Handle { cell, step: 1, log: Vec::new() }
    }
    assert_eq!(stays_checked(POST, |cell, n| handle(cell).exclusive(n).pop()), Some(1));
    assert_eq!(stays_checked(POST, |cell, n| handle(cell).by_value(n).step), 2);
    assert_eq!(stays_checked(POST, |cell, n| Arc::new(handle(cell)).shared(n)), 1);
}

#[test]
fn arguments_may_be_patterns_and_be_changed_or_moved() {
    #[ensures(cell, |c| c.value == wanted && name == "abc" && *counter == 0 && slice.len() == 1)]
    fn patterns(
        cell: &Cell,
        mut wanted: i32,
        _: u8,
        (n, mut name): (i32, String),
        counter: &mut u32,
        slice: &mut [u8],
    ) -> String {
        wanted += 1;
        (*counter, slice[0]) = (1, 1);
        cell.add(n);
        name += &wanted.to_string();
        name
    }
    assert_eq!(
        stays_checked(POST, |cell, n| patterns(cell, 1, 0, (n, "abc".into()), &mut 0, &mut [0])),
        "abc2"
    );
}

#[test]
fn arguments_are_dropped_in_the_usual_order_as_own_steps() {
    struct Noisy<'a>(i32, &'a Cell, &'a RefCell<Vec<i32>>);
    impl Drop for Noisy<'_> {
        fn drop(&mut self) {
            self.2.borrow_mut().push(self.0);
            self.1.add(self.0);
        }
    }
    #[guar(cell, |c| c.value >= old(c.value))]
    fn consume(cell: &Cell, _first: Noisy<'_>, _: Noisy<'_>, third: Noisy<'_>) {
        let _local = Noisy(4, cell, third.2);
    }
    let order = stays_checked("guarantee violated", |cell, n| {
        let log = RefCell::default();
        consume(cell, Noisy(n, cell, &log), Noisy(2, cell, &log), Noisy(3, cell, &log));
        log.into_inner()
    });
    assert_eq!(order, [4, 3, 2, 1]);
}

#[test]
fn generics_traits_and_unsafe_work() {
    trait Add {
        fn cell(&self) -> &Cell;
        fn required(&self, n: i32) -> i32;

        #[ensures(self.cell(), |c| c.value == 1)]
        fn provided<T, const TIMES: i32>(&self, n: T) -> i32
        where
            T: Into<i32>,
        {
            self.cell().add(n.into() * TIMES)
        }
    }
    impl Add for Cell {
        fn cell(&self) -> &Cell {
            self
        }

        #[ensures(|c| c.value == 1)]
        fn required(&self, n: i32) -> i32 {
            self.add(n)
        }
    }
    #[ensures(cell, |c| c.value == 1)]
    unsafe fn through_a_pointer(cell: &Cell, n: *const i32) -> i32 {
        // SAFETY: the caller passes a valid pointer.
        cell.add(unsafe { *n })
    }
    assert_eq!(stays_checked(POST, Cell::required), 1);
    assert_eq!(stays_checked(POST, Cell::provided::<i32, 1>), 1);
    // SAFETY: `n` is live.
    assert_eq!(stays_checked(POST, |cell, n| unsafe { through_a_pointer(cell, &raw const n) }), 1);
}

#[test]
fn attributes_go_in_any_order_and_by_any_path() {
    use relyguar::guar as promises;

    #[inline]
    #[relyguar::ensures(cell, |c| c.value == old(c.value) + n)]
    #[must_use]
    /// Docs may stand between them.
    #[cfg_attr(all(), ::relyguar::requires(n != 0))]
    #[promises(cell, |c| c.value >= old(c.value))]
    #[rely(cell, |c| unchanged(c.value))]
    fn mixed(cell: &Cell, n: i32) -> i32 {
        #![allow(clippy::let_and_return)]
        let value = cell.add(n);
        value
    }
    assert_eq!(stays_checked("guarantee violated", mixed), 1);
    assert_eq!(stays_checked("precondition violated", |cell, n| mixed(cell, n + 1)), 2);
}

#[test]
fn blocks_and_bodies_may_come_from_other_macros() {
    macro_rules! add {
        ($target:expr, $amount:expr) => {
            with!($target, |c| c.value += $amount)
        };
    }
    macro_rules! define {
        ($name:ident($cell:ident, $n:ident) $condition:expr, $body:block) => {
            #[terminates_if($cell, eventually(|c| c.value == 0))]
            #[ensures($cell, $condition)]
            fn $name($cell: &Cell, $n: i32) $body
        };
    }
    define!(generated(cell, n) | c | c.value == old(c.value) + 1, {
        assert_eq!(with_await!(cell, |ref c| c.value), 0);
        add!(cell, n);
    });
    stays_checked(POST, generated);
}

#[test]
fn the_formulas_guard_means_the_arguments_even_if_the_body_shadows_them() {
    #[terminates_if(cell, eventually(|c| c.value == wanted))]
    fn shadowing(cell: &Cell, wanted: i32) -> bool {
        let wanted = wanted + 1;
        with_await!(cell, |_| wanted, timeout = std::time::Duration::ZERO).is_ok()
    }
    assert_eq!([0, -1].map(|wanted| shadowing(&Cell::default(), wanted)), [true, false]);
}
