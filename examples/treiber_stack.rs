//! Treiber's lock-free stack, checked against figures 4 and 5 of the paper.
//!
//! Nodes are indices into a pool, and are used again. The faulty twin has the ABA fault: it takes a
//! top that was popped and pushed again for one that never changed.

mod twins;

use relyguar::sync::atomic::{AtomicU32, AtomicU64, Ordering::SeqCst};
use relyguar::{Component, prelude::*};

trait Stack: Send + Sync {
    fn push(&self, item: u32);
    fn pop(&self) -> Option<u32>;
}

#[resource(initially = |s| s.items.is_empty())]
#[derive(Default)]
struct Specified {
    items: Vec<u32>,
}

/// Figure 4's attempts fail only when another thread has changed the stack. Figure 5 says the same
/// with a termination condition, which `non_blocking` demands of the implementation.
impl Stack for Specified {
    #[terminates_if(quiescent)]
    fn push(&self, item: u32) {
        with!(self, |s| s.items.push(item));
    }

    #[terminates_if(quiescent)]
    fn pop(&self) -> Option<u32> {
        with!(self, |s| s.items.pop())
    }
}

/// More than any generated scenario pushes.
const NODES: u32 = 16;
const NIL: u32 = NODES;

#[derive(Default)]
struct Node {
    item: AtomicU32,
    next: AtomicU32,
}

/// The low half of a list's head is its first node, and the high half counts its changes.
struct Treiber {
    top: AtomicU64,
    /// The nodes that have been popped, and the first that has never been used.
    free: AtomicU64,
    unused: AtomicU32,
    nodes: [Node; NODES as usize],
    counts_changes: bool,
}

impl Treiber {
    fn new(counts_changes: bool) -> Self {
        let [top, free] = [NIL.into(); 2].map(AtomicU64::new);
        Self { top, free, unused: AtomicU32::new(0), nodes: Default::default(), counts_changes }
    }

    fn swing(&self, head: &AtomicU64, seen: u64, first: u32) -> bool {
        let changes = (seen >> 32) + u64::from(self.counts_changes);
        head.compare_exchange(seen, changes << 32 | u64::from(first), SeqCst, SeqCst).is_ok()
    }

    fn link(&self, head: &AtomicU64, index: u32) {
        loop {
            let seen = head.load(SeqCst);
            self.nodes[index as usize].next.store(seen as u32, SeqCst);
            if self.swing(head, seen, index) {
                return;
            }
        }
    }

    fn unlink(&self, head: &AtomicU64) -> Option<u32> {
        loop {
            let seen = head.load(SeqCst);
            let next = self.nodes.get(seen as u32 as usize)?.next.load(SeqCst);
            if self.swing(head, seen, next) {
                return Some(seen as u32);
            }
        }
    }
}

impl Stack for Treiber {
    fn push(&self, item: u32) {
        let index = self.unlink(&self.free).unwrap_or_else(|| self.unused.fetch_add(1, SeqCst));
        self.nodes[index as usize].item.store(item, SeqCst);
        self.link(&self.top, index);
    }

    fn pop(&self) -> Option<u32> {
        let index = self.unlink(&self.top)?;
        let item = self.nodes[index as usize].item.load(SeqCst);
        self.link(&self.free, index);
        Some(item)
    }
}

fn component(is_faulty: bool) -> Component<Box<dyn Stack>> {
    Component::new(move || Box::new(Treiber::new(!is_faulty)) as Box<dyn Stack>)
        .refines(|| Box::new(Specified::default()))
        .op_with("push", [1, 2], |stack, item| stack.push(item))
        .op("pop", |stack| stack.pop())
        .non_blocking()
}

fn main() -> std::process::ExitCode {
    twins::main(component)
}

#[test]
fn counting_the_changes_refines_the_specification() {
    assert_eq!(component(false).max_scenarios(40).explore().scenarios(), 40);
}

#[test]
fn comparing_only_the_index_does_not_refine_the_specification() {
    let failure = component(true).try_explore().unwrap_err();
    assert!(failure.message().starts_with("not linearizable"), "{failure}");
}

#[test]
fn the_specifications_contracts_hold_in_every_environment() {
    relyguar_examples::assert_composes(
        Component::new(Specified::default)
            .op_with("push", [1, 2], Specified::push)
            .op("pop", Specified::pop)
            .any_state(|stack| stack, || SpecifiedState { items: relyguar_examples::any_items(2) }),
    );
}
