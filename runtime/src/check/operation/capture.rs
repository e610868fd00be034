//! What a clause keeps of its function's arguments.
//!
//! A macro cannot tell whether `job` or `job.name` is `Clone`. So it offers both, as an [`Either`],
//! and method lookup takes the first that can be kept.

#![allow(missing_docs)]

use super::runtime::Runtime;
use std::borrow::Borrow;
use std::marker::PhantomData;
use std::ops::Deref;

#[diagnostic::on_unimplemented(
    message = "a clause keeps a copy of this, but `{Self}` is not `Clone + Send`",
    label = "copied at the call, since other threads evaluate the clause",
    note = "name only the fields that the clause needs, as in `job.id`, or derive `Clone`"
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

#[diagnostic::on_unimplemented(
    message = "a clause keeps a copy of what this argument points to, but `{Self}` is not `Clone + Send`",
    label = "copied at the call, since it is a `&mut`, or the function is async",
    note = "name only the fields that the clause needs, as in `job.id`, or derive `Clone`"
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
    pub fn capture<T: Keep>(self, value: &T) -> T {
        value.duplicate()
    }

    /// Captures what a reference points to.
    pub fn referent<T: KeepOwned + ?Sized>(self, value: &T) -> T::Kept {
        value.referent()
    }

    pub fn optional_referent<T: KeepOwned + ?Sized>(
        self,
        value: &Option<impl Deref<Target = T>>,
    ) -> Optional<T::Kept> {
        Optional(value.as_deref().map(T::referent))
    }

    /// Captures a field: on its own if possible, and else with the whole that it is part of.
    pub fn field<R: ?Sized, F: ?Sized>(
        self,
        whole: &R,
        field: Field<R, F>,
    ) -> PartOrWhole<'_, R, F> {
        Either(Part(whole, field), Last(Whole(whole, field), Neither(PhantomData)))
    }

    /// The same for a value, such as a length, that is read from the whole.
    pub fn reading<R: ?Sized, V>(self, whole: &R, read: Reading<R, V>) -> ValueOrWhole<'_, R, V> {
        Either(Value(whole, read), Last(Whole(whole, read), Neither(PhantomData)))
    }
}

type PartOrWhole<'a, R, F> = Either<Part<'a, R, F>, Whole<'a, R, Field<R, F>>, F>;
type ValueOrWhole<'a, R, V> = Either<Value<'a, R, V>, Whole<'a, R, Reading<R, V>>, V>;

/// A way to capture something.
pub trait Source {
    type Kept;
    fn kept(&self) -> Self::Kept;
}

/// Two ways to capture an `F`. Has `keep` if `A` works. Else lookup goes on to [`Last`].
pub struct Either<A, B, F: ?Sized>(A, Last<B, F>);

/// Has `keep` if `B` works. Else lookup goes on to [`Neither`].
pub struct Last<B, F: ?Sized>(B, Neither<F>);

/// Only there to blame `F` in the error.
pub struct Neither<F: ?Sized>(PhantomData<F>);

impl<A, B, F: ?Sized> Either<A, B, F> {
    pub fn flip(self) -> Either<B, A, F> {
        Either(self.1.0, Last(self.0, self.1.1))
    }
}

impl<A: Source, B, F: ?Sized> Either<A, B, F> {
    pub fn keep(&self) -> A::Kept {
        self.0.kept()
    }
}

impl<A, B, F: ?Sized> Deref for Either<A, B, F> {
    type Target = Last<B, F>;

    fn deref(&self) -> &Last<B, F> {
        &self.1
    }
}

impl<B: Source, F: ?Sized> Last<B, F> {
    pub fn keep(&self) -> B::Kept {
        self.0.kept()
    }
}

impl<B, F: ?Sized> Deref for Last<B, F> {
    type Target = Neither<F>;

    fn deref(&self) -> &Neither<F> {
        &self.1
    }
}

impl<F> Neither<F> {
    pub fn keep(&self) -> Own<F>
    where
        F: Keep,
    {
        unreachable!("one of the two ways works if `F` can be kept")
    }
}

type Field<R, F> = fn(&R) -> &F;

pub struct Part<'a, R: ?Sized, F: ?Sized>(&'a R, Field<R, F>);

impl<R: ?Sized, F: Keep> Source for Part<'_, R, F> {
    type Kept = Own<F>;

    fn kept(&self) -> Own<F> {
        Own(self.1(self.0).duplicate())
    }
}

type Reading<R, V> = fn(&R) -> V;

pub struct Value<'a, R: ?Sized, V>(&'a R, Reading<R, V>);

impl<R: ?Sized, V: Keep> Source for Value<'_, R, V> {
    type Kept = Own<V>;

    fn kept(&self) -> Own<V> {
        Own(self.1(self.0))
    }
}

pub struct Whole<'a, R: ?Sized, P>(&'a R, P);

impl<R: Keep, P: Copy> Source for Whole<'_, R, P> {
    type Kept = Within<R, P>;

    fn kept(&self) -> Within<R, P> {
        Within(self.0.duplicate(), self.1)
    }
}

/// Just the part that the clause names.
#[derive(Clone)]
pub struct Own<T>(pub(super) T);

impl<T> Own<T> {
    pub fn get(&self) -> &T {
        &self.0
    }

    pub fn read(&self) -> T
    where
        T: Clone,
    {
        self.0.clone()
    }
}

/// The whole, and the way to the part that the clause names.
#[derive(Clone)]
pub struct Within<R, P>(R, P);

impl<R, P> Within<R, P> {
    pub fn get<'a, F: ?Sized>(&'a self) -> &'a F
    where
        P: Fn(&'a R) -> &'a F,
    {
        self.1(&self.0)
    }

    pub fn read<V>(&self) -> V
    where
        P: Fn(&R) -> V,
    {
        self.1(&self.0)
    }
}

/// An owned copy of what a reference pointed to.
pub type Referent<T> = Owned<T, <T as ToOwned>::Owned>;

/// It has no bounds of its own, so that the compiler adds no error to that of [`KeepOwned`].
pub struct Owned<T: ?Sized, O>(O, PhantomData<fn(&T)>);

impl<T: ?Sized, O: Borrow<T>> Owned<T, O> {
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

impl<T: ToOwned<Owned = O> + ?Sized, O: Borrow<T>> Clone for Owned<T, O> {
    fn clone(&self) -> Self {
        Self::new(self.get())
    }
}

/// An owned copy of an `Option<&T>`.
#[derive(Clone)]
pub struct Optional<R>(Option<R>);

impl<T: ?Sized, O: Borrow<T>> Optional<Owned<T, O>> {
    pub fn get(&self) -> Option<&T> {
        self.0.as_ref().map(Owned::get)
    }
}
