//! Keeps a clause that names the result from cloning a map, or at least from doing so unnoticed.

#![allow(missing_docs)]

use super::runtime::Runtime;
use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasher, Hash};
use std::ops::Deref;

/// A field that a clause reads at the return. These methods come first if it is a map, and else
/// lookup goes on to [`AnyField`].
pub struct Field<'a, T: ?Sized>(AnyField<'a, T>);

pub struct AnyField<'a, T: ?Sized>(&'a T);

impl<C> Runtime<C> {
    pub fn state_field<T: ?Sized>(self, field: &T) -> Field<'_, T> {
        Field(AnyField(field))
    }
}

impl<'a, T: ?Sized> Deref for Field<'a, T> {
    type Target = AnyField<'a, T>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<'a, T: ?Sized> AnyField<'a, T> {
    pub fn keys(&self) -> &'a T {
        self.0
    }

    pub fn whole_map(&self) -> &'a T {
        self.0
    }
}

macro_rules! maps {
    ($($map:ident<K, V $(, $hasher:ident)?> where K: $($bound:ident)+, $empty:expr;)*) => {$(
        impl<K: Clone $(+ $bound)+, V $(, $hasher: Clone + BuildHasher)?> Field<'_, $map<K, V $(, $hasher)?>> {
            /// All that `contains_key` needs.
            pub fn keys(&self) -> Box<$map<K, () $(, $hasher)?>> {
                let mut keys = $empty(self.0.0);
                keys.extend(self.0.0.keys().map(|key| (key.clone(), ())));
                Box::new(keys)
            }
        }

        impl<'a, K: Clone, V: Clone $(, $hasher)?> Field<'a, $map<K, V $(, $hasher)?>> {
            #[deprecated(note = "a clause that names the result clones this whole map at each step. \
                Copy only what it needs, as in `new(s.map.get(&key).cloned())`, or write `new(s.map)`")]
            pub fn whole_map(&self) -> &'a $map<K, V $(, $hasher)?> {
                self.0.0
            }
        }
    )*};
}

maps! {
    HashMap<K, V, S> where K: Eq Hash, |map: &HashMap<K, V, S>| HashMap::with_hasher(map.hasher().clone());
    BTreeMap<K, V> where K: Ord, |_| BTreeMap::new();
}
