//! Says how a value has changed, however large it is.

use std::collections::HashMap;

/// Values up to this long are shown whole.
const SHORT: usize = 40;

/// How many changed items are listed.
const ITEMS: usize = 3;

/// How many bytes of each item are shown.
const WIDTH: usize = 60;

/// Describes the change of the field `name`. `was` and `now` are what `Debug` gave for it, and differ.
pub(in crate::check) fn change(name: &str, was: &str, now: &str) -> String {
    if was.len().max(now.len()) <= SHORT {
        return format!("{name}: {was} -> {now}");
    }
    let old = items(was);
    let new = items(now);
    match (&only_in(&old, &new)[..], &only_in(&new, &old)[..]) {
        ([], []) => format!("{name}: {}", difference(was, now)),
        ([gone], [come]) => {
            // An entry of a map keeps its key.
            let key = gone.split_once(": ").map(|(key, _)| key);
            match key
                .filter(|key| come.strip_prefix(key).is_some_and(|rest| rest.starts_with(": ")))
            {
                Some(key) => {
                    let inner = format!("{name}[{}]", clip(key));
                    change(&inner, &gone[key.len() + 2..], &come[key.len() + 2..])
                }
                None => format!("{name}: {}", difference(gone, come)),
            }
        }
        (gone, come) => {
            let list = |verb: &str, items: &[&str]| {
                let shown =
                    items.iter().take(ITEMS).map(|item| format!("{name} {verb} {}", clip(item)));
                let more = items.len().checked_sub(ITEMS).filter(|more| *more > 0);
                shown
                    .chain(more.map(|more| format!("{name} {verb} {more} more")))
                    .collect::<Vec<_>>()
            };
            [list("loses", gone), list("gains", come)].concat().join("\n")
        }
    }
}

/// The items between the outermost brackets, or the whole text if it has none.
fn items(text: &str) -> Vec<&str> {
    let mut items = Vec::new();
    let mut start = 0;
    let mut depth = 0_u32;
    let mut in_string = false;
    let mut is_escaped = false;
    for (at, character) in text.char_indices() {
        match character {
            _ if is_escaped => is_escaped = false,
            '\\' => is_escaped = true,
            '"' => in_string = !in_string,
            _ if in_string => {}
            '[' | '{' | '(' => {
                depth += 1;
                if depth == 1 {
                    start = at + 1;
                }
            }
            ']' | '}' | ')' | ',' => {
                if depth == 1 {
                    let item = text[start..at].trim();
                    if !item.is_empty() {
                        items.push(item);
                    }
                    start = at + 1;
                }
                if character != ',' {
                    depth = depth.saturating_sub(1);
                }
            }
            _ => {}
        }
    }
    if start == 0 { vec![text] } else { items }
}

/// The items of `these` that are left over once each has been paired with an equal one of `others`.
fn only_in<'a>(these: &[&'a str], others: &[&str]) -> Vec<&'a str> {
    let mut counts = HashMap::<&str, usize>::new();
    others.iter().for_each(|item| *counts.entry(item).or_default() += 1);
    let mut extra = Vec::new();
    for item in these {
        match counts.get_mut(item) {
            Some(count) if *count > 0 => *count -= 1,
            _ => extra.push(*item),
        }
    }
    extra
}

/// Shows both texts, from just before where they first differ.
fn difference(was: &str, now: &str) -> String {
    let same = was.bytes().zip(now.bytes()).take_while(|(a, b)| a == b).count();
    let start = if same < WIDTH / 2 { 0 } else { was.floor_char_boundary(same - WIDTH / 6) };
    let dots = if start > 0 { "..." } else { "" };
    format!("{dots}{} -> {dots}{}", clip(&was[start..]), clip(&now[start..]))
}

fn clip(text: &str) -> String {
    let end = text.floor_char_boundary(WIDTH);
    format!("{}{}", &text[..end], if end < text.len() { "..." } else { "" })
}

#[cfg(test)]
mod tests {
    use super::change;
    use std::collections::BTreeMap;

    #[test]
    fn only_what_changed_in_a_large_value_is_shown() {
        let map: BTreeMap<u32, Vec<&str>> = (0..1000).map(|key| (key, vec!["a, [b"; 9])).collect();
        let after = |edit: fn(&mut BTreeMap<u32, Vec<&str>>)| {
            let mut new = map.clone();
            edit(&mut new);
            change("map", &format!("{map:?}"), &format!("{new:?}"))
        };
        assert_eq!(after(|map| _ = map.insert(5000, vec![])), "map gains 5000: []");
        assert_eq!(after(|map| map.get_mut(&700).unwrap().push("c")), r#"map[700] gains "c""#);
        assert_eq!(after(|map| map.get_mut(&700).unwrap()[8] = "c"), r#"map[700]: "a, [b" -> "c""#);
        assert!(after(|map| map.clear()).ends_with("map loses 997 more"));
        let long = "x".repeat(500);
        assert_eq!(
            change("s", &format!("{long}1"), &format!("{long}2")),
            "s: ...xxxxxxxxxx1 -> ...xxxxxxxxxx2"
        );
    }
}
