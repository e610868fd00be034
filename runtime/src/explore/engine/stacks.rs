//! Coroutine stacks are reused: mapping and unmapping one costs more than a short schedule.

use corosensei::stack::DefaultStack;
use parking_lot::Mutex;

/// As for a std thread. Only the pages that get used take memory.
const SIZE: usize = 2 << 20;

/// How many are kept from one exploration to the next.
const KEPT: usize = 16;

static SPARE: Mutex<Vec<DefaultStack>> = Mutex::new(Vec::new());

/// One exploration's idle stacks.
#[derive(Default)]
pub(in crate::explore) struct Stacks(Vec<DefaultStack>);

impl Stacks {
    pub(in crate::explore) fn take(&mut self) -> DefaultStack {
        let idle = self.0.pop().or_else(|| SPARE.lock().pop());
        idle.unwrap_or_else(|| DefaultStack::new(SIZE).expect("cannot allocate a stack"))
    }

    pub(in crate::explore) fn give_back(&mut self, stack: DefaultStack) {
        self.0.push(stack);
    }
}

impl Drop for Stacks {
    fn drop(&mut self) {
        let mut spare = SPARE.lock();
        let room = KEPT - spare.len();
        spare.extend(self.0.drain(..room.min(self.0.len())));
    }
}
