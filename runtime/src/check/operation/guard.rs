//! What an async guard keeps of the variables around it.
//!
//! A future can be leaked, so its guard may not borrow. A block's macro sees no types, so method
//! lookup decides what to copy: each probe here has a method if a copy is as good as the original,
//! and else derefs to one that leaves things as they were written.

#![allow(missing_docs)]

use super::capture::{Keep, KeepOwned, Own, Owned, Referent};
use super::runtime::Runtime;
use crate::check::resource::Resource;
use std::borrow::{Borrow, Cow};
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};
use std::ffi::{CStr, CString, OsStr, OsString};
use std::marker::PhantomData;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::sync::Arc;

impl<C> Runtime<C> {
    pub fn borrowed<T: KeepOwned + ?Sized>(self, value: &T) -> Held<T::Kept> {
        Held(value.referent())
    }

    pub fn cloned<T: Keep>(self, field: &T) -> Held<Own<T>> {
        Held(Own(field.duplicate()))
    }

    /// `A` is a list of answers, in nested pairs. The variable is only copied if all are [`Yes`].
    pub fn variable<A, T>(self, _answers: A, _: &T) -> Variable<A, T> {
        Variable(PhantomData)
    }

    pub fn answers<A>(self, _: A) -> Answers<A> {
        Answers(PhantomData)
    }

    pub fn kind<T: ?Sized>(self, _: *const T) -> Kind<T> {
        Kind(IfCopy(PhantomData))
    }

    pub fn state_kind<R: Resource, T: ?Sized>(
        self,
        _: &R,
        _: fn(&R::State) -> *const T,
    ) -> Kind<T> {
        Kind(IfCopy(PhantomData))
    }

    pub fn state<R: Resource>(self, _: &R) -> PhantomData<fn(&R::State)> {
        PhantomData
    }
}

/// Std's types that cannot change behind a shared reference, and whose clones are equal to them.
pub trait Plain: Send + Sync {}

/// The types whose comparisons and lookups are std's, which ask for no address or lifetime.
pub trait Std {}

/// Has what it takes to keep a variable whose type is only inferred after the guard.
#[diagnostic::on_unimplemented(
    message = "an async guard needs to know the type of this variable",
    label = "write its type, `{Self}`, where it is declared"
)]
pub trait Listed {
    type Kept;
    fn keep(self) -> Self::Kept;
}

macro_rules! implement {
    ($bound:ident for $([$($generics:tt)*] $ty:ty),* $(,)?) => { $(impl<$($generics)*> $bound for $ty {})* };
}

macro_rules! moved {
    ($([$($generics:tt)*] $ty:ty),*) => {$(
        impl<$($generics)*> Listed for $ty {
            type Kept = Own<Self>;

            fn keep(self) -> Own<Self> {
                Own(self)
            }
        }
    )*};
}

macro_rules! values {
    ($($ty:ty),*) => {
        implement!(Plain for $([] $ty),*);
        implement!(Std for $([] $ty),*);
        moved!($([] $ty),*);
    };
}

values! {
    u8, u16, u32, u64, u128, usize, i8, i16, i32, i64, i128, isize, f32, f64, bool, char,
    String, PathBuf, OsString, CString, std::time::Duration, std::time::Instant
}

implement! { Plain for
    [] str, [] Path, [] OsStr, [] CStr, [] Arc<str>, [] Box<str>, [] Cow<'_, str>,
    [T: Plain + ?Sized] &T, [T: Plain] [T], [T: Plain, const N: usize] [T; N], [A: Plain, B: Plain] (A, B),
    [T: Plain] Option<T>, [T: Plain] Vec<T>, [T: Plain] VecDeque<T>, [T: Plain] HashSet<T>, [T: Plain] BTreeSet<T>,
    [K: Plain, V: Plain] HashMap<K, V>, [K: Plain, V: Plain] BTreeMap<K, V>,
}

implement! { Std for
    [] str, [] Path, [] OsStr, [] CStr, [] Cow<'_, str>,
    [T: Std + ?Sized] &T, [T: Std + ?Sized] Box<T>, [T: Std + ?Sized] Arc<T>, [T] [T], [T, const N: usize] [T; N],
    [T] Option<T>, [T] Vec<T>, [T] VecDeque<T>, [T, S] HashSet<T, S>, [T] BTreeSet<T>,
    [K, V, S] HashMap<K, V, S>, [K, V] BTreeMap<K, V>,
}

moved! {
    [T] Option<T>, [T] Vec<T>, [T: ?Sized] Box<T>, [T: ?Sized] Arc<T>, [T, const N: usize] [T; N],
    [T: ToOwned + ?Sized] Cow<'_, T>
}

macro_rules! copied {
    ($($reference:ty),*) => {$(
        impl<T: Plain + ToOwned + ?Sized> Listed for $reference {
            type Kept = Referent<T>;

            fn keep(self) -> Referent<T> {
                Referent::new(&*self)
            }
        }
    )*};
}

