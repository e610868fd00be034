//! Which of the block macros is being expanded.

use proc_macro2::Ident;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Form {
    With,
    Try,
    Await,
    Async,
}

impl Form {
    /// The form whose macro has this name.
    pub(crate) fn named(name: &Ident) -> Option<Self> {
        [Self::With, Self::Try, Self::Await, Self::Async]
            .into_iter()
            .find(|form| name == form.name())
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::With => "with",
            Self::Try => "try_with",
            Self::Await => "with_await",
            Self::Async => "with_async",
        }
    }

    /// Whether the block has a guard.
    pub(super) fn waits(self) -> bool {
        matches!(self, Self::Await | Self::Async)
    }

    /// How the macro is called, for an error message.
    pub(super) fn usage(self) -> String {
        let guard = if self.waits() { "|s| guard, " } else { "" };
        format!("`{}!(resource, {guard}|s| body)`", self.name())
    }
}
