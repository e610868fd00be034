//! Paths, and blocks that end in a closure, in place of closures.

use crate::{Cell, CellState, poll, stays_checked};
use pollster::block_on;
use relyguar::{TimedOut, prelude::*};
use std::cell::RefCell;
use std::time::{Duration, Instant};

impl CellState {
    fn is_set(&self) -> bool {
        self.value != 0
    }

    fn bump(&mut self) -> i32 {
        self.value += 1;
        self.value
    }

    fn due(&self) -> Option<Instant> {
        (self.value == 0).then(Instant::now)
    }
}

#[test]
fn a_path_is_a_guard_a_body_or_a_deadline() {
    let a = Cell::default();
    let b = Cell::default();
    let timed = with_await!(a, CellState::is_set, CellState::bump, deadline = CellState::due);
    assert_eq!(timed, Err(TimedOut));
    let mut waiting = std::pin::pin!(with_async!(a, CellState::is_set, CellState::bump));
    assert!(poll(waiting.as_mut()).is_pending());
    assert_eq!(with!(a, CellState::bump), 1);
    assert_eq!(try_with!(a, CellState::is_set), Some(true));
    assert_eq!(block_on(waiting), 2);
    with!((a, b), std::mem::swap);
    let is_two = |c: &CellState| c.value == 2;
    let double = |c: &mut CellState| c.value * 2;
    assert_eq!(with_await!(b, is_two, double, timeout = Duration::ZERO), Ok(4));
}

#[test]
fn a_path_or_a_block_is_an_invariant() {
    #[resource(invariant = PositiveState::is_sane, initially = { let most = 9; move |p| p.0 < most })]
    struct Positive(i32);
    impl PositiveState {
        fn is_sane(&self) -> bool {
            self.0 > 0
        }
    }
    stays_checked("invariant violated", |_, n| Positive::from(PositiveState(n)).into_state());
    stays_checked("init", |_, n| Positive::from(PositiveState(5 - 4 * n)).into_state());
}

#[test]
fn statements_run_in_order_before_the_resource_is_taken_and_keep_their_names() {
    let cell = Cell::default();
    let order = RefCell::new(Vec::new());
    let amount = 1_i32;
    let note = |what| order.borrow_mut().push((what, try_with!(cell, |_| {}).is_some()));
    let value = with_await!(
        cell,
        {
            note("guard");
            let amount = amount - 1;
            |c| c.value == amount
        },
        {
            note("body");
            let amount = amount + 10;
            |c| {
                c.value += amount;
                c.value
            }
        },
        timeout = Duration::from_secs(amount.unsigned_abs().into()),
        deadline = {
            let later = Instant::now() + Duration::from_secs(60);
            move |_| later
        }
    );
    assert_eq!(value, Ok(11));
    let doubled = with!((cell, Cell::default()), {
        let seen = with!(cell, |ref c| c.value);
        |ref a, ref b| a.value + b.value + seen
    });
    let tried = try_with!(cell, {
        note("try");
        |ref c| c.value
    });
    assert_eq!(doubled, 22);
    assert_eq!(tried, Some(11));
    assert_eq!(order.into_inner(), [("guard", true), ("body", true), ("try", true)]);
}

#[test]
fn an_async_guard_may_clone_what_the_body_moves() {
    #[resource]
    #[derive(Default)]
    struct Keys(Vec<String>);
    async fn add(keys: &Keys, key: String) -> Result<(), TimedOut> {
        with_async!(
            keys,
            {
                let value = key.clone();
                |k| !k.0.contains(&value)
            },
            |k| k.0.push(key),
            timeout = Duration::ZERO
        )
        .await
    }
    let keys = Keys::default();
    assert_eq!([(); 2].map(|()| block_on(add(&keys, "a".into()))), [Ok(()), Err(TimedOut)]);
}
