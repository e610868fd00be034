//! Components on which the generator was tuned, each with one fault that `is_faulty` turns on.

use relyguar::sync::atomic::{AtomicU32, AtomicUsize, Ordering::SeqCst};
use relyguar::sync::{Condvar, Mutex};
use relyguar::{Component, prelude::*};
use std::collections::VecDeque;
use std::ops::Range;

const RING_SLOTS: usize = 4;

/// A queue for one writer and one reader, which leaves one slot empty.
#[derive(Default)]
pub struct Ring {
    slots: [AtomicU32; RING_SLOTS],
    head: AtomicUsize,
    tail: AtomicUsize,
}

/// The fault: when the tail wraps, it is published before the item is written.
pub fn ring_buffer(is_faulty: bool) -> Component<Ring> {
    let push = move |ring: &Ring, item| {
        let tail = ring.tail.load(SeqCst);
        let next = (tail + 1) % RING_SLOTS;
        if next == ring.head.load(SeqCst) {
            return false;
        }
        if is_faulty && next == 0 {
            ring.tail.store(next, SeqCst);
            ring.slots[tail].store(item, SeqCst);
        } else {
            ring.slots[tail].store(item, SeqCst);
            ring.tail.store(next, SeqCst);
        }
        true
    };
    let pop = |ring: &Ring| {
        let head = ring.head.load(SeqCst);
        if head == ring.tail.load(SeqCst) {
            return None;
        }
        let item = ring.slots[head].load(SeqCst);
        ring.head.store((head + 1) % RING_SLOTS, SeqCst);
        Some(item)
    };
    Component::new(Ring::default)
        .op_with("push", [1, 2], push)
        .op("pop", pop)
        .exclusive(["push"])
        .exclusive(["pop"])
}

/// A hash set that doubles its buckets when it holds more than two keys for each.
#[resource]
pub struct Table {
    buckets: Vec<Vec<usize>>,
}

impl TableState {
    fn bucket(&mut self, key: usize) -> &mut Vec<usize> {
        let index = key % self.buckets.len();
        &mut self.buckets[index]
    }

    fn grown(&self) -> Option<Self> {
        let keys = self.buckets.concat();
        if keys.len() <= 2 * self.buckets.len() {
            return None;
        }
        let mut grown = Self { buckets: vec![Vec::new(); 2 * self.buckets.len()] };
        for key in keys {
            grown.bucket(key).push(key);
        }
        Some(grown)
    }

    fn insert(&mut self, key: usize) -> bool {
        let is_new = !self.bucket(key).contains(&key);
        if is_new {
            self.bucket(key).push(key);
        }
        is_new
    }

    fn remove(&mut self, key: usize) -> bool {
        self.bucket(key).extract_if(.., |known| *known == key).count() > 0
    }
}

/// The fault: the larger table is built from a copy, and replaces whatever has happened since.
pub fn growing_set(is_faulty: bool) -> Component<Table> {
    let insert = move |table: &Table, key| {
        let is_new = with!(table, |t| t.insert(key));
        if !is_faulty {
            with!(table, |t| t.grown().map(|grown| *t = grown));
        } else if let Some(grown) = with!(table, |ref t| t.grown()) {
            with!(table, |t| *t = grown);
        }
        is_new
    };
    Component::new(|| Table::from_state(TableState { buckets: vec![Vec::new()] }))
        .op_with("insert", 0..4, insert)
        .op_with("remove", 0..4, |table, key| with!(table, |t| t.remove(key)))
        .op_with("contains", 0..4, |table, key| with!(table, |t| t.bucket(key).contains(&key)))
}

/// Two words that are read together without a lock. The version is odd while they are written.
#[derive(Default)]
pub struct SeqLock {
    writer: Mutex<()>,
    version: AtomicU32,
    words: [AtomicU32; 2],
}

/// The fault: the version is a flag and not a count, so a whole write can slip past a reader.
pub fn sequence_lock(is_faulty: bool) -> Component<SeqLock> {
    let write = move |lock: &SeqLock, value| {
        let _writer = lock.writer.lock().unwrap();
        let version = lock.version.fetch_add(1, SeqCst);
        lock.words[0].store(value, SeqCst);
        lock.words[1].store(value, SeqCst);
        lock.version.store(if is_faulty { 0 } else { version + 2 }, SeqCst);
    };
    let read = |lock: &SeqLock| loop {
        let version = lock.version.load(SeqCst);
        let words = (lock.words[0].load(SeqCst), lock.words[1].load(SeqCst));
        if version.is_multiple_of(2) && version == lock.version.load(SeqCst) {
            return words;
        }
    };
    Component::new(SeqLock::default).op_with("write", [1, 2], write).op("read", read)
}

