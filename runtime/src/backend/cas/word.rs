//! A state of primitive fields, packed into one atomic word.

use super::pointer::Pointer;
use super::store::{Snapshot, Store};
use crate::primitives::{AtomicU64, const_fn};
use std::convert::Infallible;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

/// Implemented by `#[resource]`, field by field, so that padding never takes part.
pub trait Packed {
    fn pack(&self) -> u64;
    fn unpack(word: u64) -> Self;
}

/// Converts one primitive to and from the low bits of a word.
pub struct Field<T>(PhantomData<T>);

macro_rules! fields {
    ($($type:ty: |$value:ident| $pack:expr, |$word:ident| $unpack:expr;)*) => {$(
        #[allow(clippy::unnecessary_cast)]
        impl Field<$type> {
            #[inline(always)]
            pub const fn pack($value: $type) -> u64 {
                $pack as u64
            }

            #[inline(always)]
            pub const fn unpack($word: u64) -> $type {
                $unpack
            }
        }
    )*};
    ($($unsigned:ty, $signed:ty;)*) => {
        fields! {$(
            $unsigned: |value| value, |word| word as $unsigned;
            $signed: |value| value.cast_unsigned(), |word| word as $signed;
        )*}
    };
}

fields! { u8, i8; u16, i16; u32, i32; u64, i64; usize, isize; }

fields! {
    bool: |value| value, |word| word & 1 == 1;
    char: |value| value, |word| char::from_u32(word as u32 & 0x1f_ffff).expect("packed from a char");
    f32: |value| value.to_bits(), |word| f32::from_bits(word as u32);
    f64: |value| value.to_bits(), |word| f64::from_bits(word);
}

/// The store of a state that fits a word. One with a destructor goes behind a pointer all the same,
/// since copies made from bits would each be dropped without ever having been cloned.
pub type Compact<S, const HAS_DESTRUCTOR: bool> = <Destructor<HAS_DESTRUCTOR> as Choose<S>>::Store;

pub struct Destructor<const EXISTS: bool>;

pub trait Choose<S> {
    type Store;
}

impl<S> Choose<S> for Destructor<false> {
    type Store = Word<S>;
}

impl<S> Choose<S> for Destructor<true> {
    type Store = Pointer<S>;
}

pub struct Word<S> {
    word: AtomicU64,
    state: PhantomData<fn(S) -> S>,
}

impl<S> Word<S> {
    const_fn! {
        /// `word` is `state`, packed.
        pub fn packed(word: u64, state: S) -> Self {
            std::mem::forget(state);
            Self { word: AtomicU64::new(word), state: PhantomData }
        }
    }
}

impl<S: Packed> Store for Word<S> {
    type State = S;
    type Snapshot<'a>
        = Seen<'a, S>
    where
        S: 'a;

    type Stale<'a>
        = Infallible
    where
        S: 'a;

    #[inline(always)]
    fn try_load(&self) -> Result<Seen<'_, S>, Infallible> {
        let seen = self.word.load(Acquire);
        Ok(Seen { word: &self.word, seen, state: S::unpack(seen) })
    }

    fn announce(&self) {
        self.word.fetch_add(0, AcqRel);
    }

    fn into_state(self) -> S {
        S::unpack(self.word.into_inner())
    }
}

pub struct Seen<'a, S> {
    word: &'a AtomicU64,
    seen: u64,
    state: S,
}

impl<S> Deref for Seen<'_, S> {
    type Target = S;

    #[inline(always)]
    fn deref(&self) -> &S {
        &self.state
    }
}

impl<S: Packed> Snapshot for Seen<'_, S> {
    type WorkingCopy = WorkingCopy<S>;

    #[inline(always)]
    fn copy(&self) -> WorkingCopy<S> {
        WorkingCopy(S::unpack(self.seen))
    }

    fn is_current(&self) -> bool {
        self.word.load(Acquire) == self.seen
    }

    #[inline(always)]
    fn commit(&mut self, copy: WorkingCopy<S>) -> Result<(), WorkingCopy<S>> {
        self.word
            .compare_exchange(self.seen, copy.pack(), AcqRel, Relaxed)
            .map(drop)
            .map_err(|_| copy)
    }
}

pub struct WorkingCopy<S>(S);

impl<S> Deref for WorkingCopy<S> {
    type Target = S;

    #[inline(always)]
    fn deref(&self) -> &S {
        &self.0
    }
}

impl<S> DerefMut for WorkingCopy<S> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut S {
        &mut self.0
    }
}
