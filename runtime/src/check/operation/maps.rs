//! Keeps a clause that names the result from cloning a map, or at least from doing so unnoticed.

#![allow(missing_docs)]

use super::runtime::Runtime;
use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasher, Hash};

/// The probe of a field that a clause reads at the return. It has methods if the field is a map.
pub struct MapProbe<'a, T: ?Sized>(NotAMap<'a, T>);

/// Where lookup goes on from a [`MapProbe`].
pub struct NotAMap<'a, T: ?Sized>(&'a T);

impl<C> Runtime<C> {
    /// Probes a field of the state, of which a clause copies the `whole` or the `keys`.
    pub fn state_field<T: ?Sized>(self, field: &T) -> MapProbe<'_, T> {
        MapProbe(NotAMap(field))
    }
}

lookup! {
    ['a, T: ?Sized] MapProbe<'a, T> => NotAMap<'a, T>, |field| &field.0;
}

/// What to copy, if there is nothing to warn of.
pub struct NoWarning<T> {
    pub copy: T,
}

/// A map that a clause copies at each step.
pub struct Map<T> {
    #[deprecated(note = "a clause that names the result clones this whole map at each step. \
        Copy only what it needs, as in `new(s.map.get(&key).cloned())`, or write `new(s.map)`")]
    pub copy: T,
}

/// A map whose keys a clause copies at each step.
pub struct Keys<T> {
    #[deprecated(
        note = "the result does not exist yet at the step, so this copies all of the map's keys. \
        Name the key through the state, as in `*id == s.last_id && s.map.contains_key(&s.last_id)`, \
        or accept the cost with `#[allow(deprecated)]`"
    )]
    pub copy: T,
}

impl<'a, T: ?Sized> NotAMap<'a, T> {
    pub fn keys(&self) -> NoWarning<&'a T> {
        self.whole()
    }

    pub fn whole(&self) -> NoWarning<&'a T> {
        NoWarning { copy: self.0 }
    }
}

macro_rules! maps {
    ($($map:ident<K, V $(, $hasher:ident)?> where K: $($bound:ident)+, $empty:expr;)*) => {$(
        #[allow(deprecated)]
        impl<K: Clone $(+ $bound)+, V $(, $hasher: Clone + BuildHasher)?> MapProbe<'_, $map<K, V $(, $hasher)?>> {
            /// The map without its values, which is all that `contains_key` needs.
            pub fn keys(&self) -> Keys<Box<$map<K, () $(, $hasher)?>>> {
                let mut keys = $empty(self.0.0);
                keys.extend(self.0.0.keys().map(|key| (key.clone(), ())));
                Keys { copy: Box::new(keys) }
            }
        }

        #[allow(deprecated)]
        impl<'a, K: Clone, V: Clone $(, $hasher)?> MapProbe<'a, $map<K, V $(, $hasher)?>> {
            pub fn whole(&self) -> Map<&'a $map<K, V $(, $hasher)?>> {
                Map { copy: self.0.0 }
            }
        }
    )*};
}

maps! {
    HashMap<K, V, S> where K: Eq Hash, |map: &HashMap<K, V, S>| HashMap::with_hasher(map.hasher().clone());
    BTreeMap<K, V> where K: Ord, |_| BTreeMap::new();
}
