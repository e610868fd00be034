//! Writes the parts of `tests/manual` that are made from the README and the pages of `docs/`.
//!
//! A doctest leaves out a function with `#[test]`, so the samples that have one are run here:
//!
//! - A sample that begins with `use` starts a program. Any other continues the one before it.
//! - Each program is a file of its own named `tests/PAGE.rs`, or `src/main.rs` if it has a `main`.
//!   So a report gives the places that a reader sees who pastes the samples into such a file.
//! - If the next fence after a sample is `text`, the sample's last test must fail with that report.
//!   Its other tests must pass.

use std::fs;
use std::path::{Path, PathBuf};

const TEST: &str = "#[test]\n";

/// This guide replaces a function halfway, so `examples/service.rs` runs its passing tests.
const GUIDE: &str = "tokio";

struct Fence<'a> {
    language: &'a str,
    text: &'a str,
}

fn main() {
    println!("cargo::rerun-if-changed=../README.md");
    println!("cargo::rerun-if-changed=../docs");
    let out = PathBuf::from(std::env::var_os("OUT_DIR").unwrap());
    let mut samples = sample_modules("readme", Path::new("../README.md"), &out);
    let mut pages = Vec::new();
    for entry in fs::read_dir("../docs").unwrap() {
        let path = entry.unwrap().path();
        if path.extension().is_some_and(|extension| extension == "md") {
            let page = path.file_stem().unwrap().to_str().unwrap();
            samples += &sample_modules(page, &path, &out);
            pages.push(format!("({page:?}, relyguar_macros::manual_page!({page}))"));
        }
    }
    fs::write(out.join("samples.rs"), samples).unwrap();
    fs::write(out.join("pages.rs"), format!("&[{}]", pages.join(", "))).unwrap();
}

/// The code of a module for each sample of `page` that has a test.
fn sample_modules(page: &str, path: &Path, out: &Path) -> String {
    let markdown = fs::read_to_string(path).unwrap().replace("\r\n", "\n");
    let fences = fences(&markdown);
    let mut modules = String::new();
    // The program's samples so far, with their tests switched off.
    let mut earlier = String::new();
    for (index, sample) in fences.iter().enumerate() {
        if !sample.language.starts_with("rust") {
            continue;
        }
        if sample.text.starts_with("use ") {
            earlier.clear();
        }
        let report = fences.get(index + 1).filter(|next| next.language == "text");
        let has_test = sample.text.split_inclusive('\n').any(|line| line == TEST);
        if has_test && (page != GUIDE || report.is_some()) {
            let program = earlier.clone() + sample.text;
            modules += &sample_module(page, index, program, report.map(|fence| fence.text), out);
        }
        earlier += &sample.text.replace(TEST, "#[cfg(false)]\n");
        earlier += "\n";
    }
    modules
}

fn fences(markdown: &str) -> Vec<Fence<'_>> {
    let insides = markdown.split("```").skip(1).step_by(2);
    let parts = insides.map(|inside| inside.split_once('\n').expect("a fence has several lines"));
    parts.map(|(language, text)| Fence { language, text }).collect()
}

/// Writes `program`, which ends at fence `index` of `page`, to a file. Returns the code that declares
/// that file as a module, and tests it against `report`.
fn sample_module(
    page: &str,
    index: usize,
    mut program: String,
    report: Option<&str>,
    out: &Path,
) -> String {
    let name = format!("{page}_{index}");
    let root = out.join(&name);
    let has_main = program.contains("fn main(");
    let file =
        root.join(if has_main { "src/main.rs".to_owned() } else { format!("tests/{page}.rs") });
    let mut code = format!("#[path = {file:?}] mod {name};\n");
    if let Some(report) = report {
        let (before, function) = program.rsplit_once(TEST).unwrap();
        let test = function.trim_start_matches("fn ").split('(').next().unwrap();
        code += &format!(
            "#[test] fn {name}_{test}_fails_with_the_quoted_report() {{
                assert_fails_with({name}::{test}, {root:?}, {report:?});
            }}\n"
        );
        program = format!("{before}pub(super)\n{function}");
    }
    fs::create_dir_all(file.parent().unwrap()).unwrap();
    fs::write(file, program).unwrap();
    code
}
