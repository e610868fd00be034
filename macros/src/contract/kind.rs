//! The five contract attributes, and how to recognise them.

use proc_macro2::{Ident, TokenTree};
use syn::{Attribute, MetaList};

/// Which attribute a clause is written with.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum ClauseKind {
    Requires,
    Rely,
    Guar,
    Ensures,
    TerminatesIf,
}

impl ClauseKind {
    /// The attribute's name.
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Requires => "requires",
            Self::Rely => "rely",
            Self::Guar => "guar",
            Self::Ensures => "ensures",
            Self::TerminatesIf => "terminates_if",
        }
    }

    /// The kind of clause that `attr` is, by the last segment of its path.
    pub(super) fn of(attr: &Attribute) -> Option<Self> {
        Self::named(&attr.path().segments.last()?.ident)
    }

    fn named(name: &Ident) -> Option<Self> {
        let kinds = [Self::Requires, Self::Rely, Self::Guar, Self::Ensures, Self::TerminatesIf];
        kinds.into_iter().find(|kind| name == kind.name())
    }

    /// A clause of this kind, for an error message. `target` is empty, or ends in a comma and a space.
    pub(super) fn example(self, target: &str) -> String {
        match self {
            Self::TerminatesIf => format!("`#[terminates_if({target}eventually(|s| ..))]`"),
            Self::Ensures => {
                format!("`#[ensures({target}|s| ..)]`, or `#[ensures({target}|s, result| ..)]`")
            }
            _ => format!("`#[{}({target}|s| ..)]`", self.name()),
        }
    }
}

/// Whether `attr` is a clause, or a `cfg_attr` that may give one.
pub(super) fn may_be_clause(attr: &Attribute) -> bool {
    let names_clause = |list: &MetaList| {
        list.tokens.clone().into_iter().any(|token| match token {
            TokenTree::Ident(name) => ClauseKind::named(&name).is_some(),
            _ => false,
        })
    };
    ClauseKind::of(attr).is_some()
        || (attr.path().is_ident("cfg_attr") && attr.meta.require_list().is_ok_and(names_clause))
}
