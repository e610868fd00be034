use relyguar::prelude::*;

// As in a release build: clauses are type-checked even though they never run.
mod unchecked {
    pub mod __private {
        pub use relyguar::__private::*;
        pub type Checks<const TESTING: bool> = Unchecked;
    }
}

struct Job;

#[resource(crate = unchecked, invariant = |q| q.itmes.len() < 9)]
struct Queue {
    items: Vec<u32>,
    job: Job,
}

struct Sender(Queue);

impl Sender {
    #[guar(self.0, |q| q.items.len() >= old(q.item.len()))]
    fn misspelt(&self) {}

    #[guar(|q| unchanged(q.items))]
    fn self_is_no_resource(&self) {}

    #[guar(self.0, |q| size_of_val(&old(q.job)) == 0)]
    fn old_is_not_clone(&self) {}

    #[guar(self.0, |_| size_of_val(&job) == 0)]
    fn argument_is_not_clone(&self, job: Job) {}

    #[guar(self.0, |q| q.items.len())]
    fn not_a_condition(&self) {}
}

fn main() {}
