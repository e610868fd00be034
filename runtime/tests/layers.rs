//! The runtime's imports point one way, and each folder says what is in it.

use std::path::{Path, PathBuf};

/// The top-level modules, lowest first. Each may import its own layer and those before it.
const LAYERS: &[&[&str]] = &[
    &["primitives", "unwind", "sequence", "syntax", "manual"],
    &["sched"],
    &["wait"],
    &["check"],
    &["backend"],
    &["thread", "task", "time", "sync", "tokio"],
    &["explore"],
    &["component"],
    &["private"],
];

const MOST_CHILDREN: usize = 12;

fn source() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src")
}

/// The modules in a folder, each with its file or folder.
fn children(folder: &Path) -> Vec<(String, PathBuf)> {
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let named = paths.map(|path| (path.file_stem().unwrap().to_str().unwrap().to_owned(), path));
    named.filter(|(name, _)| name != "mod" && name != "lib").collect()
}

fn folders(folder: &Path) -> Vec<PathBuf> {
    let inner = children(folder).into_iter().filter(|(_, path)| path.is_dir());
    inner.flat_map(|(_, path)| [folders(&path), vec![path]].concat()).collect()
}

/// The code of a module and all below it, without comments.
fn code(module: &Path) -> String {
    if module.is_dir() {
        let files = std::fs::read_dir(module).unwrap();
        return files.map(|entry| code(&entry.unwrap().path())).collect();
    }
    let text = std::fs::read_to_string(module).unwrap();
    let lines = text.lines().filter(|line| !line.trim_start().starts_with("//"));
    lines.map(|line| line.replace("pub(in crate::", "pub(in ") + "\n").collect()
}

/// The names that follow `prefix` in paths, also inside braces.
fn named_after(prefix: &str, code: &str) -> Vec<String> {
    let word = |text: &str| -> String {
        text.trim_start().chars().take_while(|c| c.is_alphanumeric() || *c == '_').collect()
    };
    let names = |rest: &str| match rest.strip_prefix('{') {
        Some(list) => list.split('}').next().unwrap().split(',').map(word).collect(),
        None => vec![word(rest)],
    };
    code.split(prefix).skip(1).flat_map(names).collect()
}

fn layer(module: &str) -> Option<usize> {
    LAYERS.iter().position(|layer| layer.contains(&module))
}

/// The modules that `module` should not import, but does.
fn upward_imports(module: &str, code: &str) -> Vec<String> {
    let own = layer(module).unwrap_or_else(|| panic!("`{module}` is in no layer"));
    let mut imports = named_after("crate::", code);
    imports.retain(|other| layer(other).is_none_or(|other| other > own));
    imports
}

#[test]
fn no_module_imports_a_higher_layer() {
    for (name, path) in children(&source()) {
        assert_eq!(upward_imports(&name, &code(&path)), [""; 0], "in `{name}`");
    }
}

#[test]
fn a_wrong_import_is_noticed() {
    assert_eq!(upward_imports("wait", "use crate::{sched, check::Step};"), ["check"]);
    assert_eq!(
        upward_imports("sched", "crate::explore::run(crate::Report)"),
        ["explore", "Report"]
    );
}

/// A folder's table lists its children so that each imports only those above it.
#[test]
fn each_folder_lists_its_children_in_the_order_of_their_imports() {
    for folder in folders(&source()) {
        let children = children(&folder);
        let name = folder.strip_prefix(source()).unwrap();
        assert!(children.len() <= MOST_CHILDREN, "{name:?} needs subfolders");
        let map = std::fs::read_to_string(folder.join("mod.rs")).unwrap();
        let row = |child: &str| map.find(&format!("| `{child}` |"));
        let prefix = format!("crate::{}::", name.to_str().unwrap().replace(['/', '\\'], "::"));
        for (child, path) in &children {
            let own = row(child).unwrap_or_else(|| panic!("{name:?} does not list `{child}`"));
            let code = code(path);
            let parent = if path.is_dir() { "super::super::" } else { "super::" };
            for other in [named_after(&prefix, &code), named_after(parent, &code)].concat() {
                assert!(row(&other).is_none_or(|row| row <= own), "{path:?} imports `{other}`");
            }
        }
    }
}
