use relyguar::prelude::*;

#[resource]
struct Queue {
    items: Vec<u32>,
}

fn returned(queue: &Queue) -> &Vec<u32> {
    with!(queue, |q| &q.items)
}

fn stored(queue: &Queue) {
    let mut kept = None;
    with!(queue, |q| kept = q.items.first());
}

fn from_a_joint_block<'a>(a: &'a Queue, b: &'a Queue) -> &'a Vec<u32> {
    with!((a, b), |a, _| &a.items)
}

fn written_in_a_ref_block(queue: &Queue) {
    with!(queue, |ref q| q.items.push(1));
}

fn assigned_in_a_ref_block(queue: &Queue) {
    with!(queue, |ref q| q.items[0] += 1);
}

#[guar(queue, |q| q.items.first() == old(q.items.first()))]
fn kept_by_old(queue: &Queue) {}

fn main() {}
