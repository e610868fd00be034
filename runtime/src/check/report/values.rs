//! Showing values in reports where they are `Debug`, without requiring it.

use super::panic_hook::catch_silently;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap, HashMap, HashSet, VecDeque};
use std::fmt::{self, Debug, Write};
use std::ops::Deref;

/// How many bytes of one value are shown. Formatting stops there, whatever its size.
const WIDTH: usize = 160;

/// Expressions and their rendered values.
#[derive(Default, Clone)]
pub struct Values {
    entries: Vec<(&'static str, String)>,
    extent: Extent,
    /// Whether a value that is not `Debug` has been left out, or only outlined.
    lacks_something: bool,
}

/// How much of each value is rendered.
#[derive(Default, Clone, Copy)]
enum Extent {
    #[default]
    Start,
    Whole,
}

impl Values {
    /// An empty list that renders its values whole, to compare two states that may differ anywhere.
    pub(in crate::check) fn whole() -> Self {
        Self { extent: Extent::Whole, ..Self::default() }
    }

    /// Renders a value, unless one with this label is there already.
    fn add(&mut self, label: &'static str, value: &dyn Debug) {
        if self.entries.iter().all(|(known, _)| *known != label) {
            let mut text = Clipped(String::new());
            let render = || match self.extent {
                Extent::Start => write!(text, "{value:?}"),
                Extent::Whole => write!(text.0, "{value:?}"),
            };
            if !matches!(catch_silently(render), Ok(Ok(()))) {
                text.0.push_str("...");
            }
            self.entries.push((label, text.0));
        }
    }

    /// Whether it has some value, and every value that it was offered is `Debug`.
    #[cfg(feature = "testing")]
    pub(crate) fn is_complete(&self) -> bool {
        !self.lacks_something && !self.entries.is_empty()
    }

    pub(crate) fn get(&self, label: &str) -> Option<&str> {
        self.iter().find(|(known, _)| *known == label).map(|(_, value)| value)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&'static str, &str)> {
        self.entries.iter().map(|(label, value)| (*label, value.as_str()))
    }

    /// One line for each expression: `before` and `after` paired, then the rest of `after`.
    pub(crate) fn lines(before: &Self, after: &Self) -> Vec<String> {
        let paired = before.iter().map(|(label, was)| match after.get(label) {
            Some(now) => format!("{label}: {was} -> {now}"),
            None => format!("old({label}) = {was}"),
        });
        let rest = after.iter().filter(|(label, _)| before.get(label).is_none());
        paired.chain(rest.map(|(label, now)| format!("{label} = {now}"))).collect()
    }
}

/// A text that refuses to grow beyond [`WIDTH`].
struct Clipped(String);

impl Write for Clipped {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let room = text.floor_char_boundary(WIDTH - self.0.len());
        self.0.push_str(&text[..room]);
        if room == text.len() { Ok(()) } else { Err(fmt::Error) }
    }
}

/// A value that is to be shown or copied. Method lookup finds this type's methods if `T` is `Debug`,
/// and else goes on to [`Outlined`].
pub struct Probe<'a, T: ?Sized>(Outlined<'a, T>);

/// A value that is not `Debug`. It has methods if `T` is a container, and else lookup goes on to [`Opaque`].
pub struct Outlined<'a, T: ?Sized>(Opaque<'a, T>);

/// A value that cannot be shown.
pub struct Opaque<'a, T: ?Sized>(&'a T);

impl<'a, T: ?Sized> Probe<'a, T> {
    pub(in crate::check) fn new(value: &'a T) -> Self {
        Self(Outlined(Opaque(value)))
    }
}

macro_rules! layers {
    ($($layer:ident => $next:ident, $bound:path, $format:expr, is_outline: $is_outline:literal;)*) => {$(
        impl<'a, T: ?Sized> Deref for $layer<'a, T> {
            type Target = $next<'a, T>;

            fn deref(&self) -> &Self::Target {
                &self.0
            }
        }

        impl<T: $bound + ?Sized> $layer<'_, T> {
            pub fn show(&self, label: &'static str, values: &mut Values) {
                values.lacks_something |= $is_outline;
                values.add(label, &fmt::from_fn(|f| $format(self.value(), f)));
            }

            pub fn copy(&self, label: &'static str) -> Copied<T>
            where
                T: CloneForClause,
            {
                Copied { value: self.value().clone_for_clause(), label, format: Some($format) }
            }
        }
    )*};
}

layers! {
    Probe => Outlined, Debug, T::fmt, is_outline: false;
    Outlined => Opaque, Outline, T::outline, is_outline: true;
}

