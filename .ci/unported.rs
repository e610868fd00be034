//! A user's test of code that knows nothing of relyguar.

use std::sync::Mutex;
use std::thread;

#[relyguar::instrumented_test]
#[should_panic(expected = "deadlock")]
fn two_locks_in_two_orders() {
    relyguar::explore(|| {
        let (accounts, log) = (Mutex::new(()), Mutex::new(()));
        thread::scope(|s| {
            s.spawn(|| drop((accounts.lock(), log.lock())));
            s.spawn(|| drop((log.lock(), accounts.lock())));
        });
    });
}
