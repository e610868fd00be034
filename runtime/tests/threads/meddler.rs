//! A waker that runs a test's code.

use std::sync::Arc;
use std::task::{RawWaker, RawWakerVTable, Waker};

#[derive(Clone, Copy, PartialEq)]
pub enum Moment {
    Clone,
    Wake,
    Drop,
}

/// A waker that runs a closure whenever anything is done with it.
pub struct Meddler(Box<dyn Fn(Moment) + Send + Sync>);

impl Meddler {
    const VTABLE: RawWakerVTable = RawWakerVTable::new(
        |data| {
            Self::tell(data, Moment::Clone);
            // SAFETY: `data` is from `Arc::into_raw`, and the waker being cloned owns a count.
            unsafe { Arc::increment_strong_count(data.cast::<Self>()) };
            RawWaker::new(data, &Self::VTABLE)
        },
        |data| Self::own(data).0(Moment::Wake),
        |data| Self::tell(data, Moment::Wake),
        |data| Self::own(data).0(Moment::Drop),
    );

    pub fn waker(meddle: impl Fn(Moment) + Send + Sync + 'static) -> Waker {
        // SAFETY: the table treats the pointer as the `Arc` that it is.
        unsafe { Waker::new(Arc::into_raw(Arc::new(Self(Box::new(meddle)))).cast(), &Self::VTABLE) }
    }

    fn tell(data: *const (), moment: Moment) {
        // SAFETY: `data` is from `Arc::into_raw`, and its waker is alive.
        unsafe { &*data.cast::<Self>() }.0(moment);
    }

    fn own(data: *const ()) -> Arc<Self> {
        // SAFETY: `data` is from `Arc::into_raw`, and its waker is being used up.
        unsafe { Arc::from_raw(data.cast()) }
    }
}
