//! Brings results back from the process of an instrumented schedule.
//!
//! A value cannot leave its process, so the judge compares what `Debug` shows of it. That is only right
//! if two results look alike exactly when they are `==`. For std's plain types that is known. For any
//! other type it is checked in each schedule's process, where the real values are: among that schedule's
//! results, and against the specification's by `campaign/cross_check.rs`. If `Debug` and `==` disagree,
//! the test fails.

use super::instance::Stage;
use super::subject::{CallId, Subject};
use super::value::{Value, canonical};
use crate::explore::engine::instrumented::wire::{Bytes, Reader, Wire, plain};
use crate::task::cancellation::Cancellation;
use std::fmt;

plain!(Stage, Cancellation);

/// Stands for a result that was made in another process.
pub(super) struct Shown {
    text: String,
    /// See [`canonical`].
    key: String,
}

impl Shown {
    pub(super) fn of(value: &dyn Value) -> Self {
        Self::new(format!("{value:?}"))
    }

    fn new(text: String) -> Self {
        Self { key: canonical(&text), text }
    }
}

impl Value for Shown {
    fn equals(&self, other: &dyn Value) -> bool {
        match (other as &dyn std::any::Any).downcast_ref::<Self>() {
            Some(other) => self.key == other.key,
            None => self.key == Self::of(other).key,
        }
    }
}

impl fmt::Debug for Shown {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl Wire for Shown {
    fn write(&self, bytes: &mut Bytes) {
        self.text.write(bytes);
    }

    fn read(reader: &mut Reader<'_>) -> Self {
        Self::new(reader.read())
    }
}

/// Whether the type of this name is built only from types whose `Debug` agrees with their `==`.
pub(super) fn is_plain(type_name: &str) -> bool {
    const PRIMITIVES: [&str; 15] = [
        "bool", "char", "str", "u8", "u16", "u32", "u64", "u128", "usize", "i8", "i16", "i32",
        "i64", "i128", "isize",
    ];
    const PATHS: [&str; 6] = [
        "alloc::boxed::Box",
        "alloc::string::String",
        "alloc::vec::Vec",
        "core::option::Option",
        "core::result::Result",
        "core::time::Duration",
    ];
    let words = type_name.split(|c: char| " &,;()[]<>".contains(c)).filter(|word| !word.is_empty());
    // A number is the length of an array.
    let mut names = words.filter(|word| word.parse::<usize>().is_err());
    names.all(|name| PRIMITIVES.contains(&name) || PATHS.contains(&name))
}

/// The error says which two results of one operation `Debug` and `==` disagree about.
pub(super) fn check_comparable<'a>(
    subject: &Subject,
    results: impl Iterator<Item = (CallId, &'a dyn Value)>,
) -> Result<(), String> {
    if subject.contracts_only {
        return Ok(());
    }
    let results: Vec<_> = results
        .filter(|(_, value)| !is_plain(value.type_name()))
        .map(|(call, value)| (subject.operation_of(call), value, Shown::of(value)))
        .collect();
    for (index, (operation, a, shown_a)) in results.iter().enumerate() {
        for (_, b, shown_b) in results[index..].iter().filter(|(other, ..)| other == operation) {
            let are_equal = a.equals(*b);
            if are_equal != (shown_a.key == shown_b.key) {
                let but = if are_equal {
                    "equal, but look different"
                } else {
                    "not equal, but look alike"
                };
                return Err(format!(
                    "the results of `{}` cannot be compared: {a:?} and {b:?} are {but}\n  \
                     note:      in an instrumented test, results are compared by what `Debug` shows\n  \
                     help:      return the part that matters, such as a number or a `String`",
                    subject.operations[*operation]
                ));
            }
        }
    }
    Ok(())
}
