//! What the macros take a method to do, from its name alone.
//!
//! A macro sees no types, so it assumes that a method with one of std's names behaves like std's. Each
//! function here answers one such question. Changing an answer changes what a released clause or guard
//! copies, and can stop it from compiling.

/// They take no argument, and give a length or say which variant a value is.
const SHAPE_QUERIES: &[&str] = &["is_empty", "is_err", "is_none", "is_ok", "is_some", "len"];

/// They compare their one argument with what the receiver holds.
const MEMBERSHIP_TESTS: &[&str] = &["contains", "contains_key", "ends_with", "starts_with"];

/// They test the receiver's items with a closure.
const CLOSURE_TESTS: &[&str] = &["all", "any", "is_none_or", "is_some_and"];

/// They make an owned value from the receiver.
const CONVERSIONS: &[&str] = &["parse", "to_owned", "to_string"];

/// The first word of a name such as `checked_add`.
fn first_word(method: &str) -> &str {
    method.split('_').next().unwrap_or(method)
}

// For clauses.

/// Whether a clause can keep the value of `argument.method()` in place of the argument. The runtime's
/// `Measured` must have each of these methods.
pub(crate) fn is_measure(method: &str) -> bool {
    SHAPE_QUERIES.contains(&method) || method == "capacity"
}

/// Whether a call with this many `arguments` gives a small value that borrows nothing. With another
/// number of arguments, it is somebody else's method.
pub(crate) fn gives_small_value(method: &str, arguments: usize) -> bool {
    match arguments {
        0 => SHAPE_QUERIES.contains(&method),
        1 => MEMBERSHIP_TESTS.contains(&method) || CLOSURE_TESTS.contains(&method),
        _ => false,
    }
}

/// Whether the method gives an `Option` of a reference to one item.
pub(crate) fn gives_one_item(method: &str) -> bool {
    ["back", "first", "front", "get", "last", "peek"].contains(&method)
}

/// Whether the method takes `self` by value, as most of `Option`'s do.
pub(crate) fn consumes_receiver(method: &str) -> bool {
    const FIRST_WORDS: &[&str] = &[
        "and", "err", "expect", "filter", "flatten", "into", "map", "max", "min", "ok", "or",
        "unwrap", "xor", "zip",
    ];
    FIRST_WORDS.contains(&first_word(method)) || method.ends_with("_and") || method.ends_with("_or")
}

// For async guards.

/// Whether the method's value borrows nothing from its receiver.
pub(crate) fn only_inspects_receiver(method: &str) -> bool {
    method.starts_with("is_")
        || [SHAPE_QUERIES, MEMBERSHIP_TESTS, CONVERSIONS].iter().any(|list| list.contains(&method))
}

/// Whether the method passes a part of its receiver to a closure.
pub(crate) fn lends_to_closure(method: &str) -> bool {
    method.ends_with("_and") || method.ends_with("_or") || method.contains("_by")
}

/// Whether the method's value is a part of its receiver.
pub(crate) fn gives_view(method: &str) -> bool {
    ["as_bytes", "as_deref", "as_ref", "as_slice", "as_str", "first", "get", "last", "trim"]
        .contains(&method)
}

/// Whether the method does no more with its argument than compare it with what the receiver holds.
pub(crate) fn only_compares_argument(method: &str) -> bool {
    MEMBERSHIP_TESTS.contains(&method) || method == "get"
}

/// Whether the method takes a number by value.
pub(crate) fn is_arithmetic(method: &str) -> bool {
    ["abs", "checked", "max", "min", "pow", "saturating", "wrapping"].contains(&first_word(method))
}
