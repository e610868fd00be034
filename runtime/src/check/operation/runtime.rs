//! The value through which generated code reaches the runtime.
//!
//! An attribute cannot know what the user calls this crate. So contracts name no path: they get
//! a [`Runtime`] from their target, and everything else from that.

use super::running::Operation;
use crate::check::mode::{self, Checks};
use crate::check::report::{Attempted, Copied, Probe};
use std::marker::PhantomData;

/// Generated code's handle on the runtime. It takes no space, and `C` says whether the target is checked.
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
    /// Whether the target's contracts are checked.
    #[inline(always)]
    pub fn is_checked(self) -> bool {
        C::ON && mode::are_enabled()
    }

    /// Whether `RELYGUAR_CHECKS` has turned checks off. A plain `requires` asks this, since it is
    /// checked even if its function's target is not.
    pub fn is_switched_off(self) -> bool {
        !mode::are_enabled()
    }

    /// The handle for an operation with this target and another, which is checked if either target is.
    #[inline(always)]
    pub fn or<Other: Checks>(self, _: Runtime<Other>) -> Runtime<C::Or<Other>> {
        Runtime::default()
    }

    /// Wraps a value, so that a report shows it if it is `Debug`.
    pub fn probe<T: ?Sized>(self, value: &T) -> Probe<'_, T> {
        Probe::new(value)
    }

    /// Calls `code` in a checked build. In any other build `code` is only type-checked.
    #[inline(always)]
    pub fn checked<R>(self, code: impl FnOnce() -> R) -> Option<R> {
        C::run(code)
    }

    /// Makes a copy that the clause may never use, as on the right of `||`.
    pub fn in_case<T>(self, copy: impl FnOnce() -> Copied<T>) -> Attempted<T> {
        Attempted::new(copy)
    }

    /// Fails to compile if `value` borrows. The function's name is the hint in the compiler's error.
    pub fn async_clauses_cannot_borrow<T: 'static>(self, value: T) -> T {
        value
    }

    /// Runs a function's contracts and body. The operation ends with `run`, so its clauses may borrow.
    #[inline(always)]
    pub fn operation<'env, R>(
        self,
        run: impl FnOnce(&mut Operation<'env, 'env, C, false>) -> R,
    ) -> R {
        run(&mut Operation::new())
    }

    /// Starts the operation of an `async fn`.
    #[inline(always)]
    pub fn async_operation<'env>(self) -> Operation<'static, 'env, C, true> {
        Operation::new()
    }

    /// A placeholder for the function's return type.
    #[inline(always)]
    pub fn returning<R>(self) -> Returning<R> {
        Returning(PhantomData)
    }

    /// Tells the compiler what `R` is, in `return runtime.infer_return_type(&returning)`. It never runs.
    pub fn infer_return_type<R>(self, _: &Returning<R>) -> R {
        unreachable!("only there to be type-checked")
    }

    /// Runs the function's body. Taking it as a `FnOnce` lets the body return a borrow.
    #[inline(always)]
    pub fn body<R>(self, _: Returning<R>, body: impl FnOnce() -> R) -> R {
        body()
    }
}

/// Carries a function's return type into its wrapped body, even if that cannot be written down.
pub struct Returning<R>(PhantomData<fn() -> R>);
