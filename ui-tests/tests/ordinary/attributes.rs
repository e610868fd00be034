//! The compiler's own attributes mean on a resource what they do on a plain type.

#![deny(warnings)]
#![forbid(unused_imports)]

use crate::{Cell, stays_checked};
use relyguar::{ensures, guar, requires, resource, with};

#[resource(invariant = |o| o.n > 0)]
#[deprecated]
#[derive(Debug, Default)]
struct Old {
    n: i32,
}

#[resource(backend = cas)]
#[derive(Clone)]
struct OldField {
    #[deprecated]
    n: i32,
    #[cfg_attr(all(), deprecated)]
    m: i32,
}

#[resource]
enum OldVariant {
    #[deprecated]
    Gone,
}

#[test]
#[allow(deprecated)]
fn deprecation_is_silent_at_the_definition() {
    stays_checked("invariant violated", |_, n| Old::from_state(OldState { n }).into_state());
    assert_eq!(OldField::from_state(OldFieldState { n: 1, m: 2 }).into_state().m, 2);
    assert!(matches!(OldVariant::from(OldVariantState::Gone).into_state(), OldVariantState::Gone));
}

#[test]
fn an_expected_lint_is_silent() {
    #[resource(invariant = |t| t.Upper > 0)]
    #[expect(non_camel_case_types)]
    #[cfg_attr(all(), expect(non_snake_case))]
    struct my_thing {
        Upper: i32,
        #[expect(dead_code)]
        unread: u8,
    }
    stays_checked("invariant violated", |_, n| {
        my_thing::from_state(my_thingState { Upper: n, unread: 0 }).into_state()
    });
}

#[test]
fn generic_parameters_and_fields_may_be_conditional() {
    #[resource(invariant = |s| s.n > 0)]
    #[derive(Debug, Default)]
    struct Some<
        #[cfg(any())] 'a,
        #[cfg(test)] T,
        #[cfg(any())] U,
        #[cfg_attr(all(), cfg(any()))] const N: usize,
    > {
        n: i32,
        present: T,
        #[cfg(any())]
        absent: &'a U,
        #[cfg_attr(all(), cfg(any()), doc = "Absent too.")]
        also_absent: [u8; N],
        #[cfg_attr(any(), cfg(any()))]
        also_present: u8,
    }
    #[resource(backend = cas)]
    #[derive(Clone, Default)]
    struct Word {
        #[cfg_attr(all(), cfg_attr(all(), cfg(any())))]
        absent: u8,
        present: u8,
    }
    let state = stays_checked("invariant violated", |_, n| {
        Some::<char>::from_state(SomeState { n, present: 'p', also_present: 1 }).into_state()
    });
    assert_eq!(state.present, 'p');
    assert_eq!(state.also_present, 1);
    assert_eq!(
        with!(Word::default(), |w| {
            w.present += 3;
            w.present
        }),
        3
    );
}

#[test]
fn contracts_need_no_leave_to_import() {
    #[requires(n != 0)]
    #[guar(cell, |c| c.value >= old(c.value))]
    #[ensures(cell, |c| c.value == n)]
    #[relyguar::rely(cell, |c| unchanged(c.value))]
    fn add(cell: &Cell, n: i32) -> i32 {
        cell.add(n)
    }
    assert_eq!(stays_checked("guarantee violated", add), 1);
}

#[test]
fn a_resource_from_ones_own_macro_has_no_dead_methods() {
    macro_rules! counters {
        ($($module:ident: $backend:ident),*) => {$(
            mod $module {
                #[relyguar::resource(backend = $backend)]
                #[derive(Default)]
                pub struct Counter {
                    pub count: u64,
                }
            }
            assert_eq!(with!($module::Counter::default(), |ref c| c.count), 0);
        )*};
    }
    counters!(exclusive: lock, shared: rwlock);
}

#[test]
fn an_argument_may_have_the_name_of_a_contract_attribute() {
    #[requires(guar > 0)]
    #[guar(cell, |c| c.value <= guar)]
    #[ensures(cell, |c| c.value == ensures)]
    fn set(cell: &Cell, guar: i32, ensures: i32) {
        with!(cell, |c| c.value = ensures.min(guar));
    }
    set(&Cell::default(), 2, 1);
}
