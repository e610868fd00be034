//! Whether a resource is checked. It is a type, so that no code or space is left of unused checks.

use super::report::panic_hook;
use super::resource::{Record, context};
use std::sync::{Arc, LazyLock, OnceLock};

/// All that a backend sees of the checks.
pub trait Checks: Sized + Send + Sync + 'static {
    /// Whether there are any checks.
    const ON: bool;
    /// The checks of a resource that has not been used yet.
    const NEW: Self;
    /// Holds a `T` if there are checks, and else takes no space.
    type Only<T>: Maybe<T>;
    /// The checks of something that involves this resource and one with the checks `Other`.
    type Or<Other: Checks>: Checks;
    /// The resource's record, which is made at first use. `None` if checks are off.
    fn record(&self, name: &'static str) -> Option<&Arc<Record>>;
    /// Calls `code` if there are checks. Unlike an `if`, this spares the compiler `code` otherwise.
    #[inline(always)]
    fn run<R>(_code: impl FnOnce() -> R) -> Option<R> {
        None
    }
}

/// An `Option` that may be known to be `None` from its type, so that no code is left of it.
pub trait Maybe<T>: Default {
    /// Keeps `value`, unless the type is the one that is always `None`.
    fn some(value: T) -> Self;
    /// The value, if there is one.
    fn get(&self) -> Option<&T>;
    /// As `get`, for changing the value.
    fn get_mut(&mut self) -> Option<&mut T>;
}

impl<T> Maybe<T> for () {
    #[inline(always)]
    fn some(_: T) {}

    #[inline(always)]
    fn get(&self) -> Option<&T> {
        None
    }

    #[inline(always)]
    fn get_mut(&mut self) -> Option<&mut T> {
        None
    }
}

impl<T> Maybe<T> for Option<T> {
    #[inline(always)]
    fn some(value: T) -> Self {
        Some(value)
    }

    #[inline(always)]
    fn get(&self) -> Option<&T> {
        self.as_ref()
    }

    #[inline(always)]
    fn get_mut(&mut self) -> Option<&mut T> {
        self.as_mut()
    }
}

/// No checks: takes no space and runs no code.
pub struct Unchecked;

impl Checks for Unchecked {
    const ON: bool = false;
    const NEW: Self = Self;
    type Only<T> = ();
    type Or<Other: Checks> = Other;

    #[inline(always)]
    fn record(&self, name: &'static str) -> Option<&Arc<Record>> {
        crate::sched::refuse_unchecked(name);
        None
    }
}

/// The checks of a checked resource: its record. That is shared with running operations, which may
/// outlive the resource or move it.
pub struct Checked(OnceLock<Arc<Record>>);

impl Checks for Checked {
    const ON: bool = true;
    const NEW: Self = Self(OnceLock::new());
    type Only<T> = Option<T>;
    type Or<Other: Checks> = Self;

    #[inline]
    fn record(&self, name: &'static str) -> Option<&Arc<Record>> {
        self.0.get().or_else(|| self.first_use(name))
    }

    #[inline(always)]
    fn run<R>(code: impl FnOnce() -> R) -> Option<R> {
        Some(code())
    }
}

impl Checked {
    #[cold]
    fn first_use(&self, name: &'static str) -> Option<&Arc<Record>> {
        if !are_enabled() {
            return None;
        }
        // Installing waits for a running panic hook, which may be using this very resource.
        if context::with(|context| context.held.is_empty()) {
            panic_hook::install();
        }
        Some(self.0.get_or_init(|| Arc::new(Record::new(name))))
    }
}

/// Whether the checks that were compiled in are to be made. In a scenario they always are.
#[inline]
#[track_caller]
pub(super) fn are_enabled() -> bool {
    static SETTING: LazyLock<Result<bool, String>> = LazyLock::new(|| {
        let value = std::env::var_os("RELYGUAR_CHECKS").unwrap_or_default();
        match &*value.to_string_lossy() {
            "" | "on" => Ok(true),
            "off" => Ok(false),
            other => Err(format!(
                "RELYGUAR_CHECKS={other} is not a setting: write `off` to skip contracts outside scenarios, or `on`"
            )),
        }
    });
    match &*SETTING {
        Ok(enabled) => *enabled || crate::sched::exploring(),
        // A second panic would abort.
        Err(_) if std::thread::panicking() => true,
        Err(complaint) => panic!("{complaint}"),
    }
}

impl Drop for Checked {
    fn drop(&mut self) {
        if let Some(record) = self.0.get() {
            crate::sched::admit_drop(record.object.as_ref(), record.name());
            record.close();
        }
    }
}

/// Carries whether the defining crate is a test or debug build.
pub struct Build<const TESTING: bool>;

/// Maps a [`Build`] to its checks.
pub trait Select {
    /// [`Checked`] or [`Unchecked`].
    type Checks: Checks;
}

impl Select for Build<true> {
    type Checks = Checked;
}

impl Select for Build<false> {
    #[cfg(feature = "checks")]
    type Checks = Checked;
    #[cfg(not(feature = "checks"))]
    type Checks = Unchecked;
}
