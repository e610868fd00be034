//! The expressions that clauses take.

use crate::{Cell, stays_checked};
use relyguar::prelude::*;
use std::time::Duration;

#[test]
fn macros_in_a_clause_see_old_the_arguments_and_the_result() {
    #[ensures(cell, |c| matches!(c.value - old(c.value), gain if gain == wanted) && format!("{name}!") == "a!")]
    #[ensures(cell, |c, result| vec![c.value; 1] == vec![*result] && matches!(old(c.value), 0))]
    fn add(cell: &Cell, n: i32, wanted: i32, name: String) -> i32 {
        drop(name);
        cell.add(n)
    }
    assert_eq!(stays_checked("postcondition violated", |cell, n| add(cell, n, 1, "a".into())), 1);
}

#[test]
fn a_name_bound_in_a_clause_hides_an_argument() {
    struct NotClone;
    #[guar(cell, |c| [old(c.value)].into_iter().all(|job| job <= c.value) && { let job = 1; job == 1 })]
    #[guar(cell, |c| match c.value.checked_abs() { Some(job) if job > 0 => true, _ => c.value == 0 })]
    fn add(cell: &Cell, n: i32, job: NotClone) -> NotClone {
        cell.add(n);
        job
    }
    stays_checked("guarantee violated", |cell, n| add(cell, n, NotClone));
}

#[resource]
#[derive(Clone, Default, PartialEq)]
struct Names {
    current: Option<String>,
    previous: Option<String>,
}

#[test]
fn old_may_be_consumed_or_be_the_whole_state() {
    #[ensures(names, |s| s.previous == Some(old(s.current).unwrap_or_default()))]
    #[ensures(names, |s| !unchanged(s) && old(*s) != *s)]
    #[ensures(names, |NamesState { current, .. }, result| current.as_ref() == Some(result))]
    fn rename(names: &Names, keep: bool) -> String {
        with!(names, |s| {
            s.previous = keep.then(|| s.current.take().unwrap_or_default());
            s.current.insert("new".into()).clone()
        })
    }
    assert_eq!(
        stays_checked("postcondition violated", |_, n| rename(&Names::default(), n > 0)),
        "new"
    );
}

#[test]
fn one_clause_may_copy_more_values_than_the_recursion_limit() {
    #[resource]
    struct Grid {
        cells: [[i32; 12]; 12],
    }
    macro_rules! framed {
        ($columns:tt, $($row:tt)*) => { framed!(@ $($row $columns)*); };
        (@ $($row:tt [$($column:tt)*])*) => {
            #[guar(grid, |g| $($(unchanged(g.cells[$row][$column]) &&)*)* true)]
            fn change_the_last(grid: &Grid, by: i32) {
                with!(grid, |g| g.cells[11][11] += by);
            }
        };
    }
    framed!([0 1 2 3 4 5 6 7 8 9 10 11], 0 1 2 3 4 5 6 7 8 9 10 11);
    stays_checked("guarantee violated", |_, n| {
        change_the_last(&Grid::from_state(GridState { cells: [[0; 12]; 12] }), n.min(0));
    });
}

#[test]
fn an_argument_of_a_macro_keeps_its_grouping() {
    macro_rules! define {
        ($sum:expr, $either:expr, $negative:expr) => {
            #[resource(invariant = |b| b.value <= 10 - $sum)]
            #[derive(Default)]
            struct Bounded {
                value: i32,
            }

            #[requires(!$either || n > 0)]
            #[ensures(cell, |c| c.value == 2 * $sum && $negative.abs() == 1)]
            fn twice(cell: &Cell, n: i32) -> i32 {
                with!(cell, |c| c.value = 2 * $sum);
                $sum * 2
            }

            #[requires(!$either)]
            fn never() {}
        };
    }
    define!(1 + 2, 1 > i32::MAX.signum() || 2 > i32::MIN.signum(), -1_i32);
    assert_eq!(stays_checked("precondition violated", twice), 6);
    stays_checked("precondition violated", |_, n| (n < 0).then(never));
    stays_checked("invariant violated", |_, n| {
        with!(Bounded::default(), |b| b.value = 7 - n.min(0))
    });
}

