//! Doubly linked lists whose items live in one vector, so that any of them can leave in constant time,
//! and a short list of those to wake.

use std::num::NonZeroU32;
use std::ops::{Index, IndexMut};

/// An arena with room for more than this gives its memory back once it is empty.
const KEPT_CAPACITY: usize = 256;

/// Names an item in one [`Arena`], until it is removed.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Debug)]
pub struct Key(NonZeroU32);

impl Key {
    #[inline]
    fn index(self) -> usize {
        self.0.get() as usize - 1
    }
}

#[derive(Default)]
struct Node<T> {
    item: T,
    previous: Option<Key>,
    next: Option<Key>,
}

/// Owns items, each of which is in at most one [`List`].
///
/// A vacant node keeps an item that owns nothing. So unlike in a slab, no access has a tag to test,
/// and an item can be filled in and emptied where it lies.
#[derive(Default)]
pub(super) struct Arena<T> {
    nodes: Vec<Node<T>>,
    /// The vacant nodes, chained by `next`.
    vacant: Option<Key>,
    len: u32,
}

#[derive(Clone, Copy, Default)]
pub(super) struct List {
    pub(super) first: Option<Key>,
    last: Option<Key>,
    pub(super) len: u32,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum End {
    Front,
    Back,
}

impl<T: Default> Arena<T> {
    /// Takes a vacant node, which is in no list yet. Its item is as it was left.
    #[inline(always)]
    pub(super) fn occupy(&mut self) -> (Key, &mut T) {
        let key = self.vacant.unwrap_or_else(|| self.grow());
        let node = &mut self.nodes[key.index()];
        self.vacant = node.next;
        self.len += 1;
        (key, &mut node.item)
    }

    pub(super) fn insert(&mut self, item: T) -> Key {
        let (key, place) = self.occupy();
        *place = item;
        key
    }

    #[cold]
    fn grow(&mut self) -> Key {
        self.nodes.push(Node::default());
        Key(u32::try_from(self.nodes.len())
            .ok()
            .and_then(NonZeroU32::new)
            .expect("too many waiters"))
    }

    /// Gives up a node that is in no list. All that its item owned must have been taken.
    #[inline(always)]
    pub(super) fn vacate(&mut self, key: Key) {
        self.nodes[key.index()].next = self.vacant.replace(key);
        self.len -= 1;
        if self.len == 0 && self.nodes.len() > KEPT_CAPACITY {
            self.shrink();
        }
    }

    pub(super) fn remove(&mut self, key: Key) -> T {
        let item = std::mem::take(&mut self[key]);
        self.vacate(key);
        item
    }

    #[cold]
    fn shrink(&mut self) {
        *self = Self::default();
    }
}

impl<T> Arena<T> {
    pub(super) const EMPTY: Self = Self { nodes: Vec::new(), vacant: None, len: 0 };

    /// For a key that may have been removed. The node may be vacant, or another item's by now.
    pub(super) fn get(&self, key: Key) -> Option<&T> {
        self.nodes.get(key.index()).map(|node| &node.item)
    }

    #[inline]
    pub(super) fn len(&self) -> u32 {
        self.len
    }

    #[inline(always)]
    pub(super) fn link(&mut self, list: &mut List, key: Key, end: End) {
        let (previous, next) =
            if end == End::Back { (list.last, None) } else { (None, list.first) };
        list.len += 1;
        let nodes = self.nodes.as_mut_slice();
        (nodes[key.index()].previous, nodes[key.index()].next) = (previous, next);
        list.set_next(nodes, previous, Some(key));
        list.set_previous(nodes, next, Some(key));
    }

    #[inline(always)]
    pub(super) fn unlink(&mut self, list: &mut List, key: Key) {
        let nodes = self.nodes.as_mut_slice();
        let Node { previous, next, .. } = nodes[key.index()];
        list.len -= 1;
        list.set_next(nodes, previous, next);
        list.set_previous(nodes, next, previous);
    }

    #[inline]
    pub(super) fn previous(&self, key: Key) -> Option<Key> {
        self.nodes[key.index()].previous
    }

    #[inline]
    pub(super) fn next(&self, key: Key) -> Option<Key> {
        self.nodes[key.index()].next
    }
}

impl List {
    /// Sets what follows `of`, where `None` stands for the list's start.
    #[inline(always)]
    fn set_next<T>(&mut self, nodes: &mut [Node<T>], of: Option<Key>, next: Option<Key>) {
        match of {
            Some(of) => nodes[of.index()].next = next,
            None => self.first = next,
        }
    }

    /// Sets what comes before `of`, where `None` stands for the list's end.
    #[inline(always)]
    fn set_previous<T>(&mut self, nodes: &mut [Node<T>], of: Option<Key>, previous: Option<Key>) {
        match of {
            Some(of) => nodes[of.index()].previous = previous,
            None => self.last = previous,
        }
    }
}

impl<T> Index<Key> for Arena<T> {
    type Output = T;

    #[inline]
    fn index(&self, key: Key) -> &T {
        &self.nodes[key.index()].item
    }
}

impl<T> IndexMut<Key> for Arena<T> {
    #[inline]
    fn index_mut(&mut self, key: Key) -> &mut T {
        &mut self.nodes[key.index()].item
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
    pub(super) fn add(&mut self, item: T) {
        match self.first {
            None => self.first = Some(item),
            Some(_) => self.add_another(item),
        }
    }

    #[inline(never)]
    fn add_another(&mut self, item: T) {
        self.rest.push(item);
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
