//! How a run is sent from one process to another.
//!
//! The writer is a fork of the reader, so a plain value is sent as its bytes. That includes a
//! reference to the executable's own constants, such as a `CallSite`. Each kind of message has one
//! function that writes it and one that reads it, and the two must name the same types in the same order.

use crate::explore::engine::record::{Footprint, Panic, PanicLog, Rotation, Row, Transition};
use crate::explore::engine::{Run, Verdict};
use crate::sched::{
    Access, Action, Blame, CallSite, ClauseSource, Code, Defect, Effect, FailureKind, ObjectId,
    Rejection, Rules, ThreadId, Warning,
};
use std::mem::MaybeUninit;

/// They are not all initialised, since a plain value may have padding.
pub(crate) type Bytes = Vec<MaybeUninit<u8>>;

pub(crate) trait Wire: Sized {
    fn write(&self, bytes: &mut Bytes);
    fn read(reader: &mut Reader<'_>) -> Self;
}

pub(crate) struct Reader<'a>(&'a [MaybeUninit<u8>]);

impl<'a> Reader<'a> {
    /// # Safety
    ///
    /// This process, or a fork of it, must have written `bytes`. The same types must be read from them,
    /// in the same order.
    pub(crate) unsafe fn new(bytes: &'a [MaybeUninit<u8>]) -> Self {
        Self(bytes)
    }

    pub(crate) fn read<T: Wire>(&mut self) -> T {
        T::read(self)
    }

    /// Only for [`plain`].
    pub(crate) fn read_plain<T: Copy>(&mut self) -> T {
        let (value, rest) = self.0.split_at(size_of::<T>());
        self.0 = rest;
        // SAFETY: these are the bytes of a `T`, as the caller of `new` has promised.
        unsafe { value.as_ptr().cast::<T>().read_unaligned() }
    }
}

/// Only for [`plain`].
pub(crate) fn write_plain<T: Copy>(value: &T, bytes: &mut Bytes) {
    let start = std::ptr::from_ref(value).cast::<MaybeUninit<u8>>();
    // SAFETY: the slice covers `value`, and claims nothing about its bytes.
    bytes.extend_from_slice(unsafe { std::slice::from_raw_parts(start, size_of::<T>()) });
}

/// For types that point to nothing, or only to the executable's constants.
macro_rules! plain {
    ($($type:ty),*) => {$(
        impl $crate::explore::engine::instrumented::wire::Wire for $type {
            fn write(&self, bytes: &mut $crate::explore::engine::instrumented::wire::Bytes) {
                $crate::explore::engine::instrumented::wire::write_plain(self, bytes);
            }

            fn read(reader: &mut $crate::explore::engine::instrumented::wire::Reader<'_>) -> Self {
                reader.read_plain()
            }
        }
    )*};
}
pub(crate) use plain;

plain!(bool, u8, u32, u64, usize, &'static str, CallSite, ClauseSource, ThreadId, ObjectId);
plain!(Access, Action, Blame, Code, Effect, FailureKind, Rotation, Rules);

/// For a struct whose listed fields are sent. Those after `..` start afresh.
macro_rules! fields {
    ($type:ident { $($field:ident),* $(; .. $($unsent:ident),*)? }) => {
        impl Wire for $type {
            fn write(&self, bytes: &mut Bytes) {
                $(self.$field.write(bytes);)*
            }

            fn read(reader: &mut Reader<'_>) -> Self {
                Self { $($field: reader.read(),)* $($($unsent: Default::default(),)*)? }
            }
        }
    };
}
pub(crate) use fields;

fields!(Defect { kind, report });
fields!(Rejection { report, is_kept_resource });
fields!(Warning { text, effect });
fields!(Panic { thread, message, kind, place });
fields!(PanicLog { entries, omitted });
fields!(Row { thread, step, operation, call, notes, starts_task });
fields!(Transition {
    thread,
    option,
    ticks,
    action,
    site,
    code,
    footprint,
    is_joint,
    is_mishap,
    joined,
    threads
});
fields!(Run {
    verdict, transitions, first_threads, unfinished, is_cut_short,
    was_given_up, rotation, steered, reached_limit, rules, needs, seed, has_obligations,
    warnings, panics, rows, spawned_at, origins, timed_out_early; ..wake_ups
});

impl Wire for Footprint {
    fn write(&self, bytes: &mut Bytes) {
        self.0.write(bytes);
    }

    fn read(reader: &mut Reader<'_>) -> Self {
        Self(reader.read())
    }
}

impl Wire for Verdict {
    fn write(&self, bytes: &mut Bytes) {
        match self {
            Self::Passed => None,
            Self::Failed(defect) => Some(Ok(defect.clone())),
            Self::Rejected(reason) => Some(Err(reason.clone())),
        }
        .write(bytes);
    }

    fn read(reader: &mut Reader<'_>) -> Self {
        match reader.read() {
            None => Self::Passed,
            Some(Ok(defect)) => Self::Failed(defect),
            Some(Err(reason)) => Self::Rejected(reason),
        }
    }
}

impl Wire for String {
    fn write(&self, bytes: &mut Bytes) {
        self.as_bytes().to_vec().write(bytes);
    }

    fn read(reader: &mut Reader<'_>) -> Self {
        Self::from_utf8_lossy(&reader.read::<Vec<u8>>()).into_owned()
    }
}

impl<T: Wire> Wire for Vec<T> {
    fn write(&self, bytes: &mut Bytes) {
        self.len().write(bytes);
        self.iter().for_each(|item| item.write(bytes));
    }

    fn read(reader: &mut Reader<'_>) -> Self {
        (0..reader.read::<usize>()).map(|_| reader.read()).collect()
    }
}

impl<T: Wire> Wire for Option<T> {
    fn write(&self, bytes: &mut Bytes) {
        self.is_some().write(bytes);
        self.iter().for_each(|value| value.write(bytes));
    }

    fn read(reader: &mut Reader<'_>) -> Self {
        reader.read::<bool>().then(|| reader.read())
    }
}

impl<T: Wire, E: Wire> Wire for Result<T, E> {
    fn write(&self, bytes: &mut Bytes) {
        self.is_ok().write(bytes);
        match self {
            Ok(value) => value.write(bytes),
            Err(error) => error.write(bytes),
        }
    }

    fn read(reader: &mut Reader<'_>) -> Self {
        if reader.read() { Ok(reader.read()) } else { Err(reader.read()) }
    }
}

impl<A: Wire, B: Wire> Wire for (A, B) {
    fn write(&self, bytes: &mut Bytes) {
        self.0.write(bytes);
        self.1.write(bytes);
    }

    fn read(reader: &mut Reader<'_>) -> Self {
        (reader.read(), reader.read())
    }
}
