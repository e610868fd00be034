use relyguar::prelude::*;

#[resource]
struct Queue {
    items: Vec<u32>,
}

#[requires(queue, |q| q.items.len() > old(q.items.len()))]
#[requires(n > old(n))]
fn old_in_a_precondition(queue: &Queue, n: u32) {
    with!(queue, |q| q.items.push(n));
}

#[guar(|q| unchanged(q.items))]
fn no_target(queue: &Queue) {
    with!(queue, |_| {});
}

#[rely((a, b), |a, b| a.items == b.items)]
#[guar(a, a.items.is_empty())]
#[ensures(a, |q, result, extra| true)]
#[rely(b, |q| (0..3).all(|i| q.items[i] == old(q.items[i])))]
fn misshapen(a: &Queue, b: &Queue) {
    with!((a, b), |_, _| {});
}

#[ensures(queue, |q| *result == q.items.len())]
fn undeclared_result(queue: &Queue) -> usize {
    with!(queue, |ref q| q.items.len())
}

trait Source {
    #[guar(|q| unchanged(q.items))]
    fn without_a_body(&self);
}

fn main() {}
