//! The rows of a schedule's table.

use crate::reports::assert_snapshot;
use crate::{Cell, HOUR, beside, refuted};
use relyguar::prelude::*;
use relyguar::sync::atomic::{AtomicU32, Ordering::SeqCst};
use relyguar::sync::{Condvar, Mutex};
use relyguar::{choose, thread, time::Instant};
use std::collections::BTreeMap;

#[test]
fn the_table_shows_sleeps_and_the_clock() {
    let failure = refuted("too late", || {
        let cell = Cell::default();
        let start = Instant::now();
        let reply = || {
            thread::sleep(HOUR);
            with!(cell, |c| c.value = 1);
        };
        beside(reply, || {
            _ = with_await!(cell, |c| c.value > 0, |ref _c| {}, timeout = 2 * HOUR);
            assert!(start.elapsed() < 2 * HOUR, "too late");
        });
    });
    assert_snapshot("sleeps", &failure);
}

#[test]
fn the_table_shows_atomics_and_choices() {
    let failure = refuted("lost", || {
        let count = AtomicU32::new(0);
        let amount = choose([0, 5, 7]);
        beside(
            || _ = count.fetch_add(amount, SeqCst),
            || count.store(count.load(SeqCst) + 1, SeqCst),
        );
        assert!(count.into_inner() == amount + 1, "lost");
    });
    assert_snapshot("atomics", &failure);
}

#[test]
fn the_table_shows_a_mutex_and_a_lost_notification() {
    let failure = refuted("deadlock", || {
        let mutex = Mutex::new(());
        let changed = Condvar::new();
        beside(|| changed.notify_one(), || drop(changed.wait(mutex.lock().unwrap())));
    });
    assert_snapshot("condvar", &failure);
}

#[test]
fn the_table_shows_changes_inside_a_large_map() {
    #[resource]
    struct Sessions {
        users: BTreeMap<u32, (String, u32)>,
    }
    let failure = refuted("the end", || {
        let users = (0..1000).map(|key| (key, (format!("user {key}"), 0))).collect();
        let sessions = Sessions::from_state(SessionsState { users });
        with!(sessions, |s| s.users.insert(5000, ("newcomer".to_owned(), 0)));
        with!(sessions, |s| s.users.get_mut(&700).unwrap().1 += 1);
        with!(sessions, |s| s.users.remove(&999));
        with!(sessions, |s| s.users.remove(&999));
        panic!("the end");
    });
    assert_snapshot("large_map", &failure);
}

#[test]
fn a_change_at_the_end_of_a_long_word_is_not_cut_off() {
    #[resource]
    struct Log {
        path: String,
    }
    let failure = refuted("the end", || {
        let log = Log::from_state(LogState { path: format!("{}one", "directory/".repeat(2)) });
        with!(log, |l| l.path += "/and/then/some/more/two");
        panic!("the end");
    });
    assert!(failure.to_string().contains("two"), "{failure}");
}

#[cfg(feature = "tokio")]
#[test]
fn the_table_shows_tasks_timers_and_aborts() {
    use relyguar::tokio::{spawn, time};

    let failure = refuted("gave up", || {
        relyguar::task::block_on(async {
            let mut slow = spawn(time::sleep(2 * HOUR));
            if time::timeout(HOUR, &mut slow).await.is_err() {
                slow.abort();
                assert!(slow.await.is_ok(), "gave up");
            }
        });
    });
    assert_snapshot("tasks", &failure);
}

#[test]
fn a_block_that_spans_other_steps_says_where_it_ends() {
    let table = |uses_an_atomic: bool| {
        refuted("for the table", move || {
            let uses = AtomicU32::new(0);
            with!(Cell::default(), |c| c.value =
                if uses_an_atomic { uses.load(SeqCst) } else { 1 });
            panic!("for the table");
        })
        .to_string()
    };
    assert!(table(true).contains("ends the block at rows.rs"));
    assert!(!table(false).contains("ends the block"));
}
