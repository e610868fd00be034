//! What a clause keeps of its function's arguments.
//!
//! A macro cannot tell whether `job` or `job.name` is `Clone`. So it makes an [`Offer`] of both,
//! and method lookup takes the first that can be kept. A part is put in a struct that has only that
//! field, so the clause reads `.name` of either.

#![allow(missing_docs)]

use super::runtime::Runtime;
use std::borrow::Borrow;
use std::marker::PhantomData;
use std::ops::Deref;

/// `Clone + Send`, with an error message that says why a clause needs that.
#[diagnostic::on_unimplemented(
    message = "a copy of this is kept, but `{Self}` is not `Clone + Send`",
    label = "copied, since other threads evaluate this",
    note = "name only the fields that are needed, as in `job.id`, or derive `Clone`",
    note = "a type parameter needs the bounds `Clone + Send`, or only `Sync` if the argument is a `&` to it"
)]
pub trait Keep: Sized {
    fn duplicate(&self) -> Self;
}

#[diagnostic::do_not_recommend]
impl<T: Clone + Send> Keep for T {
    fn duplicate(&self) -> T {
        self.clone()
    }
}

/// As [`Keep`], for what a reference points to.
#[diagnostic::on_unimplemented(
    message = "a copy of what this argument points to is kept, but `{Self}` is not `Clone + Send`",
    label = "copied, since it is a `&mut`, or is borrowed in async code",
    note = "name only the fields that are needed, as in `job.id`, or derive `Clone`",
    note = "a type parameter needs the bounds `Clone + Send`"
)]
pub trait KeepOwned {
    type Kept;
    fn referent(&self) -> Self::Kept;
}

#[diagnostic::do_not_recommend]
impl<T: ToOwned<Owned: Send> + ?Sized> KeepOwned for T {
    type Kept = Referent<T>;

    fn referent(&self) -> Referent<T> {
        Referent::new(self)
    }
}

impl<C> Runtime<C> {
    /// Captures a whole argument.
    pub fn capture<T: Keep>(self, value: &T) -> T {
        value.duplicate()
    }

    /// Captures what a reference points to.
    pub fn referent<T: KeepOwned + ?Sized>(self, value: &T) -> T::Kept {
        value.referent()
    }

    /// Captures what an `Option<&T>` points to.
    pub fn optional_referent<T: KeepOwned + ?Sized>(
        self,
        value: &Option<impl Deref<Target = T>>,
    ) -> Optional<T::Kept> {
        Optional(value.as_deref().map(T::referent))
    }

    /// Offers a whole, as the macros' `reach` gives it, and a closure that keeps only a part of it.
    /// The closure yields [`KeptValue`] or [`Unkept`].
    pub fn offer<T: ?Sized, B: Borrow<T>, P, F: Fn() -> P>(
        self,
        _: *const T,
        whole: B,
        part: F,
    ) -> Offer<T, B, F, P> {
        let alternatives = Alternatives { whole, part, types: PhantomData };
        CopyFirst(PointerFirst(PartFirst(WholeOnly(Fallback(alternatives)))))
    }

    /// Offers the field that a clause names.
    pub fn offer_field<T: ?Sized, B: Borrow<T>>(
        self,
        field: *const T,
        whole: B,
    ) -> Offer<T, B, impl Fn() -> Unkept<T>, Unkept<T>> {
        self.offer(field, whole, || Unkept(PhantomData))
    }

    /// Keeps a measure such as `items.len()`, to stand in for a whole of which a clause reads no more.
    pub fn measured<V>(self, measure: V) -> KeptValue<Measured<V>> {
        KeptValue(Measured(measure))
    }

    /// Borrows a field for a report.
    pub fn reached<T: ?Sized, B: Borrow<T>>(self, _: *const T, field: B) -> OwnedCopy<T, B> {
        OwnedCopy(field, PhantomData)
    }
}

/// The two things that an [`Offer`] could keep.
struct Alternatives<T: ?Sized, B, F, P> {
    whole: B,
    part: F,
    types: PhantomData<fn(&T) -> P>,
}

/// A chain of probes, in order of preference. Each has `keep` if its way of keeping works, and derefs
/// to the next. Generated code skips a probe by naming its field `0`.
pub type Offer<T, B, F, P> = CopyFirst<T, B, F, P>;

/// Keeps a part that is `Copy`, which cannot change behind a shared pointer.
pub struct CopyFirst<T: ?Sized, B, F, P>(pub PointerFirst<T, B, F, P>);

/// Keeps a whole that is a pointer: that is cheap, and sees later changes as the function does.
pub struct PointerFirst<T: ?Sized, B, F, P>(pub PartFirst<T, B, F, P>);

/// Keeps the part.
pub struct PartFirst<T: ?Sized, B, F, P>(pub WholeOnly<T, B, F, P>);

