//! A resource's waiters, and the rules for which of them is woken.
//!
//! A waiter lends its guard to the queue, and sleeps. A thread that ends a writing block *scans*:
//! it tests the guards, and wakes a waiter whose guard holds. A woken waiter comes back, *claims*
//! what it was given, and then runs its body, sleeps again or leaves. Its claim makes the queue
//! need another scan, which finds the next waiter.
//!
//! # The states of a waiter
//!
//! | state | in its set | woken | recorded in | until the claim, it holds back |
//! |---|---|---|---|---|
//! | asleep | yes | no | | nobody |
//! | thread with the lock handed over | yes | yes | `handed_to` | every other block |
//! | strongly fair task with a reservation | yes | yes | `reserved_for` | every other wait on this resource alone |
//! | the same, once a write has made its guard false | yes | yes | | nobody |
//! | any other woken thread | yes | yes | `woken_threads` | the waking of parked threads |
//! | task woken in a batch | no | yes | `batch` | the waking of the next batch |
//! | any other woken task | no | yes | | nobody |
//! | waiter whose guard has panicked | no | yes | its `panic` | as in the rows above |
//!
//! A scan takes a waiter out of the first state, and its claim takes it out of any other.
//!
//! # The invariants
//!
//! 1. **No wake-up is lost.** If a sleeping waiter's guard holds and it may run, then a writer has
//!    yet to end its block, or `needs_scan` is set, or a waiter that holds it back has yet to make
//!    its claim. Each of those leads to a scan, however the block or the waiter ends.
//! 2. **The lock's flags cover the queue.** Whenever the queue is unlocked, the lock's word has at
//!    least the [`flags`] that the queue needs. So a block that finds none can skip the queue. Only
//!    the timer cannot reach the word. It keeps waking tasks until one comes back and sets the flags.
//! 3. **Nobody is overtaken for ever.** A favoured waiter does not hold back one that is much
//!    older: see `Cutoff` and `exempt`. The same goes for the threads that wait for the lock: see `LockWaiters`.
//! 4. **No waker runs under the queue's mutex.** Wakers are called and dropped through `deferred`,
//!    and cloned before the mutex is taken. Guards do run under it, and their panics are caught.
//! 5. **The counts and the keys agree with the waiters,** as in the table.
//!
//! `invariants` asserts the last of these each time that the queue is unlocked. The others involve
//! guards and threads, and the loom models check them.
//!
//! | child | job |
//! |---|---|
//! | `flags` | what the lock's holders must visit the queue for |
//! | `wake_handle` | how one waiter is woken |
//! | `waiter_set` | the waiters of one class, and the search for the oldest whose guard holds |
//! | `lock_waiters` | the threads that wait for the lock itself |
//! | `observers` | the waiters that a write wakes so that they can look for themselves |
//! | `state` | all that the queue's mutex protects |
//! | `invariants` | assertions about that state |
//! | `tasks` | waking the tasks that are not strongly fair, although some may never be polled |
//! | `scan` | the end of a block: who is woken, and with what |
//! | `membership` | a waiter joins, makes its claim, and leaves |
//! | `uniform` | short cuts for when all the waiters are alike |
//! | `shared` | the state behind its mutex: what a backend uses |

pub(crate) mod flags;
mod invariants;
mod lock_waiters;
mod membership;
mod observers;
mod scan;
mod shared;
mod state;
mod tasks;
mod uniform;
mod waiter_set;
mod wake_handle;

pub(crate) use lock_waiters::{LockRole, Priority};
pub(crate) use membership::{Claim, HeldBack};
pub(crate) use shared::{LazyQueue, LockedQueue, Queue};
pub(crate) use wake_handle::Owner;
