//! What the backend needs of the place where the state is kept.

use std::ops::{Deref, DerefMut};

pub trait Store {
    type State;
    type Snapshot<'a>: Snapshot<Target = Self::State>
    where
        Self: 'a;

    /// What is left of a load that a commit overtook. Like a snapshot, it may drop a replaced copy.
    type Stale<'a>
    where
        Self: 'a;

    fn try_load(&self) -> Result<Self::Snapshot<'_>, Self::Stale<'_>>;

    #[inline(always)]
    fn load(&self) -> Self::Snapshot<'_> {
        loop {
            if let Ok(snapshot) = self.try_load() {
                return snapshot;
            }
        }
    }

    /// Rewrites the current value, so that any later commit sees what the caller did before.
    fn announce(&self);
    fn into_state(self) -> Self::State;
}

/// The state at one moment. Dropping it may drop a copy that has been replaced.
pub trait Snapshot: Deref<Target: Sized> {
    type WorkingCopy: DerefMut<Target = Self::Target>;

    fn copy(&self) -> Self::WorkingCopy
    where
        Self::Target: Clone;
    fn is_current(&self) -> bool;
    /// Makes `copy` the state if this snapshot is still current, and else gives it back.
    fn commit(&mut self, copy: Self::WorkingCopy) -> Result<(), Self::WorkingCopy>;
}
