use relyguar::prelude::*;

#[resource]
struct Queue {
    items: Vec<u32>,
}

#[resource(backend = cas)]
#[derive(Clone)]
struct Word {
    count: u32,
}

#[resource(backend = cas)]
struct NotClone(String);

fn joint(word: &Word, queue: &Queue) {
    with!((word, queue), |w, q| q.items.push(w.count));
}

#[guar((word, queue), |w, _| unchanged(w.count))]
fn tuple(word: &Word, queue: &Queue) {}

#[terminates_if(word, always(eventually(|w| w.count > 0)))]
fn strongly_fair(word: &Word) {}

fn side_effect(word: &Word, log: &mut Vec<u32>) {
    with!(word, |w| log.push(w.count));
}

fn main() {}
