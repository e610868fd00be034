//! A list that nearly always has one item, such as the resources of a block.

use std::ops::{Deref, DerefMut};

/// A list that only allocates for a second item.
///
/// Users mostly run the checks in debug builds, where each use of a `SmallVec` is a dozen calls.
/// Making, reading and dropping one costs as much there as a whole unchecked block.
#[derive(Clone, Default)]
pub enum ShortList<T> {
    #[default]
    Empty,
    One([T; 1]),
    /// Two or more.
    Many(Vec<T>),
}

impl<T> ShortList<T> {
    #[inline(always)]
    pub(crate) fn one(item: T) -> Self {
        Self::One([item])
    }

    #[inline(always)]
    pub(crate) fn push(&mut self, item: T) {
        *self = match std::mem::replace(self, Self::Empty) {
            Self::Empty => Self::One([item]),
            Self::One([first]) => Self::Many(vec![first, item]),
            Self::Many(mut items) => {
                items.push(item);
                Self::Many(items)
            }
        };
    }

    #[inline(always)]
    pub(crate) fn as_slice(&self) -> &[T] {
        match self {
            Self::Empty => &[],
            Self::One(only) => only,
            Self::Many(items) => items,
        }
    }

    pub(crate) fn retain(&mut self, keep: impl Fn(&T) -> bool) {
        while self.remove_last(|item| !keep(item)).is_some() {}
    }

    /// Removes the last item for which `is_it` is true. A list of one or none owns no memory.
    pub(crate) fn remove_last(&mut self, is_it: impl Fn(&T) -> bool) -> Option<T> {
        match std::mem::replace(self, Self::Empty) {
            Self::One([only]) if is_it(&only) => Some(only),
            Self::Many(mut items) => {
                let removed = items.iter().rposition(is_it).map(|index| items.remove(index));
                *self = <[T; 1]>::try_from(items).map_or_else(Self::Many, Self::One);
                removed
            }
            unchanged => {
                *self = unchanged;
                None
            }
        }
    }
}

impl<T> Deref for ShortList<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        self.as_slice()
    }
}

impl<T> DerefMut for ShortList<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        match self {
            Self::Empty => &mut [],
            Self::One(only) => only,
            Self::Many(items) => items,
        }
    }
}

impl<'a, T> IntoIterator for &'a ShortList<T> {
    type Item = &'a T;
    type IntoIter = std::slice::Iter<'a, T>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<T> Extend<T> for ShortList<T> {
    fn extend<I: IntoIterator<Item = T>>(&mut self, items: I) {
        items.into_iter().for_each(|item| self.push(item));
    }
}

impl<T> FromIterator<T> for ShortList<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let mut list = Self::Empty;
        list.extend(items);
        list
    }
}

#[cfg(test)]
mod tests {
    use super::ShortList;

    #[test]
    fn a_short_list_agrees_with_a_vector_and_frees_its_memory_as_it_shrinks() {
        let mut list = ShortList::Empty;
        let mut expected = Vec::new();
        let mut rng = fastrand::Rng::with_seed(0);
        for _ in 0..2000 {
            let item = rng.u8(..2);
            if rng.u8(..3) == 0 {
                list.push(item);
                expected.push(item);
            } else {
                let index = expected.iter().rposition(|other| *other == item);
                assert_eq!(
                    list.remove_last(|other| *other == item),
                    index.map(|at| expected.remove(at))
                );
            }
            assert_eq!(*list, *expected);
            assert_eq!(matches!(list, ShortList::Many(_)), expected.len() > 1);
        }
    }
}
