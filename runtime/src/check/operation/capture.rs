//! What a clause keeps of its function's arguments.
//!
//! A macro cannot tell whether `job` or `job.name` is `Clone`. So it offers both, as an [`Either`],
//! and method lookup takes the first that can be kept.

#![allow(missing_docs)]

use super::runtime::Runtime;
use std::borrow::Borrow;
use std::ops::Deref;

#[diagnostic::on_unimplemented(
    message = "a clause keeps a copy of this argument, but `{Self}` is not `Clone + Send`",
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

impl<C> Runtime<C> {
    pub fn capture<T: Keep>(self, value: &T) -> T {
        value.duplicate()
    }

    /// Captures what a reference points to.
    pub fn referent<T: ToOwned<Owned: Send> + ?Sized>(self, value: &T) -> Referent<T> {
        Referent::new(value)
    }

    /// Captures a field: on its own if possible, and else with the whole that it is part of.
    pub fn field<R: ?Sized, F: ?Sized>(
        self,
        whole: &R,
        field: Field<R, F>,
    ) -> Either<Part<'_, R, F>, Whole<'_, R, Field<R, F>>> {
        Either(Part(whole, field), Last(Whole(whole, field)))
    }

    /// The same for a value, such as a length, that is read from the whole.
    pub fn reading<R: ?Sized, V>(
        self,
        whole: &R,
        read: Reading<R, V>,
    ) -> Either<Value<'_, R, V>, Whole<'_, R, Reading<R, V>>> {
        Either(Value(whole, read), Last(Whole(whole, read)))
    }
}

/// A way to capture something.
pub trait Source {
    type Kept;
    fn kept(&self) -> Self::Kept;
}

/// Has `keep` if `A` works. Else lookup goes on to [`Last`].
pub struct Either<A, B>(A, Last<B>);

pub struct Last<B>(B);

impl<A, B> Either<A, B> {
    pub fn flip(self) -> Either<B, A> {
        Either(self.1.0, Last(self.0))
    }
}

impl<A: Source, B> Either<A, B> {
    pub fn keep(&self) -> A::Kept {
        self.0.kept()
    }
}

impl<A, B> Deref for Either<A, B> {
    type Target = Last<B>;

    fn deref(&self) -> &Last<B> {
        &self.1
    }
}

impl<B> Last<B> {
    pub fn keep(&self) -> B::Kept
    where
        B: Source,
    {
        self.0.kept()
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
pub struct Referent<T: ToOwned + ?Sized>(T::Owned);

impl<T: ToOwned + ?Sized> Referent<T> {
    pub(super) fn new(value: &T) -> Self {
        Self(value.to_owned())
    }

    pub fn get(&self) -> &T {
        self.0.borrow()
    }
}

impl<T: ToOwned + ?Sized> Clone for Referent<T> {
    fn clone(&self) -> Self {
        Self::new(self.get())
    }
}
