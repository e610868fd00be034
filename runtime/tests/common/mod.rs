//! What several test programs share.

#![allow(dead_code, reason = "each test program uses a part of this")]

pub mod child;
#[cfg(feature = "testing")]
pub mod snapshot;

/// Stands in for the crate in `#[resource(crate = ..)]`, to have unchecked resources in a test build.
pub mod unchecked {
    pub mod __private {
        #[allow(unused_imports, reason = "only generated code uses these")]
        pub use relyguar::__private::*;
        pub type Checks<const TESTING: bool> = Unchecked;
    }
}

/// Runs its closure when it is dropped.
pub struct OnDrop<F: FnMut()>(pub F);

impl<F: FnMut()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        self.0();
    }
}
