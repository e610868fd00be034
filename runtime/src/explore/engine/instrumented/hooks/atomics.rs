//! Atomic operations. The command links every program with functions that make each operation between
//! calls of the two hooks here.

use super::state::{STATE, enter_engine, mode};
use super::step::{HookCall, check_stack};
use crate::sched::{Access, Action, Mode};
use std::cell::{Cell, RefCell};
use std::mem::ManuallyDrop;
use std::sync::atomic::{AtomicPtr, Ordering::Relaxed};

/// While a thread is the only one, there is nothing to choose. One in this many of its operations gets
/// a point all the same, so that an endless loop reaches the step limit.
const LONE_OPERATIONS_PER_POINT: u64 = 128;

/// The command's `support/atomics.rs` has the same definition.
#[repr(C)]
struct AtomicHooks {
    before: extern "C" fn(address: usize, may_write: bool),
    after: extern "C" fn(old: u64, new: u64),
}

unsafe extern "C" {
    #[link_name = "__relyguar_hooks"]
    safe static HOOKS: AtomicPtr<AtomicHooks>;
}

thread_local! {
    /// The operation that is between its two hooks.
    static CURRENT: RefCell<ManuallyDrop<Option<HookCall>>> =
        const { RefCell::new(ManuallyDrop::new(None)) };
}

fn set_hooks(hooks: Option<&'static AtomicHooks>) {
    HOOKS.store(hooks.map_or(std::ptr::null(), std::ptr::from_ref).cast_mut(), Relaxed);
}

pub(super) fn install() {
    set_hooks(Some(&AtomicHooks { before, after }));
}

/// Whether the operation that is about to be made gets a point. See [`LONE_OPERATIONS_PER_POINT`].
fn needs_point() -> bool {
    let mut state = STATE.lock();
    if state.living > 1 {
        return true;
    }
    state.lone_operations += 1;
    state.lone_operations.is_multiple_of(LONE_OPERATIONS_PER_POINT)
}

extern "C" fn before(address: usize, may_write: bool) {
    if mode() != Mode::Scenario {
        return;
    }
    let _engine = enter_engine();
    check_stack();
    if !needs_point() {
        return;
    }
    let call = HookCall::on(address, if may_write { Access::Write } else { Access::Read });
    call.pass(Action::Sync);
    CURRENT.with_borrow_mut(|current| **current = Some(call));
}

extern "C" fn after(old: u64, new: u64) {
    if mode() != Mode::Scenario {
        return;
    }
    let _engine = enter_engine();
    let Some(call) = CURRENT.with_borrow_mut(|current| current.take()) else { return };
    call.found(old);
    if call.position.as_ref().is_some_and(|position| position.is_in_atomic()) {
        call.note(
            || if old == new { show(old) } else { format!("{} -> {}", show(old), show(new)) },
        );
    }
    call.pass_after();
}

/// The type is not known. A large value is most likely a pointer or a set of bits.
fn show(value: u64) -> String {
    if value < 1 << 24 { value.to_string() } else { format!("{value:#x}") }
}

/// Whether `probe`, which makes one load and two other atomic operations, calls the hooks for them.
pub(in crate::explore::engine::instrumented) fn are_atomics_hooked(probe: fn()) -> bool {
    thread_local! {
        static READS_AND_WRITES: Cell<[u32; 2]> = const { Cell::new([0; 2]) };
    }
    extern "C" fn count(_: usize, may_write: bool) {
        let mut counts = READS_AND_WRITES.get();
        counts[usize::from(may_write)] += 1;
        READS_AND_WRITES.set(counts);
    }
    extern "C" fn ignore(_: u64, _: u64) {}

    set_hooks(Some(&AtomicHooks { before: count, after: ignore }));
    probe();
    set_hooks(None);
    READS_AND_WRITES.take() == [1, 2]
}
