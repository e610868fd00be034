//! Whose code a thread of an instrumented test is running.
//!
//! relyguar's generic code is compiled as part of the user's crate, so its atomics call the hooks
//! too. No thread may be switched there: a backend counts on nothing happening between a point and
//! what follows it, and the closures of a point take the backend's locks. In any other build, all
//! that is in this file compiles to nothing.

use std::marker::PhantomData;

/// Whether `cargo relyguar test` has built this.
const IS_INSTRUMENTED_BUILD: bool = cfg!(relyguar_instrumented);

/// What each [`OwnCode`] adds to `DEPTH`. The engine's is more than any number of the runtime's.
const RUNTIME: u32 = 1;
const ENGINE: u32 = 1 << 20;

thread_local! {
    static DEPTH: std::cell::Cell<u32> = const { std::cell::Cell::new(0) };
}

/// Whose code the calling thread is running.
#[cfg(relyguar_instrumented)]
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mode {
    /// The code under test. Each hooked call is a point.
    Scenario,
    /// A backend, the checks or a stand-in. A hooked call is only a point if it has to wait.
    Runtime,
    /// The explorer itself. Each hooked call is the real one.
    Engine,
}

#[cfg(relyguar_instrumented)]
impl Mode {
    pub(crate) fn current() -> Self {
        match DEPTH.get() {
            0 => Self::Scenario,
            RUNTIME..ENGINE => Self::Runtime,
            ENGINE.. => Self::Engine,
        }
    }
}

/// While this lives, the calling thread runs relyguar's own code. Several of these may end in any
/// order.
#[must_use]
pub struct OwnCode<const WEIGHT: u32 = RUNTIME>(PhantomData<*const ()>);

impl<const WEIGHT: u32> OwnCode<WEIGHT> {
    #[inline(always)]
    fn new() -> Self {
        if IS_INSTRUMENTED_BUILD {
            DEPTH.set(DEPTH.get() + WEIGHT);
        }
        Self(PhantomData)
    }
}

impl OwnCode {
    /// Ends an `OwnCode` whose owner has been forgotten.
    #[inline(always)]
    pub(crate) fn end_forgotten() {
        let _ended = Self(PhantomData);
    }
}

#[cfg(relyguar_instrumented)]
impl<const WEIGHT: u32> Drop for OwnCode<WEIGHT> {
    fn drop(&mut self) {
        DEPTH.set(DEPTH.get() - WEIGHT);
    }
}

/// Marks the code of a backend, the checks or a stand-in, for as long as the result lives.
#[inline(always)]
pub(crate) fn runtime_code() -> OwnCode {
    OwnCode::new()
}

/// Marks the explorer's own code, for as long as the result lives.
#[inline(always)]
pub(crate) fn engine_code() -> OwnCode<ENGINE> {
    OwnCode::new()
}

/// Calls the user's code, such as a block's body or a waker, from within the runtime's.
#[inline(always)]
pub(crate) fn scenario_code<R>(code: impl FnOnce() -> R) -> R {
    struct RestoreDepth(u32);

    impl Drop for RestoreDepth {
        fn drop(&mut self) {
            DEPTH.set(DEPTH.get() + self.0);
        }
    }

    if !IS_INSTRUMENTED_BUILD {
        return code();
    }
    let runtime_depth = DEPTH.get() % ENGINE;
    DEPTH.set(DEPTH.get() - runtime_depth);
    let _restore = RestoreDepth(runtime_depth);
    code()
}
