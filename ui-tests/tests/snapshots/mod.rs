//! Compiles the files in `fail`, and compares the errors with the `.stderr` file beside each.
//!
//! Those snapshots hold rustc's wording, which changes from one version to the next. So they are
//! compared in full only on the compiler that `build.rs` names. On any other, each file must fail on
//! the same lines, and with the same messages of relyguar's own.
//!
//! `TRYBUILD=overwrite cargo test -p relyguar-ui-tests --test ui` accepts changed messages. To move to
//! another compiler, name it in `build.rs` first.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

/// In a child process, the folder of the copies that it is to compile.
const COPIES: &str = "UI_TEST_COPIES";

#[test]
fn errors_point_at_the_mistake_and_name_the_fix() {
    if let Some(copies) = env::var_os(COPIES) {
        trybuild::TestCases::new().compile_fail(Path::new(&copies).join("*.rs"));
    } else if cfg!(snapshot_compiler) {
        trybuild::TestCases::new().compile_fail("tests/fail/*.rs");
    } else {
        compare_without_rustcs_wording();
    }
}

fn compare_without_rustcs_wording() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut cases = files_under(&root.join("tests/fail"));
    cases.retain(|path| path.extension().is_some_and(|extension| extension == "rs"));
    let copies = compile_copies(&cases);

    let sources = ["../macros/src", "../runtime/src"].map(|folder| files_under(&root.join(folder)));
    let sources: String = sources.iter().flatten().map(|path| read(path)).collect();
    let mut phrases_compared = 0;
    for case in &cases {
        let name = case.file_name().unwrap().to_str().unwrap();
        let expected = read(&case.with_extension("stderr"));
        let actual = read(&copies.join(name).with_extension("stderr"));
        for line in lines_with_errors(&expected, name) {
            let is_refused = lines_with_errors(&actual, name).contains(&line);
            assert!(is_refused, "{name}:{line} has no error:\n{actual}");
        }
        for phrase in own_phrases(&expected, &sources) {
            assert!(actual.contains(phrase), "{name} does not say \"{phrase}\":\n{actual}");
            phrases_compared += 1;
        }
    }
    assert!(phrases_compared > cases.len(), "only {phrases_compared} phrases were taken for ours");
}

/// Returns a folder with a copy of each case, and this compiler's errors beside it. trybuild writes
/// those only if its environment says so, which takes a child process. It fails if a case compiles.
fn compile_copies(cases: &[PathBuf]) -> PathBuf {
    let copies = Path::new(env!("CARGO_TARGET_TMPDIR")).join("fail");
    _ = fs::remove_dir_all(&copies);
    fs::create_dir_all(&copies).unwrap();
    for case in cases {
        fs::copy(case, copies.join(case.file_name().unwrap())).unwrap();
    }
    let child = Command::new(env::current_exe().unwrap())
        .args(["--exact", std::thread::current().name().unwrap()])
        .env(COPIES, &copies)
        .env("TRYBUILD", "overwrite")
        .output()
        .unwrap();
    assert!(child.status.success(), "{}", String::from_utf8_lossy(&child.stderr));
    copies
}

/// The numbers of the lines of `file` that an error in `output` points at.
fn lines_with_errors(output: &str, file: &str) -> BTreeSet<u32> {
    let errors = output.split("\n\n").filter(|message| message.starts_with("error"));
    let line_of = |error: &str| {
        let place = error.lines().find(|line| line.trim_start().starts_with("-->"))?;
        let (_, line_and_column) = place.split_once(&format!("{file}:"))?;
        line_and_column.split(':').next()?.parse().ok()
    };
    errors.filter_map(line_of).collect()
}

/// The stretches of prose in the headings of errors that relyguar's `sources` have too.
fn own_phrases<'a>(output: &'a str, sources: &str) -> Vec<&'a str> {
    /// A shorter phrase could be in the sources by chance.
    const SHORTEST: usize = 16;
    let headings = output.lines().filter(|line| line.starts_with("error"));
    let outside_backticks = headings.flat_map(|heading| heading.split('`').step_by(2));
    let phrases = outside_backticks.flat_map(|prose| prose.split(':')).map(str::trim);
    phrases.filter(|phrase| phrase.len() >= SHORTEST && sources.contains(phrase)).collect()
}

fn files_under(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files_under(&path) } else { vec![path] }).collect()
}

fn read(path: &Path) -> String {
    fs::read_to_string(path).unwrap_or_else(|error| panic!("{}: {error}", path.display()))
}

#[test]
fn only_our_phrases_and_the_lines_of_errors_are_compared_on_another_compiler() {
    let output = "error: this block has no body: `with!(a)`\n --> fail/case.rs:3:9\n\n\
                  warning: an unused import\n --> fail/case.rs:1:1\n\n\
                  error[E0308]: the types do not match\n --> fail/case.rs:7:2\n\
                  note: expected here\n --> fail/case.rs:5:2\n";
    assert_eq!(own_phrases(output, "fail(\"this block has no body\")"), ["this block has no body"]);
    assert_eq!(lines_with_errors(output, "case.rs"), [3, 7].into());
}
