//! The value through which generated code reaches the runtime.
//!
//! An attribute cannot know what the user calls this crate. So contracts name no path: they get
//! a [`Runtime`] from their target, and everything else from that.

use super::running::Operation;
use crate::check::mode::{self, Checks};
use crate::check::report::Probe;
use std::borrow::Borrow;
use std::fmt;
use std::marker::PhantomData;
use std::ops::Deref;

/// Takes no space. `C` says whether the target is checked.
pub struct Runtime<C>(PhantomData<fn() -> C>);

impl<C> Default for Runtime<C> {
    #[inline(always)]
    fn default() -> Self {
        Self(PhantomData)
    }
}

impl<C> Clone for Runtime<C> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<C> Copy for Runtime<C> {}

#[allow(missing_docs)]
impl<C: Checks> Runtime<C> {
    #[inline(always)]
    pub fn is_checked(self) -> bool {
        C::ON && mode::are_enabled()
    }

    /// For a plain `requires`, which is checked even if its function's target is not.
    pub fn is_switched_off(self) -> bool {
        !mode::are_enabled()
    }

    /// The value for an operation with this target and another.
    #[inline(always)]
    pub fn or<Other: Checks>(self, _: Runtime<Other>) -> Runtime<C::Or<Other>> {
        Runtime::default()
    }

    pub fn probe<T: ?Sized>(self, value: &T) -> Probe<'_, T> {
        Probe::new(value)
    }

    /// The bounds are here so that an error points at the argument.
    pub fn clause_captures<T: Clone + Send>(self, value: &T) -> T {
        value.clone()
    }

    /// Captures what a `&mut` argument points to.
    pub fn clause_captures_referent<T: ToOwned<Owned: Send> + ?Sized>(
        self,
        value: &T,
    ) -> Referent<T> {
        Referent(value.to_owned())
    }

    pub fn async_clauses_cannot_borrow<T: 'static>(self, value: T) -> T {
        value
    }

    /// Runs a function's contracts and body. Being scoped, its clauses may borrow.
    #[inline(always)]
    pub fn operation<'env, R>(
        self,
        run: impl FnOnce(&mut Operation<'env, 'env, C, false>) -> R,
    ) -> R {
        run(&mut Operation::new())
    }

    #[inline(always)]
    pub fn async_operation<'env>(self) -> Operation<'static, 'env, C, true> {
        Operation::new()
    }

    #[inline(always)]
    pub fn returning<R>(self) -> Returning<R> {
        Returning(PhantomData)
    }

    /// Never called: `return runtime.infer_return_type(&returning)` tells the compiler what `R` is.
    pub fn infer_return_type<R>(self, _: &Returning<R>) -> R {
        unreachable!("only there to be type-checked")
    }

    /// Makes the body a `FnOnce`, so that it may return a borrow.
    #[inline(always)]
    pub fn body<R>(self, _: Returning<R>, body: impl FnOnce() -> R) -> R {
        body()
    }
}

/// Carries a function's return type into its wrapped body, even if that cannot be written down.
pub struct Returning<R>(PhantomData<fn() -> R>);

/// A copy of `*argument` that is used like the argument.
pub struct Referent<T: ToOwned + ?Sized>(T::Owned);

impl<T: ToOwned + ?Sized> Deref for Referent<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.0.borrow()
    }
}

impl<T: ToOwned + fmt::Debug + ?Sized> fmt::Debug for Referent<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(f)
    }
}
