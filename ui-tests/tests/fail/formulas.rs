use relyguar::prelude::*;

#[resource]
struct Queue {
    items: Vec<u32>,
}

impl Queue {
    #[terminates_if(sometimes(|q| q.items.is_empty()))]
    fn unknown_operator(&self) {
        with_await!(self, |q| q.items.clear());
    }

    #[terminates_if(|q| q.items.is_empty() && eventually(true))]
    #[terminates_if(eventually(|q| unchanged(q.items)))]
    #[terminates_if(always_env(true))]
    #[terminates_if(always(true, true))]
    fn misshapen(&self) {}

    #[terminates_if(!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!true)]
    #[terminates_if(always(always(always(always(always(always(always(always(always(always(always(true))))))))))))]
    fn too_deep(&self) {}

    #[terminates_if(quiescent)]
    fn no_predicate_for_the_guard(&self) {
        with_await!(self, |q| q.items.clear());
    }

    #[terminates_if(eventually(|q| q.items.is_empty()))]
    fn a_predicate_on_another_resource(&self, other: &Queue) {
        with_await!(other, |q| q.items.clear());
    }
}

fn main() {}
