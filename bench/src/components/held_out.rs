//! Six components on which the generator was not tuned, each with one fault that `is_faulty` turns on.
//! Move one to `faulty` if the generator is changed for its sake.

use relyguar::sync::Mutex;
use relyguar::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize, Ordering::SeqCst};
use relyguar::{Component, prelude::*};

const LOG_SLOTS: usize = 5;

/// Keeps the latest few entries, and overwrites the oldest.
#[resource]
#[derive(Default)]
pub struct Log {
    slots: [u32; LOG_SLOTS],
    start: usize,
    len: usize,
}

impl LogState {
    fn drop_oldest(&mut self) -> Option<u32> {
        self.len = self.len.checked_sub(1)?;
        let oldest = self.slots[self.start];
        self.start = (self.start + 1) % LOG_SLOTS;
        Some(oldest)
    }

    fn append(&mut self, entry: u32) {
        if self.len == LOG_SLOTS {
            self.drop_oldest();
        }
        self.slots[(self.start + self.len) % LOG_SLOTS] = entry;
        self.len += 1;
    }
}

/// The fault: a full log drops its oldest entry in a block of its own, even if a reader has made room.
pub fn overwriting_log(is_faulty: bool) -> Component<Log> {
    let append = move |log: &Log, entry| {
        let was_full = is_faulty && with!(log, |ref l| l.len == LOG_SLOTS);
        with!(log, |l| {
            if was_full {
                l.drop_oldest();
            }
            l.append(entry);
        });
    };
    Component::new(Log::default)
        .op_with("append", [1, 2, 3], append)
        .op("take", |log| with!(log, |l| l.drop_oldest()))
}

const BATCH: usize = 4;

#[resource]
#[derive(Default)]
pub struct Batches {
    pending: Vec<u32>,
    written: Vec<u32>,
}

/// The fault: a full batch is copied in one block and cleared in another, so it can be written twice.
pub fn batching_writer(is_faulty: bool) -> Component<Batches> {
    let write = move |batches: &Batches, item| {
        let copy = with!(batches, |b| {
            b.pending.push(item);
            if !is_faulty && b.pending.len() >= BATCH {
                b.written.append(&mut b.pending);
            }
            b.pending.clone()
        });
        if copy.len() >= BATCH {
            with!(batches, |b| {
                b.written.extend(&copy);
                b.pending.clear();
            });
        }
    };
    Component::new(Batches::default)
        .op_with("write", [1, 2], write)
        .op("count", |batches| with!(batches, |ref b| b.pending.len() + b.written.len()))
}

/// A queue of two stacks, each with a lock. The inbox is turned over when the outbox is empty.
#[derive(Default)]
pub struct TwoStacks {
    inbox: Mutex<Vec<u32>>,
    outbox: Mutex<Vec<u32>>,
}

/// The fault: the outbox is unlocked while the inbox is turned over.
pub fn two_stack_queue(is_faulty: bool) -> Component<TwoStacks> {
    let pop = move |queue: &TwoStacks| {
        let mut outbox = queue.outbox.lock().unwrap();
        if outbox.is_empty() {
            let items;
            if is_faulty {
                drop(outbox);
                items = std::mem::take(&mut *queue.inbox.lock().unwrap());
                outbox = queue.outbox.lock().unwrap();
            } else {
                items = std::mem::take(&mut *queue.inbox.lock().unwrap());
            }
            outbox.extend(items.into_iter().rev());
        }
        outbox.pop()
    };
    Component::new(TwoStacks::default)
        .op_with("push", [1, 2], |queue, item| queue.inbox.lock().unwrap().push(item))
        .op("pop", pop)
}

const BACKENDS: usize = 7;

/// The fault: the index is put back to zero by a second write, which undoes a step in between.
pub fn round_robin(is_faulty: bool) -> Component<AtomicUsize> {
    let pick = move |next: &AtomicUsize| {
        let index = next.fetch_add(1, SeqCst);
        if is_faulty && index + 1 == BACKENDS {
            next.store(0, SeqCst);
        }
        index % BACKENDS
    };
    Component::new(AtomicUsize::default)
        .op("pick", pick)
        .op("peek", |next| next.load(SeqCst) % BACKENDS)
}

const FAILURES_TO_TRIP: u32 = 5;

/// Opens after some failures in a row.
#[derive(Default)]
pub struct Breaker {
    failures: Mutex<u32>,
    is_open: AtomicBool,
    trips: AtomicU32,
}

/// The fault: it opens after the lock is let go, and so can undo a reset.
pub fn circuit_breaker(is_faulty: bool) -> Component<Breaker> {
    let fail = move |breaker: &Breaker| {
        let mut failures = breaker.failures.lock().unwrap();
        *failures += 1;
        if *failures == FAILURES_TO_TRIP {
            breaker.trips.fetch_add(1, SeqCst);
            if is_faulty {
                drop(failures);
            }
            breaker.is_open.store(true, SeqCst);
        }
    };
    let reset = |breaker: &Breaker| {
        let mut failures = breaker.failures.lock().unwrap();
        *failures = 0;
        breaker.is_open.store(false, SeqCst);
    };
    let status = |breaker: &Breaker| {
        let _failures = breaker.failures.lock().unwrap();
        (breaker.is_open.load(SeqCst), breaker.trips.load(SeqCst))
    };
    Component::new(Breaker::default).op("fail", fail).op("reset", reset).op("status", status)
}

const SEGMENT_SLOTS: usize = 5;

/// An unbounded queue of segments. A reader takes the oldest item.
#[resource]
#[derive(Default)]
pub struct Segments {
    segments: Vec<Vec<u32>>,
    /// How many items of the first segment have been read.
    read: usize,
}

impl SegmentsState {
    fn push(&mut self, item: u32) {
        match self.segments.last_mut() {
            Some(last) if last.len() < SEGMENT_SLOTS => last.push(item),
            _ => self.segments.push(vec![item]),
        }
    }

    fn retire_if_read(&mut self) {
        if self.read == SEGMENT_SLOTS {
            self.segments.remove(0);
            self.read = 0;
        }
    }
}

/// The fault: a segment that has been read is retired in a second block, and until then the queue
/// looks empty.
pub fn segmented_queue(is_faulty: bool) -> Component<Segments> {
    let pop = move |queue: &Segments| {
        let item = with!(queue, |q| {
            let item = q.segments.first().and_then(|first| first.get(q.read)).copied();
            q.read += usize::from(item.is_some());
            if !is_faulty {
                q.retire_if_read();
            }
            item
        });
        if is_faulty && item.is_some() {
            with!(queue, |q| q.retire_if_read());
        }
        item
    };
    Component::new(Segments::default)
        .op_with("push", [1, 2], |queue, item| with!(queue, |q| q.push(item)))
        .op("pop", pop)
}
