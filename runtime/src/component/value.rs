//! The results of operations, whatever their types.

use std::any::Any;
use std::fmt::{self, Debug};

/// The result of a call, whatever its type.
pub(super) trait Value: Any + Debug + Send {
    /// Whether `other` has the same type, and is equal.
    fn equals(&self, other: &dyn Value) -> bool;

    #[cfg(relyguar_instrumented)]
    fn type_name(&self) -> &'static str {
        std::any::type_name::<Self>()
    }
}

impl<T: PartialEq + Debug + Send + 'static> Value for T {
    fn equals(&self, other: &dyn Value) -> bool {
        (other as &dyn Any).downcast_ref() == Some(self)
    }
}

/// The result of a lease whose closure has returned without calling `hold`.
#[derive(PartialEq)]
pub(super) struct Nothing;

impl Debug for Nothing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("nothing")
    }
}

/// A position in [`Values`]. Equal results have the same id.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Debug)]
pub(super) struct ValueId(pub(super) usize);

/// The distinct results so far.
#[derive(Default)]
pub(super) struct Values(Vec<Box<dyn Value>>);

impl Values {
    /// The id of `value`, which is kept if no equal result is known.
    pub(super) fn id(&mut self, value: Box<dyn Value>) -> ValueId {
        let known = self.0.iter().position(|known| (**known).equals(&*value));
        if let Some(index) = known {
            return ValueId(index);
        }
        self.0.push(value);
        ValueId(self.0.len() - 1)
    }

    pub(super) fn get(&self, id: ValueId) -> &dyn Value {
        &*self.0[id.0]
    }

    /// Whether this is the result of a lease that was not granted.
    pub(super) fn is_nothing(&self, id: ValueId) -> bool {
        self.get(id).equals(&Nothing)
    }

    pub(super) fn show(&self, id: ValueId) -> String {
        format!("{:?}", self.get(id))
    }
}

/// `text` with the entries between each pair of braces sorted. Each schedule has its own order for
/// a `HashMap` or a `HashSet`, and the fields of a struct are told apart by their names.
pub(super) fn canonical(text: &str) -> String {
    // For the whole text and each open bracket: the entries so far, of which the last is
    // unfinished.
    let mut levels = vec![vec![String::new()]];
    let mut characters = text.chars();
    while let Some(character) = characters.next() {
        let is_nested = levels.len() > 1;
        let mut piece = String::from(character);
        match character {
            '"' | '\'' => piece += &rest_of_literal(&mut characters, character),
            ')' | ']' | '}' if is_nested => {
                let mut entries = levels.pop().expect("it is nested");
                if character == '}' {
                    entries.iter_mut().for_each(|entry| *entry = entry.trim().to_owned());
                    entries.sort_unstable();
                }
                piece = entries.join(",") + &piece;
            }
            ',' => {
                levels.last_mut().expect("the first stays").push(String::new());
                continue;
            }
            _ => {}
        }
        let entries = levels.last_mut().expect("the first stays");
        *entries.last_mut().expect("a level has an entry") += &piece;
        if matches!(character, '(' | '[' | '{') {
            levels.push(vec![String::new()]);
        }
    }
    levels.iter().map(|entries| entries.join(",")).collect()
}

/// Takes all up to and including the closing `quote`.
fn rest_of_literal(characters: &mut std::str::Chars<'_>, quote: char) -> String {
    let mut rest = String::new();
    while let Some(character) = characters.next() {
        rest.push(character);
        if character == quote {
            break;
        } else if character == '\\' {
            rest.extend(characters.next());
        }
    }
    rest
}
