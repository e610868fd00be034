use relyguar::prelude::*;

#[resource]
struct Queue {
    items: Vec<u32>,
}

async fn guard_borrows(queue: &Queue, prefix: &[u32]) {
    with_async!(queue, |q| q.items.starts_with(prefix), |_| {}).await;
}

#[rely(queue, |q| q.items.starts_with(prefix))]
async fn clause_borrows(queue: &Queue, prefix: &[u32]) {}

fn main() {}
