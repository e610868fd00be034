//! What several tests are about.

use relyguar::{Component, prelude::*};

#[resource]
#[derive(Default)]
pub struct Counter {
    pub count: u32,
}

impl Counter {
    pub fn get(&self) -> u32 {
        with!(self, |ref c| c.count)
    }

    pub fn set(&self, count: u32) {
        with!(self, |c| c.count = count);
    }

    pub fn add(&self, amount: u32) {
        with!(self, |c| c.count += amount);
    }

    pub fn add_in_two_steps(&self, amount: u32) {
        self.set(self.get() + amount);
    }

    pub fn take(&self, amount: u32) {
        with_await!(self, |c| c.count >= amount, |c| c.count -= amount);
    }
}

pub fn counter(add: fn(&Counter, u32)) -> Component<Counter> {
    Component::new(Counter::default).op_with("add", [1, 2], add).op("get", Counter::get)
}
