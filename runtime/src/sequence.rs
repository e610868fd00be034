//! Prefix and suffix tests for clauses about queues and stacks.

use std::collections::VecDeque;

/// Prefix and suffix tests between any two of slice, array, `Vec` and `VecDeque`.
///
/// They suit clauses about queues: `old(q.items).is_prefix_of(&q.items)` says that a step only appends.
///
/// ```
/// use relyguar::prelude::*;
/// use std::collections::VecDeque;
///
/// let queue = VecDeque::from([1, 2, 3]);
/// assert!([1, 2].is_prefix_of(&queue));
/// assert!(vec![2, 3].is_suffix_of(&queue));
/// assert!(!queue.is_prefix_of(&[1, 2]));
/// ```
pub trait Sequence: sealed::Items {
    /// Whether `other` starts with the items of `self`. See the [example](Sequence).
    fn is_prefix_of<O: Sequence + ?Sized>(&self, other: &O) -> bool
    where
        Self::Item: PartialEq<O::Item>,
    {
        is_prefix(self.items(), other.items())
    }

    /// Whether `other` ends with the items of `self`. See the [example](Sequence).
    fn is_suffix_of<O: Sequence + ?Sized>(&self, other: &O) -> bool
    where
        Self::Item: PartialEq<O::Item>,
    {
        is_prefix(self.items().rev(), other.items().rev())
    }
}

impl<T: sealed::Items + ?Sized> Sequence for T {}

/// Whether `whole` starts with the items of `part`: [`Sequence::is_prefix_of`] as a function.
///
/// ```
/// assert!(relyguar::is_prefix_of(&[1, 2], &vec![1, 2, 3]));
/// ```
pub fn is_prefix_of<A, B>(part: &A, whole: &B) -> bool
where
    A: Sequence<Item: PartialEq<B::Item>> + ?Sized,
    B: Sequence + ?Sized,
{
    part.is_prefix_of(whole)
}

/// Whether `whole` ends with the items of `part`: [`Sequence::is_suffix_of`] as a function.
///
/// ```
/// assert!(relyguar::is_suffix_of(&[2, 3], &vec![1, 2, 3]));
/// ```
pub fn is_suffix_of<A, B>(part: &A, whole: &B) -> bool
where
    A: Sequence<Item: PartialEq<B::Item>> + ?Sized,
    B: Sequence + ?Sized,
{
    part.is_suffix_of(whole)
}

fn is_prefix<A: PartialEq<B>, B>(
    part: impl ExactSizeIterator<Item = A>,
    whole: impl ExactSizeIterator<Item = B>,
) -> bool {
    part.len() <= whole.len() && part.zip(whole).all(|(a, b)| a == b)
}

mod sealed {
    use super::VecDeque;

    pub trait Items {
        type Item;
        fn items(&self) -> impl DoubleEndedIterator<Item = &Self::Item> + ExactSizeIterator;
    }

    macro_rules! items {
        ($([$($generics:tt)*] $type:ty => $item:ty, $method:ident;)*) => {$(
            impl<$($generics)*> Items for $type {
                type Item = $item;
                fn items(&self) -> impl DoubleEndedIterator<Item = &$item> + ExactSizeIterator {
                    items!(@$method self)
                }
            }
        )*};
        (@iter $this:ident) => { $this.iter() };
        (@deref $this:ident) => { Items::items(&**$this) };
    }

    items! {
        [T] [T] => T, iter;
        [T, const N: usize] [T; N] => T, iter;
        [T] Vec<T> => T, iter;
        [T] VecDeque<T> => T, iter;
        [S: Items + ?Sized] &S => S::Item, deref;
    }
}
