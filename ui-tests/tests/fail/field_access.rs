use relyguar::prelude::*;

#[resource]
struct Queue {
    items: Vec<u32>,
}

impl Queue {
    fn new() -> Self {
        Self { items: Vec::new() }
    }

    fn read(&self) -> usize {
        self.items.len()
    }

    fn write(&mut self) {
        self.items = Vec::new();
    }

    fn borrow(&self) -> &Vec<u32> {
        &self.items
    }

    fn take(self) -> Vec<u32> {
        self.items
    }

    fn destructure(self) {
        let Queue { items, .. } = self;
    }
}

fn main() {}
