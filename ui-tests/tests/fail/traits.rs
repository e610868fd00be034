use relyguar::prelude::*;

#[resource]
struct Queue {
    items: Vec<u32>,
}

trait Unmarked {
    fn queue(&self) -> &Queue;

    #[guar(self.queue(), |q| unchanged(q.items))]
    fn look(&self);
}

#[relyguar::contracts]
trait Marked {
    fn queue(&self) -> &Queue;

    #[guar(|q| unchanged(q.items))]
    fn no_target(&self);

    #[guar(self.queue(), |q| unchanged(q.itmes))]
    fn misspelt(&self) {}
}

#[relyguar::contracts]
impl Queue {}

#[relyguar::contracts(strict)]
trait WithOptions {}

#[relyguar::contracts]
impl Default for Queue {
    fn default() -> Self {
        Self::from_state(QueueState { items: Vec::new() })
    }
}

fn main() {}
