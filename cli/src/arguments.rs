//! Finds options on a command line of cargo's or rustc's.

use std::ffi::{OsStr, OsString};

/// Whether it starts with a dash, or names a file of further arguments.
pub(crate) fn is_option(argument: &OsStr) -> bool {
    matches!(argument.as_encoded_bytes().first(), Some(b'-' | b'@'))
}

/// Splits the values of the option `name` from all other arguments.
///
/// It knows `--name value`, `--name=value`, `-N value` and `-Nvalue`.
pub(crate) fn extract(arguments: &[OsString], name: &str) -> (Vec<OsString>, Vec<OsString>) {
    let prefix = if name.starts_with("--") { format!("{name}=") } else { name.to_owned() };
    let mut values = Vec::new();
    let mut others = Vec::new();
    let mut rest = arguments.iter();
    while let Some(argument) = rest.next() {
        if argument == name
            && let Some(value) = rest.next()
        {
            values.push(value.clone());
        } else if let Some(value) = argument.to_str().and_then(|text| text.strip_prefix(&prefix)) {
            values.push(value.into());
        } else {
            others.push(argument.clone());
        }
    }
    (values, others)
}

/// The last value of the option `name`.
pub(crate) fn value(arguments: &[OsString], name: &str) -> Option<OsString> {
    extract(arguments, name).0.pop()
}

/// The setting of one of rustc's `-C` options. One that has no value is set to "yes".
pub(crate) fn codegen_option(arguments: &[OsString], name: &str) -> Option<String> {
    extract(arguments, "-C").0.iter().rev().find_map(|option| {
        let option = option.to_str()?;
        let (key, value) = option.split_once('=').unwrap_or((option, "yes"));
        (key.replace('_', "-") == name).then(|| value.to_owned())
    })
}

/// Replaces each `@file` by the file's lines. Cargo writes one if a command line is too long.
pub(crate) fn expand_files(arguments: &[OsString]) -> Vec<OsString> {
    let expand = |argument: &OsString| {
        let path = argument.to_str()?.strip_prefix('@')?;
        Some(std::fs::read_to_string(path).ok()?.lines().map(OsString::from).collect())
    };
    arguments.iter().flat_map(|one| expand(one).unwrap_or_else(|| vec![one.clone()])).collect()
}

#[cfg(test)]
pub(crate) fn words(line: &str) -> Vec<OsString> {
    line.split_whitespace().map(OsString::from).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_option_is_found_in_both_spellings_and_not_in_a_longer_name() {
        let line = words("--target a --target-dir b --target=c d");
        assert_eq!(extract(&line, "--target"), (words("a c"), words("--target-dir b d")));
    }

    #[test]
    fn an_option_without_its_value_is_left_for_cargo_to_report() {
        let line = words("--target-dir");
        assert_eq!(extract(&line, "--target-dir"), (Vec::new(), line));
    }

    #[test]
    fn the_last_codegen_option_wins() {
        let line = words("-C opt-level=3 -Copt_level=1 -C debug-assertions");
        assert_eq!(codegen_option(&line, "opt-level").as_deref(), Some("1"));
        assert_eq!(codegen_option(&line, "debug-assertions").as_deref(), Some("yes"));
        assert_eq!(codegen_option(&line, "debuginfo"), None);
    }
}
