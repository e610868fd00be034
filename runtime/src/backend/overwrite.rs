//! Reaches a resource of any type from generic code, and replaces its state.

#![cfg_attr(not(feature = "testing"), allow(dead_code))]

use super::cas::{Cas, Store};
use super::lock::{Lock, Mode};
use crate::check::{Checks, Resource, State};
use std::sync::Arc;

/// Implemented by `#[resource]` for the handle.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a resource",
    label = "expected a type marked `#[resource]`, or an `Arc` or a `Box` of one",
    note = "return a reference to the resource itself, as in `|service| &service.queue`"
)]
pub trait Handle {
    type Backend;
    fn backend(&self) -> &Self::Backend;
}

macro_rules! pointers {
    ($($pointer:ty),*) => {$(
        #[diagnostic::do_not_recommend]
        impl<H: Handle> Handle for $pointer {
            type Backend = H::Backend;

            fn backend(&self) -> &H::Backend {
                H::backend(self)
            }
        }
    )*};
}

pointers!(&H, Box<H>, Arc<H>);

pub trait Overwrite: Resource {
    /// A plain block that assigns the whole state. On `cas` it may build that more than once.
    #[track_caller]
    fn overwrite(&self, build: &dyn Fn() -> Self::State);
}

impl<S: State, C: Checks, M: Mode> Overwrite for Lock<S, C, M> {
    fn overwrite(&self, build: &dyn Fn() -> S) {
        self.enter(|fairness| fairness, true).write(|state| *state = build());
    }
}

impl<S: State + Clone, T: Store<State = S>, C: Checks> Overwrite for Cas<T, C> {
    fn overwrite(&self, build: &dyn Fn() -> S) {
        self.enter(|fairness| fairness, true).write(|state| *state = build());
    }
}
