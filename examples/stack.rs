//! Figures 4 and 5 of the paper: a stack whose operations retry under interference.
//!
//! A `cas` block clones its state, so the state is the head of a list whose tail is shared.

use relyguar::prelude::*;
use relyguar::thread;
use std::sync::Arc;

struct Node<T> {
    item: T,
    depth: usize,
    next: Option<Arc<Node<T>>>,
}

/// Left to itself, dropping a long list would recurse once for each node.
impl<T> Drop for Node<T> {
    fn drop(&mut self) {
        let mut next = self.next.take();
        while let Some(mut node) = next.and_then(Arc::into_inner) {
            next = node.next.take();
        }
    }
}

#[resource(backend = cas, initially = |s| s.top.is_none())]
#[derive(Clone)]
struct Stack<T> {
    top: Option<Arc<Node<T>>>,
}

impl<T: Clone> StackState<T> {
    fn depth(&self) -> usize {
        self.top.as_ref().map_or(0, |top| top.depth)
    }

    fn peek(&self) -> Option<T> {
        self.top.as_ref().map(|top| top.item.clone())
    }
}

impl<T: Clone + PartialEq + Send> Stack<T> {
    const fn new() -> Self {
        Self::from_state(StackState { top: None })
    }

    #[terminates_if(quiescent)]
    #[ensures(|s| s.depth() == old(s.depth()) + 1 && s.peek().as_ref() == Some(&item))]
    fn push(&self, item: T) {
        with!(self, |s| {
            let node = Node { item: item.clone(), depth: s.depth() + 1, next: s.top.take() };
            s.top = Some(Arc::new(node));
        });
    }

    #[terminates_if(eventually(always_env(|s| unchanged(s.depth()))))]
    #[ensures(|s, item| *item == old(s.peek()) && new(s.depth()) == old(s.depth()).saturating_sub(1))]
    fn pop(&self) -> Option<T> {
        with!(self, |s| {
            let top = s.top.take()?;
            s.top.clone_from(&top.next);
            Some(top.item.clone())
        })
    }
}

/// Two threads each push and pop `each` items. Returns what was popped, sorted.
fn churn(each: u32) -> Vec<u32> {
    let stack = &Stack::new();
    let mut popped = thread::scope(|s| {
        let work = |first: u32| {
            (first..first + each)
                .map(|n| {
                    stack.push(n);
                    stack.pop().unwrap()
                })
                .collect::<Vec<_>>()
        };
        [0, each]
            .map(|first| s.spawn(move || work(first)))
            .map(|thread| thread.join().unwrap())
            .concat()
    });
    assert_eq!(stack.pop(), None);
    popped.sort_unstable();
    popped
}

fn main() {
    println!("{:?}", churn(5));
}

#[cfg(test)]
mod tests {
    use super::*;
    use relyguar_examples::{any_items, assert_composes, assert_proved, bounded};

    #[test]
    fn every_item_is_popped_once() {
        assert_proved(|| assert_eq!(churn(1), [0, 1]));
        bounded(|| assert!(churn(2000).into_iter().eq(0..4000)));
    }

    #[test]
    fn a_million_items_are_dropped_without_overflowing_the_stack() {
        let (stack, item) = (Stack::new(), Arc::new(()));
        let onto = |next, depth| Some(Arc::new(Node { item: Arc::clone(&item), depth, next }));
        with!(stack, |s| s.top = (1..=1_000_000).fold(None, onto));
        stack.push(Arc::clone(&item));
        drop(stack);
        assert_eq!(Arc::strong_count(&item), 1);
    }

    #[test]
    fn pushes_and_pops_are_atomic_and_never_block() {
        relyguar::Component::new(Stack::<u32>::new)
            .op_with("push", [1, 2], Stack::push)
            .op("pop", Stack::pop)
            .non_blocking()
            .max_scenarios(15)
            .explore();
    }

    #[test]
    fn the_contracts_hold_in_every_environment() {
        let any_stack = || {
            let onto = |next, (item, depth)| Some(Arc::new(Node { item, depth, next }));
            StackState { top: any_items::<Vec<_>>(2).into_iter().zip(1..).fold(None, onto) }
        };
        assert_composes(
            relyguar::Component::new(Stack::<u32>::new)
                .op_with("push", [1, 2], Stack::push)
                .op("pop", Stack::pop)
                .any_state(|stack| stack, any_stack)
                .non_blocking(),
        );
    }
}