/// The two keys that were used last, the older first.
#[resource]
#[derive(Default)]
pub struct Recent {
    keys: Vec<char>,
}

impl RecentState {
    /// Returns the key that was evicted.
    fn put(&mut self, key: char) -> Option<char> {
        self.keys.retain(|known| *known != key);
        self.keys.push(key);
        (self.keys.len() > 2).then(|| self.keys.remove(0))
    }
}

/// The fault: a hit moves its key to the end in a second block, which brings an evicted key back.
pub fn lru_cache(is_faulty: bool) -> Component<Recent> {
    let get = move |cache: &Recent, key| {
        if is_faulty && with!(cache, |ref c| c.keys.contains(&key)) {
            with!(cache, |c| c.put(key));
            return true;
        }
        with!(cache, |c| c.keys.contains(&key) && c.put(key).is_none())
    };
    Component::new(Recent::default)
        .op_with("put", ['a', 'b', 'c'], |cache, key| with!(cache, |c| c.put(key)))
        .op_with("get", ['a', 'b', 'c'], get)
}

const IDS_IN_A_BLOCK: u32 = 6;

/// Hands out numbers from a block, and reserves the next block when that is used up.
pub struct Ids {
    block: Mutex<Range<u32>>,
    reserved: AtomicU32,
}

/// The fault: the lock is let go while a block is reserved, so two callers can each reserve one.
pub fn id_blocks(is_faulty: bool) -> Component<Ids> {
    let next = move |ids: &Ids| {
        let mut block = ids.block.lock().unwrap();
        if block.is_empty() {
            let start;
            if is_faulty {
                drop(block);
                start = ids.reserved.fetch_add(IDS_IN_A_BLOCK, SeqCst);
                block = ids.block.lock().unwrap();
            } else {
                start = ids.reserved.fetch_add(IDS_IN_A_BLOCK, SeqCst);
            }
            *block = start..start + IDS_IN_A_BLOCK;
        }
        block.next()
    };
    let new = || Ids { block: Mutex::new(0..IDS_IN_A_BLOCK), reserved: IDS_IN_A_BLOCK.into() };
    Component::new(new).op("next", next).op("left", |ids| ids.block.lock().unwrap().len())
}

const CHANNEL_SLOTS: usize = 3;

/// A bounded channel whose senders wait for room.
#[derive(Default)]
pub struct Channel {
    items: Mutex<Vec<u32>>,
    has_room: Condvar,
}

/// The fault: only the receiver that finds the channel full wakes a sender. So of two senders that
/// wait, one sleeps on although two items have gone.
pub fn bounded_channel(is_faulty: bool) -> Component<Channel> {
    let send = |channel: &Channel, item| {
        let items = channel.items.lock().unwrap();
        let is_full = |items: &mut Vec<u32>| items.len() == CHANNEL_SLOTS;
        channel.has_room.wait_while(items, is_full).unwrap().push(item);
    };
    let try_recv = move |channel: &Channel| {
        let mut items = channel.items.lock().unwrap();
        if !is_faulty || items.len() == CHANNEL_SLOTS {
            channel.has_room.notify_one();
        }
        (!items.is_empty()).then(|| items.remove(0))
    };
    Component::new(Channel::default).op_with("send", [1, 2], send).op("try_recv", try_recv)
}

const HIGH_WATER: usize = 4;

/// A queue whose senders wait while it is at its high-water mark.
#[derive(Default)]
pub struct Throttled {
    items: Mutex<VecDeque<u32>>,
    has_drained: Condvar,
}

/// The fault: emptying the queue wakes one sender, although there is room for all.
pub fn throttled_queue(is_faulty: bool) -> Component<Throttled> {
    let send = |queue: &Throttled, item| {
        let is_high = |items: &mut VecDeque<u32>| items.len() >= HIGH_WATER;
        queue.has_drained.wait_while(queue.items.lock().unwrap(), is_high).unwrap().push_back(item);
    };
    let drain = move |queue: &Throttled| {
        let items = std::mem::take(&mut *queue.items.lock().unwrap());
        if is_faulty {
            queue.has_drained.notify_one()
        } else {
            queue.has_drained.notify_all()
        }
        items
    };
    Component::new(Throttled::default).op_with("send", [1, 2], send).op("drain", drain)
}
