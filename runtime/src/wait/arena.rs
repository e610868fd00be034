//! Doubly linked lists whose items live in one vector, so that any of them can leave in constant time.

use std::collections::BTreeMap;
use std::num::NonZeroU32;
use std::ops::{Index, IndexMut};

/// A vector with no more nodes than this is kept, however empty it is.
const ALWAYS_KEPT: usize = 64;

/// A larger vector is freed once it has this many nodes for each item.
const NODES_PER_ITEM: usize = 16;

/// Names an item in one [`Arena`], until it is removed.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Debug)]
pub struct Key(NonZeroU32);

impl Key {
    fn at(index: usize) -> Self {
        Self(u32::try_from(index + 1).ok().and_then(NonZeroU32::new).expect("too many waiters"))
    }

    #[inline(always)]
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
    /// The items that outlasted a crowd. Their keys cannot change, so they would otherwise keep the
    /// crowd's whole vector alive. Each key here is beyond the end of `nodes`.
    stragglers: BTreeMap<Key, Node<T>>,
    len: u32,
}

#[derive(Clone, Copy, Default)]
pub(super) struct List {
    pub(super) first: Option<Key>,
    pub(super) last: Option<Key>,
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

    /// Adds a vacant node. Stragglers go back to their places as the vector reaches them.
    #[cold]
    fn grow(&mut self) -> Key {
        while let Some(straggler) = self.stragglers.remove(&Key::at(self.nodes.len())) {
            self.nodes.push(straggler);
        }
        self.nodes.push(Node::default());
        Key::at(self.nodes.len() - 1)
    }

    /// Gives up a node that is in no list. All that its item owned must have been taken.
    #[inline(always)]
    pub(super) fn vacate(&mut self, key: Key) {
        self.len -= 1;
        match self.nodes.get_mut(key.index()) {
            Some(node) => node.next = self.vacant.replace(key),
            None => self.remove_straggler(key),
        }
        if self.nodes.len() > ALWAYS_KEPT.max(self.len as usize * NODES_PER_ITEM) {
            self.free_vector();
        }
    }

    pub(super) fn remove(&mut self, key: Key) -> T {
        let item = std::mem::take(&mut self[key]);
        self.vacate(key);
        item
    }

    #[cold]
    fn remove_straggler(&mut self, key: Key) {
        self.stragglers.remove(&key);
        if self.stragglers.is_empty() {
            // An empty map keeps its root.
            self.stragglers = BTreeMap::new();
        }
    }

    /// Makes a straggler of each item. The growth of the vector has paid for this walk through it.
    #[cold]
    fn free_vector(&mut self) {
        let mut is_vacant = vec![false; self.nodes.len()];
        while let Some(key) = self.vacant {
            is_vacant[key.index()] = true;
            self.vacant = self.nodes[key.index()].next;
        }
        for (index, node) in std::mem::take(&mut self.nodes).into_iter().enumerate() {
            if !is_vacant[index] {
                self.stragglers.insert(Key::at(index), node);
            }
        }
    }
}

impl<T> Arena<T> {
    pub(super) const EMPTY: Self =
        Self { nodes: Vec::new(), vacant: None, stragglers: BTreeMap::new(), len: 0 };

    /// The item of a key that may have been removed. Its node may be vacant, or another's by now.
    pub(super) fn get(&self, key: Key) -> Option<&T> {
        let node = self.nodes.get(key.index()).or_else(|| self.stragglers.get(&key));
        node.map(|node| &node.item)
    }

    #[inline]
    pub(super) fn len(&self) -> u32 {
        self.len
    }

    #[inline(always)]
    pub(super) fn link(&mut self, list: &mut List, key: Key, end: End) {
        let (previous, next) = match end {
            End::Front => (None, list.first),
            End::Back => (list.last, None),
        };
        let node = self.node_mut(key);
        node.previous = previous;
        node.next = next;
        self.set_next(list, previous, Some(key));
        self.set_previous(list, next, Some(key));
        list.len += 1;
    }

    #[inline(always)]
    pub(super) fn unlink(&mut self, list: &mut List, key: Key) {
        let Node { previous, next, .. } = *self.node(key);
        self.set_next(list, previous, next);
        self.set_previous(list, next, previous);
        list.len -= 1;
    }

    #[inline]
    pub(super) fn previous(&self, key: Key) -> Option<Key> {
        self.node(key).previous
    }

    #[inline]
    pub(super) fn next(&self, key: Key) -> Option<Key> {
        self.node(key).next
    }

    /// The keys in `list`, from its front.
    pub(super) fn keys(&self, list: &List) -> impl Iterator<Item = Key> {
        std::iter::successors(list.first, |key| self.next(*key))
    }

    /// Sets what follows `of`, where `None` stands for the list's start.
    #[inline(always)]
    fn set_next(&mut self, list: &mut List, of: Option<Key>, next: Option<Key>) {
        match of {
            Some(of) => self.node_mut(of).next = next,
            None => list.first = next,
        }
    }

    /// Sets what comes before `of`, where `None` stands for the list's end.
    #[inline(always)]
    fn set_previous(&mut self, list: &mut List, of: Option<Key>, previous: Option<Key>) {
        match of {
            Some(of) => self.node_mut(of).previous = previous,
            None => list.last = previous,
        }
    }

    #[inline(always)]
    fn node(&self, key: Key) -> &Node<T> {
        if key.index() < self.nodes.len() { &self.nodes[key.index()] } else { self.straggler(key) }
    }

    #[inline(always)]
    fn node_mut(&mut self, key: Key) -> &mut Node<T> {
        if key.index() < self.nodes.len() {
            &mut self.nodes[key.index()]
        } else {
            self.straggler_mut(key)
        }
    }

    #[cold]
    fn straggler(&self, key: Key) -> &Node<T> {
        &self.stragglers[&key]
    }

    #[cold]
    fn straggler_mut(&mut self, key: Key) -> &mut Node<T> {
        self.stragglers.get_mut(&key).expect("the key is in use")
    }
}

impl<T> Index<Key> for Arena<T> {
    type Output = T;

    #[inline(always)]
    fn index(&self, key: Key) -> &T {
        &self.node(key).item
    }
}

impl<T> IndexMut<Key> for Arena<T> {
    #[inline(always)]
    fn index_mut(&mut self, key: Key) -> &mut T {
        &mut self.node_mut(key).item
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_keeps_its_items_and_little_else_as_crowds_come_and_go() {
        let (mut arena, mut list) = (Arena::<u32>::EMPTY, List::default());
        let mut expected: Vec<(Key, u32)> = Vec::new();
        let mut rng = fastrand::Rng::with_seed(0);
        let mut had_stragglers = false;
        for size in [3000, 5, 700, 40, 2000, 1, 100, 0] {
            while expected.len() < size {
                let item = rng.u32(..);
                let key = arena.insert(item);
                arena.link(&mut list, key, End::Back);
                expected.push((key, item));
            }
            while expected.len() > size {
                let (key, item) = expected.remove(rng.usize(..expected.len()));
                arena.unlink(&mut list, key);
                assert_eq!(arena.remove(key), item);
            }
            let actual: Vec<_> = arena.keys(&list).map(|key| (key, arena[key])).collect();
            assert_eq!(actual, expected);
            assert!(arena.nodes.len() <= ALWAYS_KEPT.max(size * NODES_PER_ITEM));
            had_stragglers |= !arena.stragglers.is_empty();
        }
        assert!(had_stragglers);
    }
}
