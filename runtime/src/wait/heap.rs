//! Items that fall due at given times, of which any can be withdrawn in constant time.
//!
//! Most timeouts are withdrawn. Their times stay in the heap until they are the greater part of it,
//! and are then swept out together.

use super::arena::{Arena, Key};
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Instant;

/// A heap this small is not worth sweeping.
const SMALL: usize = 32;

/// Names an item for ever, though its key is used again. Earlier entries compare as less.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Entry {
    serial: u64,
    key: Key,
}

pub(super) struct TimerHeap<T> {
    /// The items, each with its entry's serial number.
    items: Arena<Option<(u64, T)>>,
    times: BinaryHeap<Reverse<(Instant, Entry)>>,
    last_serial: u64,
}

impl<T> TimerHeap<T> {
    pub(super) const fn new() -> Self {
        Self { items: Arena::EMPTY, times: BinaryHeap::new(), last_serial: 0 }
    }

    pub(super) fn add(&mut self, at: Instant, item: T) -> Entry {
        self.last_serial += 1;
        let serial = self.last_serial;
        let entry = Entry { serial, key: self.items.insert(Some((serial, item))) };
        self.times.push(Reverse((at, entry)));
        entry
    }

    /// Takes an item out. Returns `None` if it has been removed before.
    pub(super) fn remove(&mut self, entry: Entry) -> Option<T> {
        if !is_in(&self.items, entry) {
            return None;
        }
        let (_, item) = self.items.remove(entry.key)?;
        if self.times.len() > SMALL.max(2 * self.items.len() as usize) {
            self.times.retain(|Reverse((_, entry))| is_in(&self.items, *entry));
        }
        if self.times.capacity() > SMALL.max(4 * self.times.len()) {
            self.times.shrink_to(2 * self.times.len());
        }
        Some(item)
    }

    /// The item that is due soonest, and when.
    pub(super) fn first(&mut self) -> Option<(Instant, Entry)> {
        loop {
            let Reverse((at, entry)) = *self.times.peek()?;
            if is_in(&self.items, entry) {
                return Some((at, entry));
            }
            self.times.pop();
        }
    }
}

fn is_in<T>(items: &Arena<Option<(u64, T)>>, entry: Entry) -> bool {
    matches!(items.get(entry.key), Some(Some((serial, _))) if *serial == entry.serial)
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::collections::BTreeMap;
    use std::time::Duration;

    /// The crowd grows and drains by turns, and old entries are removed again once their keys are reused.
    #[test]
    fn it_agrees_with_a_sorted_map_and_keeps_few_withdrawn_times() {
        let (mut heap, mut model, mut entries) = (TimerHeap::new(), BTreeMap::new(), Vec::new());
        let (start, mut rng) = (Instant::now(), fastrand::Rng::with_seed(0));
        for step in 0..40_000 {
            let is_growing = step / 2000 % 2 == 0;
            if is_growing && rng.u8(..4) > 0 {
                let at = start + Duration::from_millis(rng.u64(..100));
                let entry = heap.add(at, step);
                model.insert((at, entry), step);
                entries.push((at, entry));
            } else if let Some(place) =
                if rng.bool() { heap.first() } else { rng.choice(&entries).copied() }
            {
                assert_eq!(heap.remove(place.1), model.remove(&place));
                assert!(heap.times.len() <= SMALL + 2 * model.len());
            }
            assert!(heap.first() == model.keys().next().copied());
        }
    }

    #[test]
    fn it_gives_its_memory_back_when_a_crowd_falls_due() {
        let (mut heap, now) = (TimerHeap::new(), Instant::now());
        (0..50_000).for_each(|item| _ = heap.add(now, item));
        while let Some((_, entry)) = heap.first() {
            heap.remove(entry);
        }
        assert!(heap.times.capacity() <= SMALL);
    }
}