#[test]
fn a_clause_may_use_its_copies_by_value() {
    #[ensures(names, |s| s.current == Some(name) && vec![name] != vec![old(s.current).unwrap_or_default()])]
    #[guar(names, |s| !matches!((old(s.previous), &s.previous), (Some(_), None)))]
    #[guar(names, |s| match old(s.previous) { None => old(s.previous.clone().or(None)).is_none(), Some(_) => true })]
    fn rename(names: &Names, name: String, keep: bool) {
        with!(names, |s| s.current = keep.then_some(name));
    }
    stays_checked("postcondition violated", |_, n| rename(&Names::default(), "new".into(), n > 0));
}

#[test]
fn a_pattern_in_matches_binds_its_names() {
    struct NotClone;
    #[ensures(cell, |c, result| matches!(result, Some(c) if *c > 0) || matches!(result, Some(job) if *job == 0))]
    fn add(cell: &Cell, n: i32, job: NotClone) -> Option<i32> {
        let NotClone = job;
        Some(cell.add(n))
    }
    stays_checked("postcondition violated", |cell, n| add(cell, n, NotClone));
}

#[test]
fn a_clause_or_a_joint_body_may_start_like_a_statement() {
    #[requires(if n > 0 { n } else { -n } == 1)]
    #[ensures(cell, |c| match old(c.value) { 0 => 0, other => other } + 1 == c.value)]
    #[ensures(cell, |_, result| if n > 0 { 2 } else { 0 } == *result)]
    fn add(cell: &Cell, n: i32) -> i32 {
        cell.add(n);
        with!((cell, Cell::default()), |ref a, ref b| match a.value {
            1 => 2,
            _ => 0,
        } + b.value)
    }
    stays_checked("postcondition violated", add);
}

#[test]
fn a_guard_from_the_formula_uses_the_values_at_the_call() {
    struct Reader<'a> {
        cell: &'a Cell,
        next: i32,
    }
    impl Reader<'_> {
        #[terminates_if(self.cell, eventually(|c| c.value >= self.next))]
        fn is_ready(&mut self) -> bool {
            self.next += 1;
            with_await!(self.cell, |_| {}, timeout = Duration::ZERO).is_ok()
        }
    }
    #[terminates_if(cell, eventually(|c| c.value + more >= wanted[0]))]
    async fn is_ready(cell: &Cell, wanted: Vec<i32>, mut more: i32) -> bool {
        more -= wanted.into_iter().sum::<i32>() + 1;
        with_async!(cell, |_| more, timeout = Duration::ZERO).await.is_ok()
    }
    let cell = Cell::default();
    for (next, expected) in [(0, true), (1, false)] {
        assert_eq!(Reader { cell: &cell, next }.is_ready(), expected);
        assert_eq!(pollster::block_on(is_ready(&cell, vec![next], 0)), expected);
    }
}

#[test]
fn a_pattern_may_borrow_from_a_capture() {
    #[ensures(names, |s| s.current.as_deref().unwrap_or("") == if let Some(ref name) = wanted { name } else { "" })]
    #[ensures(names, |s| s.current.as_deref() == match wanted { Some(ref name) => Some(&**name), None => None })]
    fn rename(names: &Names, wanted: Option<String>, keep: bool) {
        with!(names, |s| s.current = wanted.filter(|_| keep));
    }
    stays_checked("postcondition violated", |_, n| {
        rename(&Names::default(), Some("a".into()), n > 0)
    });
}

#[test]
fn a_plain_precondition_leaves_a_returned_closure_its_signature() {
    #[requires(n > 0)]
    fn skip(n: i32) -> impl Fn(&str) -> &str {
        move |text| &text[n as usize..]
    }
    assert_eq!(stays_checked("precondition violated", |_, n| skip(n)("ab").to_owned()), "b");
}
