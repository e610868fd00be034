//! Turns a page of `docs/` into rustdoc.
//!
//! The pages link to each other as files, so that they can be browsed as files. Rustdoc needs the
//! paths of items instead, and `include_str!` cannot rewrite a link.

use proc_macro2::TokenStream;
use quote::ToTokens;
use std::path::PathBuf;
use syn::{Error, Ident, LitStr};

/// Expands a page's name to a string literal: the text of the page, with links for rustdoc.
pub(crate) fn expand(input: TokenStream) -> TokenStream {
    let page = syn::parse2(input).and_then(|name: Ident| {
        Ok(LitStr::new(&with_rustdoc_links(&read_page(&name)?), name.span()))
    });
    page.map_or_else(Error::into_compile_error, ToTokens::into_token_stream)
}

/// A package has `docs/` beside its manifest. In a checkout that is a symbolic link, which not every
/// system follows, so the directory above is tried too.
fn read_page(name: &Ident) -> syn::Result<String> {
    let package = PathBuf::from(std::env::var_os("CARGO_MANIFEST_DIR").unwrap_or_default());
    let read = |docs: &str| std::fs::read_to_string(package.join(docs).join(format!("{name}.md")));
    read("docs")
        .or_else(|_| read("../docs"))
        .map_err(|error| Error::new(name.span(), format!("cannot read docs/{name}.md: {error}")))
}

fn with_rustdoc_links(page: &str) -> String {
    const FENCE: &str = "```";
    let parts = page.split(FENCE).enumerate().map(|(index, part)| {
        let is_prose = index % 2 == 0;
        if is_prose { rewrite_links(part) } else { part.to_owned() }
    });
    parts.collect::<Vec<_>>().join(FENCE)
}

/// Rewrites each `[text](destination)` that is not inside a code span.
fn rewrite_links(mut prose: &str) -> String {
    let mut rewritten = String::new();
    let mut is_in_code = false;
    let mut link_start = None;
    while let Some(next) = prose.chars().next() {
        if !is_in_code
            && let Some(after_text) = prose.strip_prefix("](")
            && let Some((destination, rest)) = after_text.split_once(')')
            && let Some(start) = link_start.take()
        {
            let opening = rewritten.split_off(start);
            rewritten += &rustdoc_link(&opening["[".len()..], destination);
            prose = rest;
            continue;
        }
        match next {
            '`' => is_in_code = !is_in_code,
            '[' if !is_in_code => link_start = Some(rewritten.len()),
            _ => {}
        }
        rewritten.push(next);
        prose = &prose[next.len_utf8()..];
    }
    rewritten
}

fn rustdoc_link(text: &str, destination: &str) -> String {
    // Rustdoc has no page for a file outside the manual, so the reader is given its path.
    if let Some(path) = destination.strip_prefix("../") {
        return if text.contains(path) { text.to_owned() } else { format!("{text} (`{path}`)") };
    }
    match destination.split_once(".md") {
        Some((page, anchor)) if !page.contains('/') => {
            format!("[{text}](crate::manual::{page}{anchor})")
        }
        _ => format!("[{text}]({destination})"),
    }
}

#[cfg(test)]
mod tests {
    use super::with_rustdoc_links;

    #[test]
    fn a_link_to_a_page_becomes_the_path_of_its_module() {
        assert_eq!(
            with_rustdoc_links("[a](testing.md), [`#[b]`](tokio.md#ship-it)"),
            "[a](crate::manual::testing), [`#[b]`](crate::manual::tokio#ship-it)"
        );
    }

    #[test]
    fn a_link_out_of_the_manual_becomes_its_text_and_its_path() {
        assert_eq!(
            with_rustdoc_links("[a bank](../examples/bank.rs), [`bench`](../bench)"),
            "a bank (`examples/bank.rs`), `bench`"
        );
    }

    #[test]
    fn anchors_web_links_and_code_are_left_as_they_are() {
        let page = "[a](#b) [c](https://example.org/d.md) `e[0](f.md)`\n```rust\ng[0](h.md)\n```\n";
        assert_eq!(with_rustdoc_links(page), page);
    }
}
