//! What an async guard keeps of the variables around it.
//!
//! A future can be leaked, so its guard may not borrow. A block's macro sees no types, so method
//! lookup decides what to copy: each probe here has a method if a copy is as good as the original,
//! and else derefs to one that leaves things as they were written.

#![allow(missing_docs)]

use super::capture::{Keep, KeepOwned, KeptValue, OwnedCopy, Referent};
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
    /// Copies what a borrowed argument points to.
    pub fn borrowed<T: KeepOwned + ?Sized>(self, value: &T) -> GuardCapture<T::Kept> {
        GuardCapture(value.referent())
    }

    /// Clones a field of a borrowed argument.
    pub fn cloned<T: Keep>(self, field: &T) -> GuardCapture<KeptValue<T>> {
        GuardCapture(KeptValue(field.duplicate()))
    }

    /// Probes a variable, which is only copied if all the answers in the list `A` are [`Yes`].
    pub fn variable<A, T>(self, _answers: A, _: &T) -> VariableProbe<A, T> {
        VariableProbe(PhantomData)
    }

    pub fn answers<A>(self, _: A) -> Answers<A> {
        Answers(PhantomData)
    }

    pub fn type_probe<T: ?Sized>(self, _: *const T) -> TypeProbe<T> {
        TypeProbe(CopyProbe(PhantomData))
    }

    pub fn field_probe<R: Resource, T: ?Sized>(
        self,
        _: &R,
        _: fn(&R::State) -> *const T,
    ) -> TypeProbe<T> {
        TypeProbe(CopyProbe(PhantomData))
    }

    pub fn state<R: Resource>(self, _: &R) -> PhantomData<fn(&R::State)> {
        PhantomData
    }
}

/// Std's types that cannot change behind a shared reference, and whose clones are equal to them.
pub trait PlainData: Send + Sync {}

/// The types whose comparisons and lookups are std's, which ask for no address or lifetime.
pub trait StdType {}

/// The types whose variables a guard can keep, even if the type is only inferred after the guard.
#[diagnostic::on_unimplemented(
    message = "an async guard needs to know the type of this variable",
    label = "write its type, `{Self}`, where it is declared"
)]
pub trait KnownType {
    type Kept;
    fn keep(self) -> Self::Kept;
}

macro_rules! implement {
    ($bound:ident for $([$($generics:tt)*] $ty:ty),* $(,)?) => { $(impl<$($generics)*> $bound for $ty {})* };
}

macro_rules! moved {
    ($([$($generics:tt)*] $ty:ty),*) => {$(
        impl<$($generics)*> KnownType for $ty {
            type Kept = KeptValue<Self>;

            fn keep(self) -> KeptValue<Self> {
                KeptValue(self)
            }
        }
    )*};
}

macro_rules! values {
    ($($ty:ty),*) => {
        implement!(PlainData for $([] $ty),*);
        implement!(StdType for $([] $ty),*);
        moved!($([] $ty),*);
    };
}

values! {
    u8, u16, u32, u64, u128, usize, i8, i16, i32, i64, i128, isize, f32, f64, bool, char,
    String, PathBuf, OsString, CString, std::time::Duration, std::time::Instant
}

implement! { PlainData for
    [] str, [] Path, [] OsStr, [] CStr, [] Arc<str>, [] Box<str>, [] Cow<'_, str>,
    [T: PlainData + ?Sized] &T, [T: PlainData] [T], [T: PlainData, const N: usize] [T; N], [A: PlainData, B: PlainData] (A, B),
    [T: PlainData] Option<T>, [T: PlainData] Vec<T>, [T: PlainData] VecDeque<T>, [T: PlainData] HashSet<T>, [T: PlainData] BTreeSet<T>,
    [K: PlainData, V: PlainData] HashMap<K, V>, [K: PlainData, V: PlainData] BTreeMap<K, V>,
}

implement! { StdType for
    [] str, [] Path, [] OsStr, [] CStr, [] Cow<'_, str>,
    [T: StdType + ?Sized] &T, [T: StdType + ?Sized] Box<T>, [T: StdType + ?Sized] Arc<T>, [T] [T], [T, const N: usize] [T; N],
    [T] Option<T>, [T] Vec<T>, [T] VecDeque<T>, [T, S] HashSet<T, S>, [T] BTreeSet<T>,
    [K, V, S] HashMap<K, V, S>, [K, V] BTreeMap<K, V>,
}

moved! {
    [T] Option<T>, [T] Vec<T>, [T: ?Sized] Box<T>, [T: ?Sized] Arc<T>, [T, const N: usize] [T; N],
    [T: ToOwned + ?Sized] Cow<'_, T>
}

