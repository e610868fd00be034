//! What an async guard keeps of the variables around it.
//!
//! A future can be leaked, so its guard may not borrow. A block's macro sees no types, so method
//! lookup decides what to copy: each probe here has a method if that is possible, and else derefs
//! to one that leaves things as they were written.

#![allow(missing_docs)]

use super::capture::{Own, Owned, Referent};
use super::runtime::Runtime;
use crate::check::resource::Resource;
use std::borrow::Borrow;
use std::marker::PhantomData;
use std::ops::Deref;

impl<C> Runtime<C> {
    pub fn variable<T>(self, _: &T) -> Undecided<T> {
        Undecided(Variable(PhantomData))
    }

    pub fn own<T: Clone>(self, field: &T) -> Own<T> {
        Own(field.clone())
    }

    /// `fields` is a list of references, in nested pairs.
    pub fn fields<L>(self, _fields: L) -> Fields<L> {
        Fields(PhantomData)
    }
}

/// Lookup stops here for a type that has yet to be inferred, since that might be [`Value`]. It would
/// otherwise be taken for a reference.
pub struct Undecided<T>(Variable<T>);

#[diagnostic::on_unimplemented(
    message = "an async guard needs to know the type of this variable",
    label = "write its type, `{Self}`, where it is declared"
)]
pub trait Value {}

macro_rules! values {
    ($($value:ty),*; $($generic:ty),*) => {
        $(impl Value for $value {})*
        $(impl<T> Value for $generic {})*
    };
}

values!(
    u8, u16, u32, u64, u128, usize, i8, i16, i32, i64, i128, isize, f32, f64, bool, char, String,
    std::time::Duration, std::time::Instant;
    Option<T>, Vec<T>, Box<T>, std::sync::Arc<T>
);

impl<T: Value> Undecided<T> {
    pub fn plan(&self) -> ToMove {
        ToMove
    }
}

impl<T> Deref for Undecided<T> {
    type Target = Variable<T>;

    fn deref(&self) -> &Variable<T> {
        &self.0
    }
}

pub struct Variable<T>(PhantomData<T>);

macro_rules! references {
    ($($reference:ty),*) => {$(
        impl<T: ToOwned<Owned: Send + Sync> + ?Sized> Variable<$reference> {
            pub fn plan(&self) -> ToCopy {
                ToCopy
            }
        }
    )*};
}

references!(&T, &mut T);

impl<T> Deref for Variable<T> {
    type Target = ToMove;

    fn deref(&self) -> &ToMove {
        &ToMove
    }
}

pub struct ToCopy;

impl ToCopy {
    pub fn take<T: ToOwned + ?Sized>(self, value: &T) -> Referent<T> {
        Referent::new(value)
    }
}

pub struct ToMove;

impl ToMove {
    pub fn plan(&self) -> Self {
        Self
    }

    pub fn take<T>(self, value: T) -> Own<T> {
        Own(value)
    }
}

// Either way, `*kept.view()` has the type of the variable.
impl<T> Own<T> {
    pub fn view(&self) -> &T {
        &self.0
    }
}

impl<T: ?Sized, O: Borrow<T>> Owned<T, O> {
    pub fn view(&self) -> Lent<'_, T> {
        Lent(self.get())
    }
}

pub struct Lent<'a, T: ?Sized>(&'a T);

impl<'a, T: ?Sized> Deref for Lent<'a, T> {
    type Target = &'a T;

    fn deref(&self) -> &&'a T {
        &self.0
    }
}

/// Chooses between two versions of a guard: `Ok` for the one that clones its fields, and `Err` for
/// the one that was written, which may move a field that cannot be cloned.
///
/// Each version could be refused where the other is right. But the compiler does not check the
/// borrows of code that follows a value of an empty type, such as [`Never`].
pub struct Fields<L>(PhantomData<L>);

pub trait AllClone {}

impl AllClone for () {}

impl<T: Clone + Send + Sync, Rest: AllClone> AllClone for (&T, Rest) {}

impl<L: AllClone> Fields<L> {
    pub fn choose(&self) -> Result<Chosen, Rejected> {
        Ok(Chosen)
    }
}

impl<L> Deref for Fields<L> {
    type Target = AsWritten;

    fn deref(&self) -> &AsWritten {
        &AsWritten
    }
}

pub struct AsWritten;

impl AsWritten {
    pub fn choose(&self) -> Result<Rejected, Chosen> {
        Err(Chosen)
    }
}

pub struct Chosen;

impl Chosen {
    pub fn enter(self) -> Self {
        self
    }

    pub fn copy<T: Clone>(&self, field: &T) -> Own<T> {
        Own(field.clone())
    }

    pub fn guard<R: Resource, T, G: Fn(&R::State) -> T>(&self, _: &R, guard: G) -> G {
        guard
    }
}

pub struct Rejected(());

impl Rejected {
    pub fn enter(self) -> Never {
        unreachable!("only there to be type-checked")
    }
}

pub enum Never {}

impl Never {
    pub fn copy<T>(&self, _: &T) -> Own<T> {
        match *self {}
    }

    pub fn guard<R: Resource, T, Other>(&self, _: &R, _: impl Fn(&R::State) -> T) -> Other {
        match *self {}
    }
}
