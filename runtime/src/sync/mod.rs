//! `Mutex`, `Condvar` and atomics that the explorer can see.
//!
//! They are for code that has not been ported to resources, or cannot be, such as hand-over-hand
//! locking. They have the signatures of [`std::sync`]'s, and outside a scenario they hand every
//! call to std's types, which they wrap.
//!
//! ```
//! use relyguar::sync::{Condvar, Mutex};
//!
//! let (ready, changed) = (Mutex::new(false), Condvar::new());
//! relyguar::thread::scope(|s| {
//!     s.spawn(|| {
//!         *ready.lock().unwrap() = true;
//!         changed.notify_one();
//!     });
//!     assert!(*changed.wait_while(ready.lock().unwrap(), |ready| !*ready).unwrap());
//! });
//! ```

// | child | job |
// |---|---|
// | `tracked` | finds the shadow of a mutex or a condition variable in the running schedule |
// | `kept` | warns of a stand-in that keeps its state from one schedule to the next |
// | `atomic` | the atomics |
// | `mutex` | the mutex |
// | `condvar` | the condition variable |
pub mod atomic;
mod condvar;
#[cfg_attr(not(feature = "testing"), expect(dead_code))]
mod kept;
mod mutex;
mod tracked;

pub use condvar::{Condvar, WaitTimeoutResult};
#[cfg(feature = "testing")]
pub(crate) use kept::KeptAtomics;
pub use mutex::{Mutex, MutexGuard};
#[doc(no_inline)]
pub use std::sync::{Arc, LockResult, PoisonError, TryLockError, TryLockResult, Weak};
