use relyguar::prelude::*;

#[resource]
struct Queue {
    items: Vec<u32>,
}

async fn awaits(queue: &Queue) {
    with!(queue, |q| q.items.push(async { 1 }.await));
}

fn re_enters(queue: &Queue) {
    with!(queue, |q| assert!(with!(queue, |ref q| q.items.is_empty())));
}

fn waits_inside(a: &Queue, b: &Queue) {
    with!(a, |_| with_await!(b, |q| q.items.is_empty(), |_| {}));
}

fn misshapen(a: &Queue, b: &Queue) {
    with!(|q| q.items.len());
    with!(a);
    with!(a, a.items.len());
    with!(a, |q| q.items.is_empty(), |q| q.items.push(1));
    with!((a, b), |q| q.items.len());
    with_await!(a, |q| q.items.pop());
    with_await!(a, |q| q.items.is_empty(), |_| {}, until = 1);
}

fn main() {}
