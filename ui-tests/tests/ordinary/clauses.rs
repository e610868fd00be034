//! The expressions that clauses take.

use crate::{Cell, stays_checked};
use relyguar::prelude::*;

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
