//! `backend = rwlock`: the `lock` backend, in the mode in which `ref` blocks share the lock.

use super::lock::{Lock, Mode};
use std::marker::PhantomData;

/// The inside of a resource with `backend = rwlock`.
pub type RwLock<S, C> = Lock<S, C, Shared<S>>;

/// Holds an `S` in name, so that the resource is only `Sync` if its state is.
pub struct Shared<S>(PhantomData<S>, PhantomData<fn(S)>);

// SAFETY: `Shared<S>` is `Sync` only if `S` is.
unsafe impl<S> Mode<S> for Shared<S> {
    const READERS_SHARE: bool = true;
}
