use relyguar::prelude::*;

#[resource]
struct Queue {
    items: Vec<u32>,
}

fn not_a_resource(items: &Vec<u32>) {
    with!(items, |items| items.len());
}

fn not_a_duration(queue: &Queue) {
    with_await!(queue, |q| q.items.is_empty(), |_| {}, timeout = 5_u64);
}

fn guard_is_not_sync(queue: &Queue, limit: &std::cell::Cell<usize>) {
    with_await!(queue, |q| q.items.len() == limit.get(), |_| {});
}

fn main() {}
