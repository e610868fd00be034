//! Doubly linked lists whose items live in a slab, so that any of them can leave in constant time,
//! and a short list of those to wake.

use slab::Slab;
use std::num::NonZeroU32;
use std::ops::{Index, IndexMut};

/// An arena with room for more than this gives its memory back once it is empty.
const KEPT_CAPACITY: usize = 256;

/// Names an item in one [`Arena`], until it is removed.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Key(NonZeroU32);

impl Key {
    #[inline]
    fn index(self) -> usize {
        self.0.get() as usize - 1
    }
}

struct Node<T> {
    item: T,
    previous: Option<Key>,
    next: Option<Key>,
}

/// Owns items, each of which is in at most one [`List`].
pub(super) struct Arena<T>(Slab<Node<T>>);

#[derive(Clone, Copy, Default)]
pub(super) struct List {
    pub(super) first: Option<Key>,
    last: Option<Key>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum End {
    Front,
    Back,
}

impl<T> Default for Arena<T> {
    fn default() -> Self {
        Self(Slab::new())
    }
}

impl<T> Arena<T> {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Adds an item that is in no list yet.
    #[inline]
    pub(super) fn insert(&mut self, item: T) -> Key {
        let index = self.0.insert(Node { item, previous: None, next: None });
        Key(u32::try_from(index + 1).ok().and_then(NonZeroU32::new).expect("too many waiters"))
    }

    /// Removes an item that is in no list.
    #[inline]
    pub(super) fn remove(&mut self, key: Key) -> T {
        let item = self.0.remove(key.index()).item;
        if self.0.is_empty() && self.0.capacity() > KEPT_CAPACITY {
            self.0 = Slab::new();
        }
        item
    }

    #[inline]
    pub(super) fn link(&mut self, list: &mut List, key: Key, end: End) {
        let (previous, next) =
            if end == End::Back { (list.last, None) } else { (None, list.first) };
        self.join(list, previous, Some(key));
        self.join(list, Some(key), next);
    }

    #[inline]
    pub(super) fn unlink(&mut self, list: &mut List, key: Key) {
        self.join(list, self.previous(key), self.next(key));
    }

    pub(super) fn previous(&self, key: Key) -> Option<Key> {
        self.0[key.index()].previous
    }

    pub(super) fn next(&self, key: Key) -> Option<Key> {
        self.0[key.index()].next
    }

    /// Makes `left` and `right` neighbours. `None` stands for the list's end on that side.
    #[inline]
    fn join(&mut self, list: &mut List, left: Option<Key>, right: Option<Key>) {
        *left.map_or(&mut list.first, |left| &mut self.0[left.index()].next) = right;
        *right.map_or(&mut list.last, |right| &mut self.0[right.index()].previous) = left;
    }
}

impl<T> Index<Key> for Arena<T> {
    type Output = T;

    #[inline]
    fn index(&self, key: Key) -> &T {
        &self.0[key.index()].item
    }
}

impl<T> IndexMut<Key> for Arena<T> {
    #[inline]
    fn index_mut(&mut self, key: Key) -> &mut T {
        &mut self.0[key.index()].item
    }
}

/// A list that is quickest when it holds at most one item, as a list of those to wake usually does.
pub(super) struct Few<T> {
    first: Option<T>,
    rest: Vec<T>,
}

impl<T> Default for Few<T> {
    fn default() -> Self {
        Self::NONE
    }
}

impl<T> Few<T> {
    pub(super) const NONE: Self = Self { first: None, rest: Vec::new() };

    #[inline]
    pub(super) fn add(&mut self, item: Option<T>) {
        match self.first {
            None => self.first = item,
            Some(_) => self.rest.extend(item),
        }
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.first.is_none()
    }

    /// Takes all out. `None` if there are none.
    #[inline]
    pub(super) fn take(&mut self) -> Option<Self> {
        let first = self.first.take()?;
        Some(Self { first: Some(first), rest: std::mem::take(&mut self.rest) })
    }

    #[inline]
    pub(super) fn for_each(self, mut f: impl FnMut(T)) {
        self.first.into_iter().for_each(&mut f);
        if self.rest.capacity() > 0 {
            self.rest.into_iter().for_each(f);
        }
    }
}
