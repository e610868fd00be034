//! The samples that have a `#[test]`, and the reports that are quoted after them. `build.rs` has the rules.

// A sample shows more of a type than its test uses.
#![allow(dead_code)]

include!(concat!(env!("OUT_DIR"), "/samples.rs"));

/// Asserts that `test` panics with `quoted`, once paths are made relative to the sample's `root`.
fn assert_fails_with(test: fn(), root: &str, quoted: &str) {
    let panic = std::panic::catch_unwind(test).expect_err("the sample's test passes");
    let report = panic.downcast_ref::<String>().expect("the panic is not a report");
    let report = report.replace(&format!("{root}{}", std::path::MAIN_SEPARATOR), "");
    assert!(
        report.trim() == quoted.trim(),
        "the page quotes\n\n{quoted}\nbut the report is\n\n{report}\n"
    );
}

#[test]
#[should_panic(expected = "but the report is")]
fn a_report_that_differs_from_its_quote_is_noticed() {
    assert_fails_with(|| panic!("{}", String::from("rely violated")), "", "deadlock");
}