copied!(&T, &mut T);

pub struct Yes;

pub struct No;

pub trait AllYes {}

impl AllYes for () {}

impl<Rest: AllYes> AllYes for (Yes, Rest) {}

/// Answers questions about `T`.
pub struct Kind<T: ?Sized>(IfCopy<T>);

pub struct IfCopy<T: ?Sized>(PhantomData<fn(&T)>);

impl<T: Std + ?Sized> Kind<T> {
    pub fn is_std(&self) -> Yes {
        Yes
    }
}

impl<T: Plain + Clone> Kind<T> {
    pub fn is_plain(&self) -> Yes {
        Yes
    }
}

// A `Copy` type has no interior mutability.
impl<T: Copy + Send + Sync> IfCopy<T> {
    pub fn is_plain(&self) -> Yes {
        Yes
    }
}

impl No {
    pub fn is_std(&self) -> Self {
        Self
    }

    pub fn is_plain(&self) -> Self {
        Self
    }
}

/// Lookup stops here for a type that has yet to be inferred, since that might be [`Listed`].
pub struct Variable<A, T>(PhantomData<fn(A, T)>);

impl<A: AllYes, T: Listed> Variable<A, T> {
    pub fn plan(&self) -> AsListed {
        AsListed
    }
}

pub struct AsListed;

impl AsListed {
    pub fn take<T: Listed>(self, value: T) -> Held<T::Kept> {
        Held(value.keep())
    }
}

pub struct ToMove;

impl ToMove {
    pub fn plan(&self) -> Self {
        Self
    }

    pub fn take<T>(self, value: T) -> Held<Own<T>> {
        Held(Own(value))
    }
}

/// What a guard keeps. Its methods can be found before `K` is inferred.
pub struct Held<K>(K);

impl<K: View> Held<K> {
    /// `*held.view()` has the type of the variable.
    pub fn view(&self) -> Lent<'_, K::Seen<'_>> {
        self.0.view()
    }
}

pub trait View {
    type Seen<'a>
    where
        Self: 'a;
    fn view(&self) -> Lent<'_, Self::Seen<'_>>;
}

impl<T> View for Own<T> {
    type Seen<'a>
        = T
    where
        T: 'a;

    fn view(&self) -> Lent<'_, T> {
        Lent::Kept(&self.0)
    }
}

impl<T: ?Sized, O: Borrow<T>> View for Owned<T, O> {
    type Seen<'a>
        = &'a T
    where
        Self: 'a;

    fn view(&self) -> Lent<'_, &T> {
        Lent::Made(self.get())
    }
}

pub enum Lent<'a, T> {
    Kept(&'a T),
    Made(T),
}

impl<T> Deref for Lent<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        match self {
            Self::Kept(value) => value,
            Self::Made(value) => value,
        }
    }
}

/// Chooses between two versions of a guard: `Ok` for the one that clones fields of `self`, and `Err`
/// for the one that was written, which may move them.
///
/// Each version could be refused where the other is right. But the compiler does not check the
/// borrows of code that follows a call of type `!`. So each starts with `enter`, whose type `settle`
/// gives too late for the compiler to warn of unreachable code.
pub struct Answers<A>(PhantomData<A>);

impl<A: AllYes> Answers<A> {
    pub fn choose(&self) -> Result<Chosen, Rejected> {
        Ok(Chosen)
    }
}

pub struct AsWritten;

impl AsWritten {
    pub fn choose(&self) -> Result<Rejected, Chosen> {
        Err(Chosen)
    }
}

lookup! {
    [T: ?Sized] Kind<T> => IfCopy<T>, |kind| &kind.0;
    [T: ?Sized] IfCopy<T> => No, |_kind| &No;
    [A, T] Variable<A, T> => ToMove, |_variable| &ToMove;
    [A] Answers<A> => AsWritten, |_answers| &AsWritten;
}

pub struct Chosen;

impl Chosen {
    pub fn enter(&self, _: PhantomData<()>) {}

    pub fn settle(&self, _: PhantomData<()>) {}

    pub fn copy<T: Clone>(&self, _: *const T, field: impl Borrow<T>) -> Held<Own<T>> {
        Held(Own(field.borrow().clone()))
    }

    pub fn pass<G>(&self, guard: G) -> G {
        guard
    }
}

/// Only there to be type-checked.
pub struct Rejected(());

/// Names `!`.
pub trait Diverges {
    type Never;
}

impl<N> Diverges for fn() -> N {
    type Never = N;
}

impl Rejected {
    pub fn enter<Never>(&self, _: PhantomData<Never>) -> Never {
        unreachable!()
    }

    pub fn settle(&self, _: PhantomData<<fn() -> ! as Diverges>::Never>) {}

    pub fn copy<T>(&self, _: *const T, _: impl Sized) -> Held<Own<T>> {
        unreachable!()
    }

    pub fn pass<Other>(&self, _: impl Sized) -> Other {
        unreachable!()
    }
}