/// Keeps the whole.
pub struct WholeOnly<T: ?Sized, B, F, P>(Fallback<T, B, F, P>);

/// Keeps a measure if the part is one, and else leaves the field to the offer of a larger whole.
pub struct Fallback<T: ?Sized, B, F, P>(Alternatives<T, B, F, P>);

lookup! {
    [T: ?Sized, B, F, P] CopyFirst<T, B, F, P> => PointerFirst<T, B, F, P>, |offer| &offer.0;
    [T: ?Sized, B, F, P] PointerFirst<T, B, F, P> => PartFirst<T, B, F, P>, |offer| &offer.0;
    [T: ?Sized, B, F, P] PartFirst<T, B, F, P> => WholeOnly<T, B, F, P>, |offer| &offer.0;
    [T: ?Sized, B, F, P] WholeOnly<T, B, F, P> => Fallback<T, B, F, P>, |offer| &offer.0;
}

impl<T: ?Sized, B, F: Fn() -> KeptValue<X>, X: Copy> CopyFirst<T, B, F, KeptValue<X>> {
    pub fn keep<W>(&self, wrap: fn(X) -> W) -> KeptValue<W> {
        self.0.0.keep(wrap)
    }
}

impl<T: Deref + Keep, B: Borrow<T>, F, P: KeepResult> PointerFirst<T, B, F, P> {
    pub fn keep<W>(&self, wrap: fn(P::Value) -> W) -> KeptValue<T> {
        self.0.0.keep(wrap)
    }
}

impl<T: ?Sized, B, F: Fn() -> KeptValue<X>, X> PartFirst<T, B, F, KeptValue<X>> {
    pub fn keep<W>(&self, wrap: fn(X) -> W) -> KeptValue<W> {
        KeptValue(wrap((self.0.0.0.part)().0))
    }
}

impl<T: Keep, B: Borrow<T>, F, P: KeepResult> WholeOnly<T, B, F, P> {
    pub fn keep<W>(&self, _: fn(P::Value) -> W) -> KeptValue<T> {
        KeptValue(self.0.0.whole.borrow().duplicate())
    }
}

impl<T: ?Sized, B, F: Fn() -> P, P: KeepResult> Fallback<T, B, F, P> {
    pub fn keep<W>(&self, _: fn(P::Value) -> W) -> P {
        (self.0.part)()
    }
}

/// What `keep` yields.
pub trait KeepResult {
    type Value;
}

impl<T> KeepResult for KeptValue<T> {
    type Value = T;
}

impl<T: ?Sized> KeepResult for Unkept<T> {
    type Value = ();
}

/// A value that has been kept.
pub struct KeptValue<T>(pub(super) T);

impl<T> KeptValue<T> {
    pub fn finish(self) -> T {
        self.0
    }
}

/// A field that could not be kept, on its own or in any whole.
pub struct Unkept<T: ?Sized>(PhantomData<fn(&T)>);

impl<T: ?Sized> Unkept<T> {
    /// Fails to compile, with an error that blames `T`.
    pub fn finish<Any>(self) -> Any
    where
        T: Keep,
    {
        unreachable!("a field that can be kept is never left out")
    }
}

/// A kept measure. It has each method that the macros' `is_measure` accepts, and all give its value.
#[derive(Clone)]
pub struct Measured<V>(V);

macro_rules! measures {
    ($($measure:ident)*) => {
        impl<V: Clone> Measured<V> {
            $(pub fn $measure(&self) -> V { self.0.clone() })*
        }
    };
}

measures!(len is_empty capacity is_some is_none is_ok is_err);

/// An owned copy of what a reference pointed to.
pub type Referent<T> = OwnedCopy<T, <T as ToOwned>::Owned>;

/// An `O` that lends a `T`. It has no bounds, so that the compiler adds no error to that of [`KeepOwned`].
pub struct OwnedCopy<T: ?Sized, O>(O, PhantomData<fn(&T)>);

impl<T: ?Sized, O: Borrow<T>> OwnedCopy<T, O> {
    pub(super) fn new(value: &T) -> Self
    where
        T: ToOwned<Owned = O>,
    {
        Self(value.to_owned(), PhantomData)
    }

    pub fn get(&self) -> &T {
        self.0.borrow()
    }
}

impl<T: ToOwned<Owned = O> + ?Sized, O: Borrow<T>> Clone for OwnedCopy<T, O> {
    fn clone(&self) -> Self {
        Self::new(self.get())
    }
}

/// An owned copy of an `Option<&T>`.
#[derive(Clone)]
pub struct Optional<R>(Option<R>);

impl<T: ?Sized, O: Borrow<T>> Optional<OwnedCopy<T, O>> {
    pub fn get(&self) -> Option<&T> {
        self.0.as_ref().map(OwnedCopy::get)
    }
}
