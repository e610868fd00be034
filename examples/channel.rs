//! A channel that closes when its last sender is dropped.

use relyguar::prelude::*;
use relyguar::thread;
use std::collections::VecDeque;
use std::sync::Arc;

#[resource]
struct Shared<T> {
    items: VecDeque<T>,
    senders: usize,
}

struct Sender<T>(Arc<Shared<T>>);
struct Receiver<T>(Arc<Shared<T>>);

fn channel<T>() -> (Sender<T>, Receiver<T>) {
    let shared = Arc::new(Shared::from_state(SharedState { items: VecDeque::new(), senders: 1 }));
    (Sender(Arc::clone(&shared)), Receiver(shared))
}

impl<T> Sender<T> {
    /// This sender is one of those that are counted, so the channel is open and stays open.
    #[requires(self.0, |s| s.senders > 0)]
    #[rely(self.0, |s| old(s.senders) == 0 || s.senders > 0)]
    #[guar(self.0, |s| s.items.len() >= old(s.items.len()) && unchanged(s.senders))]
    #[ensures(self.0, |s| s.senders > 0 && s.items.len() == old(s.items.len()) + 1)]
    fn send(&self, item: T) {
        with!(self.0, |s| s.items.push_back(item));
    }
}

impl<T> Clone for Sender<T> {
    fn clone(&self) -> Self {
        with!(self.0, |s| s.senders += 1);
        Self(Arc::clone(&self.0))
    }
}

impl<T> Drop for Sender<T> {
    /// The receiver's guard mentions `senders`, so this is all it takes to wake it.
    fn drop(&mut self) {
        with!(self.0, |s| s.senders -= 1);
    }
}

impl<T> Iterator for Receiver<T> {
    type Item = T;

    #[rely(self.0, |s| s.items.len() >= old(s.items.len()) && (old(s.senders) > 0 || s.senders == 0))]
    #[terminates_if(self.0, eventually(|s| s.senders == 0 || !s.items.is_empty()))]
    #[ensures(self.0, |s, item| item.is_some() || (s.senders == 0 && old(s.items.is_empty())))]
    fn next(&mut self) -> Option<T> {
        with_await!(self.0, |s| s.items.pop_front())
    }
}

fn sum_from_two_senders(each: u32) -> u32 {
    let (sender, receiver) = channel();
    for sender in [sender.clone(), sender] {
        thread::spawn(move || (1..=each).for_each(|n| sender.send(n)));
    }
    receiver.sum()
}

fn main() {
    println!("received a total of {}", sum_from_two_senders(100));
}

#[test]
fn the_receiver_gets_everything_and_then_the_end() {
    relyguar_examples::assert_proved(|| assert_eq!(sum_from_two_senders(1), 2));
    relyguar_examples::bounded(|| assert_eq!(sum_from_two_senders(1000), 1_001_000));
}

#[test]
fn sending_and_receiving_are_atomic() {
    // `next` takes `&mut self`, so each call has a receiver of its own, and only one thread has any.
    relyguar::Component::new(channel::<u32>)
        .op_with("send", [1, 2], |(sender, _), item| sender.send(item))
        .op("next", |(_, receiver)| Receiver(Arc::clone(&receiver.0)).next())
        .exclusive(["next"])
        .max_scenarios(30)
        .explore();
}

#[test]
fn the_contracts_hold_in_every_environment() {
    let any_channel =
        || SharedState { items: relyguar_examples::any_items(2), senders: relyguar::choose(0..=2) };
    let report = relyguar_examples::assert_composes(
        relyguar::Component::new(channel::<u32>)
            .op_with("send", [1, 2], |(sender, _), item| sender.send(item))
            .op("next", |(_, receiver)| Receiver(Arc::clone(&receiver.0)).next())
            .any_state(|(sender, _)| &sender.0, any_channel),
    );
    assert!(report.exclusive().eq(["next"]), "{report}");
}
