//! Every link and anchor resolves, both among the files and in rustdoc.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

/// The name of each page in `docs/`, and the text that rustdoc is given for it.
const PAGES: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/pages.rs"));

fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

fn read(file: &Path) -> String {
    fs::read_to_string(file).unwrap_or_else(|error| panic!("cannot read {file:?}: {error}"))
}

/// Each piece of `text` that follows `opening`, up to `closing`.
fn between<'a>(text: &'a str, opening: &'a str, closing: char) -> impl Iterator<Item = &'a str> {
    text.split(opening).skip(1).map(move |rest| rest.split(closing).next().unwrap())
}

/// The parts of `markdown` that are not between two `delimiter`s.
fn outside(delimiter: &str, markdown: &str) -> String {
    markdown.split(delimiter).step_by(2).collect()
}

/// The anchor that a repository browser gives to each heading of a Markdown file.
fn heading_anchors(markdown: &str) -> Vec<String> {
    let anchor = |heading: &str| {
        let mut anchor = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        anchor.retain(|c| c.is_alphanumeric() || c == '-' || c == '_');
        anchor
    };
    outside("```", markdown).lines().filter(|line| line.starts_with('#')).map(anchor).collect()
}

fn element_ids(html: &str) -> Vec<String> {
    between(html, " id=\"", '"').map(str::to_owned).collect()
}

/// Whether `link` in the file `from` leads to a file, and to one of that file's `anchors`.
fn resolves(from: &Path, link: &str, anchors: fn(&str) -> Vec<String>) -> bool {
    if link.starts_with("https://") {
        return true;
    }
    let (path, anchor) = link.split_once('#').unwrap_or((link, ""));
    let file = if path.is_empty() { from.to_owned() } else { from.with_file_name(path) };
    file.exists() && (anchor.is_empty() || anchors(&read(&file)).iter().any(|id| id == anchor))
}

fn broken_file_links(file: &Path, markdown: &str) -> Vec<String> {
    let prose = outside("`", &outside("```", markdown));
    let broken = between(&prose, "](", ')').filter(|link| !resolves(file, link, heading_anchors));
    broken.map(|link| format!("{}: {link}", file.display())).collect()
}

/// Has rustdoc render `pages` as the runtime's `manual` module does, with warnings denied.
fn broken_rustdoc_links(crate_name: &str, pages: &[(&str, &str)]) -> Vec<String> {
    let out = Path::new(env!("CARGO_TARGET_TMPDIR")).join(crate_name);
    _ = fs::remove_dir_all(&out);
    fs::create_dir_all(&out).unwrap();
    let modules = pages.iter().map(|(name, text)| format!("#[doc = {text:?}] pub mod {name} {{}}"));
    let source = out.join(format!("{crate_name}.rs"));
    fs::write(&source, format!("pub mod manual {{ {} }}", modules.collect::<String>())).unwrap();

    let mut rustdoc = Command::new(std::env::var_os("RUSTDOC").unwrap_or("rustdoc".into()));
    rustdoc.arg(&source).args(["--edition=2024", "-Dwarnings", "--out-dir"]).arg(&out);
    let output = rustdoc.output().expect("cannot start rustdoc");
    if !output.status.success() {
        return vec![String::from_utf8_lossy(&output.stderr).into_owned()];
    }

    let mut broken = Vec::new();
    for (name, _) in pages {
        let file = out.join(crate_name).join("manual").join(name).join("index.html");
        let html = read(&file);
        let (_, page) = html.split_once("class=\"docblock\"").expect("the page has no text");
        for link in between(page, " href=\"", '"') {
            if !resolves(&file, link, element_ids) {
                broken.push(format!("{name}: {link}"));
            }
        }
    }
    broken
}

fn files_under(directory: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files_under(&path) } else { vec![path] }).collect()
}

/// A page that repeats each link from the runtime's doc comments into the manual.
fn links_from_the_api() -> String {
    let mut page = String::new();
    for file in files_under(&repository().join("runtime/src")) {
        for destination in between(&read(&file), "](crate::manual::", ')') {
            page += &format!("[a link](crate::manual::{destination})\n");
        }
    }
    page
}

#[test]
fn every_link_resolves_when_the_pages_are_browsed_as_files() {
    let pages = PAGES.iter().map(|(name, _)| format!("docs/{name}.md"));
    let files = pages.chain(["README.md".to_owned()]).map(|path| repository().join(path));
    let broken: Vec<_> = files.flat_map(|file| broken_file_links(&file, &read(&file))).collect();
    assert!(broken.is_empty(), "broken links:\n{}", broken.join("\n"));
}

#[test]
fn every_link_into_or_within_the_manual_resolves_in_rustdoc() {
    let api = links_from_the_api();
    let broken = broken_rustdoc_links("whole_manual", &[PAGES, &[("api", &api)]].concat());
    assert!(broken.is_empty(), "broken links:\n{}", broken.join("\n"));
}

#[test]
fn a_missing_file_or_heading_is_noticed() {
    let markdown = "[a](testing.md#time) [b](testing.md#space) [c](nowhere.md) `[d](code.md)`";
    let broken = broken_file_links(&repository().join("docs/tutorial.md"), markdown);
    let links: Vec<_> = broken.iter().map(|line| line.rsplit(' ').next().unwrap()).collect();
    assert_eq!(links, ["testing.md#space", "nowhere.md"]);
}

/// Rustdoc keeps the id `settings` for itself, and gives such a heading another.
#[test]
fn an_anchor_that_only_rustdoc_lacks_is_noticed() {
    let page = "# Time\n# Settings\n[a](#time) [b](#settings)";
    assert_eq!(broken_rustdoc_links("renamed_anchor", &[("page", page)]), ["page: #settings"]);
}

#[test]
fn every_page_is_in_rustdoc_and_has_its_samples_run() {
    let rustdoc = read(&repository().join("runtime/src/manual.rs"));
    let doctests = read(&repository().join("examples/lib.rs"));
    for (name, _) in PAGES {
        assert!(rustdoc.contains(&format!("    {name},")), "add {name} to runtime/src/manual.rs");
        assert!(doctests.contains(&format!("docs/{name}.md")), "add {name} to examples/lib.rs");
    }
}