macro_rules! copied {
    ($($reference:ty),*) => {$(
        impl<T: PlainData + ToOwned + ?Sized> KnownType for $reference {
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

/// Answers whether `T` is a [`StdType`], and whether it is [`PlainData`] or `Copy`.
pub struct TypeProbe<T: ?Sized>(CopyProbe<T>);

pub struct CopyProbe<T: ?Sized>(PhantomData<fn(&T)>);

impl<T: StdType + ?Sized> TypeProbe<T> {
    pub fn is_std(&self) -> Yes {
        Yes
    }
}

impl<T: PlainData + Clone> TypeProbe<T> {
    pub fn is_plain(&self) -> Yes {
        Yes
    }
}

// A `Copy` type has no interior mutability.
impl<T: Copy + Send + Sync> CopyProbe<T> {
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

/// Chooses how to keep a variable. Lookup stops here for a type that has yet to be inferred.
pub struct VariableProbe<A, T>(PhantomData<fn(A, T)>);

impl<A: AllYes, T: KnownType> VariableProbe<A, T> {
    pub fn plan(&self) -> KeepKnownType {
        KeepKnownType
    }
}

pub struct KeepKnownType;

impl KeepKnownType {
    pub fn take<T: KnownType>(self, value: T) -> GuardCapture<T::Kept> {
        GuardCapture(value.keep())
    }
}

pub struct KeepByMove;

impl KeepByMove {
    pub fn plan(&self) -> Self {
        Self
    }

    pub fn take<T>(self, value: T) -> GuardCapture<KeptValue<T>> {
        GuardCapture(KeptValue(value))
    }
}

/// What a guard keeps. Its methods can be found before `K` is inferred.
pub struct GuardCapture<K>(K);

impl<K: AsVariable> GuardCapture<K> {
    /// `*held.view()` has the type of the variable.
    pub fn view(&self) -> VariableRef<'_, K::Variable<'_>> {
        self.0.view()
    }
}

pub trait AsVariable {
    type Variable<'a>
    where
        Self: 'a;
    fn view(&self) -> VariableRef<'_, Self::Variable<'_>>;
}

impl<T> AsVariable for KeptValue<T> {
    type Variable<'a>
        = T
    where
        T: 'a;

    fn view(&self) -> VariableRef<'_, T> {
        VariableRef::Kept(&self.0)
    }
}

impl<T: ?Sized, O: Borrow<T>> AsVariable for OwnedCopy<T, O> {
    type Variable<'a>
        = &'a T
    where
        Self: 'a;

    fn view(&self) -> VariableRef<'_, &T> {
        VariableRef::Made(self.get())
    }
}

pub enum VariableRef<'a, T> {
    Kept(&'a T),
    Made(T),
}

impl<T> Deref for VariableRef<'_, T> {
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
    pub fn choose(&self) -> Result<LiveBranch, DeadBranch> {
        Ok(LiveBranch)
    }
}

pub struct AsWritten;

impl AsWritten {
    pub fn choose(&self) -> Result<DeadBranch, LiveBranch> {
        Err(LiveBranch)
    }
}

lookup! {
    [T: ?Sized] TypeProbe<T> => CopyProbe<T>, |probe| &probe.0;
    [T: ?Sized] CopyProbe<T> => No, |_probe| &No;
    [A, T] VariableProbe<A, T> => KeepByMove, |_variable| &KeepByMove;
    [A] Answers<A> => AsWritten, |_answers| &AsWritten;
}

/// Builds the version of a guard that runs.
pub struct LiveBranch;

impl LiveBranch {
    pub fn enter(&self, _: PhantomData<()>) {}

    pub fn settle(&self, _: PhantomData<()>) {}

    pub fn copy<T: Clone>(&self, _: *const T, field: impl Borrow<T>) -> GuardCapture<KeptValue<T>> {
        GuardCapture(KeptValue(field.borrow().clone()))
    }

    pub fn pass<G>(&self, guard: G) -> G {
        guard
    }
}

/// Stands in for [`LiveBranch`] in the version of a guard that is only type-checked.
pub struct DeadBranch(());

/// Names `!`.
pub trait Diverges {
    type Never;
}

impl<N> Diverges for fn() -> N {
    type Never = N;
}

impl DeadBranch {
    pub fn enter<Never>(&self, _: PhantomData<Never>) -> Never {
        unreachable!()
    }

    pub fn settle(&self, _: PhantomData<<fn() -> ! as Diverges>::Never>) {}

    pub fn copy<T>(&self, _: *const T, _: impl Sized) -> GuardCapture<KeptValue<T>> {
        unreachable!()
    }

    pub fn pass<Other>(&self, _: impl Sized) -> Other {
        unreachable!()
    }
}