impl<T: ?Sized> Opaque<'_, T> {
    fn value(&self) -> &T {
        self.0
    }

    pub fn show(&self, _: &'static str, values: &mut Values) {
        values.lacks_something = true;
    }

    pub fn copy(&self, label: &'static str) -> Copied<T>
    where
        T: CloneForClause,
    {
        Copied { value: self.0.clone_for_clause(), label, format: None }
    }
}

/// `Clone`, with an error message that says why a clause needs it.
#[diagnostic::on_unimplemented(
    message = "this clause needs a copy of `{Self}`, which is not `Clone`",
    label = "copied at each step",
    note = "`old(e)` and `unchanged(e)` clone `e`: copy less, as in `old(s.items.len())`",
    note = "a clause that names the result clones the fields that it reads: copy less with \
            `new(e)`, as in `new(s.jobs.iter().map(|job| job.id).collect::<Vec<_>>()).contains(id)`",
    note = "if the copy is needed, a type parameter in it needs the bound `Clone`"
)]
pub trait CloneForClause: Sized {
    fn clone_for_clause(&self) -> Self;
}

#[diagnostic::do_not_recommend]
impl<T: Clone> CloneForClause for T {
    fn clone_for_clause(&self) -> T {
        self.clone()
    }
}

/// Shows a container without its items, which in generic code are rarely known to be `Debug`.
pub trait Outline {
    fn outline(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result;
}

impl<T> Outline for Option<T> {
    fn outline(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.is_some() { "Some(..)" } else { "None" })
    }
}

macro_rules! counted {
    ($($container:ident<$($parameter:ident),*>),*) => {$(
        impl<$($parameter),*> Outline for $container<$($parameter),*> {
            fn outline(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, "[{} item{}]", self.len(), if self.len() == 1 { "" } else { "s" })
            }
        }
    )*};
}

counted!(Vec<T>, VecDeque<T>, BinaryHeap<T>, BTreeSet<T>, BTreeMap<K, V>, HashSet<T, S>, HashMap<K, V, S>);

/// The value of one `old(..)` or `new(..)`.
pub struct Copied<T> {
    pub value: T,
    label: &'static str,
    format: Option<fn(&T, &mut fmt::Formatter<'_>) -> fmt::Result>,
}

/// A copy made in case the clause needs it. If making the copy panicked, so does using it.
pub struct Attempted<T>(Result<Copied<T>, String>);

impl<T> Attempted<T> {
    pub(in crate::check) fn new(copy: impl FnOnce() -> Copied<T>) -> Self {
        Self(catch_silently(copy))
    }
}

impl<T> Deref for Attempted<T> {
    type Target = Copied<T>;

    fn deref(&self) -> &Copied<T> {
        self.0.as_ref().unwrap_or_else(|panic| std::panic::panic_any(panic.clone()))
    }
}

impl<T> Copies for Attempted<T> {
    fn show(&self, values: &mut Values) {
        self.0.iter().for_each(|copy| copy.show(values));
    }
}

/// A clause's copies, in nested pairs.
pub trait Copies {
    /// Whether there are no copies.
    const IS_EMPTY: bool = false;

    fn show(&self, values: &mut Values);
}

impl Copies for () {
    const IS_EMPTY: bool = true;

    fn show(&self, _: &mut Values) {}
}

impl<A: Copies, B: Copies> Copies for (A, B) {
    fn show(&self, values: &mut Values) {
        self.0.show(values);
        self.1.show(values);
    }
}

impl<T> Copies for Copied<T> {
    fn show(&self, values: &mut Values) {
        if let Some(format) = self.format {
            values.add(self.label, &fmt::from_fn(|f| format(&self.value, f)));
        }
    }
}

/// The copies of an `ensures` clause, which are compared to tell whether a step changed them.
pub trait Compare: Copies {
    fn differs(&self, other: &Self) -> bool;
}

impl Compare for () {
    fn differs(&self, (): &Self) -> bool {
        false
    }
}

impl<A: Compare, B: Compare> Compare for (A, B) {
    fn differs(&self, other: &Self) -> bool {
        self.0.differs(&other.0) || self.1.differs(&other.1)
    }
}

impl<T: PartialEq> Compare for Copied<T> {
    fn differs(&self, other: &Self) -> bool {
        // A NaN that stays a NaN has not changed.
        let comparable = |value: &T| T::eq(value, value);
        self.value != other.value && (comparable(&self.value) || comparable(&other.value))
    }
}
