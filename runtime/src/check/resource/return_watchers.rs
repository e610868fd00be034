//! The contracts that must see the environment's writes to a resource, since the last of those writes
//! leaves the state at their return.

use crate::check::contract::Contract;
use std::sync::{Arc, Weak};

/// One resource's list of those contracts. An operation does not remove itself from the list, so that
/// its return waits for no step.
#[derive(Default)]
pub(super) struct ReturnWatchers(
    #[expect(clippy::box_collection, reason = "most resources have none, and then pay one word")]
    Option<Box<Vec<Weak<Contract>>>>,
);

impl ReturnWatchers {
    #[inline(always)]
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    pub(super) fn add(&mut self, contract: &Arc<Contract>) {
        let list = self.0.get_or_insert_default();
        // Each write removes the operations that are over. This does so if there are no writes.
        if list.len() == list.capacity() {
            list.retain(|watcher| watcher.strong_count() > 0);
            list.reserve(list.len());
        }
        list.push(Arc::downgrade(contract));
    }

    /// Visits each contract that still exists, and removes it unless `keep` returns true.
    pub(super) fn retain(&mut self, mut keep: impl FnMut(Arc<Contract>) -> bool) {
        let Some(list) = &mut self.0 else { return };
        list.retain(|watcher| watcher.upgrade().is_some_and(&mut keep));
        if list.is_empty() {
            self.0 = None;
        } else if list.capacity() > 4 * list.len() {
            list.shrink_to(2 * list.len());
        }
    }
}
