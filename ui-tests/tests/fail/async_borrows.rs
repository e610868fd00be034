use relyguar::prelude::*;

#[resource]
struct Queue {
    items: Vec<u32>,
}

struct Filter(u32);

impl Filter {
    fn accepts(&self, item: &u32) -> bool {
        *item == self.0
    }
}

async fn guard_borrows(queue: &Queue, filter: &Filter) {
    with_async!(queue, |q| q.items.iter().any(|item| filter.accepts(item)), |_| {}).await;
}

#[rely(queue, |q| q.items.iter().all(|item| filter.accepts(item)))]
async fn clause_borrows(queue: &Queue, filter: &Filter) {}

#[rely(queue, |q| q.items.first() == Some(ends.0))]
async fn borrow_is_nested(queue: &Queue, ends: (&u32, &u32)) {}

#[requires(filter.0 > 0)]
async fn guard_copies(queue: &Queue, filter: &Filter) {
    with_async!(queue, |q| q.items.iter().any(|item| filter.accepts(item)), |_| {}).await;
}

fn main() {}
