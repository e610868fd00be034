//! Walks the stack by its frame pointers, which the command has every crate keep.

use super::symbols::{Owner, owner};

/// How many frames are searched for the code under test. A debug build of tokio needs about twenty.
const DEEPEST: usize = 32;

/// How many frames from there on tell places apart, so that a helper's callers count as different.
const CONTEXT: usize = 3;

/// How many frames lie between `caller` and a function of `Arc` that makes an atomic operation, at most.
/// A function of `Arc` that is further out is dropping its contents.
const REFERENCE_COUNT_DEPTH: usize = 7;

/// The addresses of a thread's stack, all of which can be read.
#[derive(Clone, Copy, Default)]
pub(in crate::explore::engine::instrumented) struct Stack {
    pub(in crate::explore::engine::instrumented) bottom: usize,
    pub(in crate::explore::engine::instrumented) top: usize,
}

/// What a quick look at the stack shows.
pub(in crate::explore::engine::instrumented) struct Caller {
    /// See [`Code::stack`](crate::sched::Code::stack).
    pub(in crate::explore::engine::instrumented) stack: u32,
    /// Where the code under test has made the call. `None` if the step only concerns a reference count,
    /// or a library makes it by itself.
    pub(in crate::explore::engine::instrumented) call: Option<usize>,
}

/// The address of the calling function's frame.
#[inline(always)]
pub(in crate::explore::engine::instrumented) fn frame_address() -> usize {
    let address;
    // SAFETY: it only copies a register.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        std::arch::asm!("mov {}, rbp", out(reg) address, options(nomem, nostack));
        #[cfg(target_arch = "aarch64")]
        std::arch::asm!("mov {}, x29", out(reg) address, options(nomem, nostack));
    }
    address
}

/// The return addresses from the calling function's outwards. `stack` is the calling thread's.
///
/// C code may keep no frame pointer. The walk then ends early or yields nonsense, but stays within
/// `stack`. On a coroutine's stack, whose bounds are not known, it yields nothing.
#[inline(always)]
fn return_addresses(stack: Stack) -> impl Iterator<Item = usize> {
    const WORD: usize = size_of::<usize>();
    let readable = stack.bottom..stack.top.saturating_sub(2 * WORD);
    let mut frame = frame_address();
    std::iter::from_fn(move || {
        if !frame.is_multiple_of(WORD) || !readable.contains(&frame) {
            return None;
        }
        // SAFETY: the two words are aligned, and lie within the thread's stack.
        let [outer, address] =
            unsafe { std::ptr::with_exposed_provenance::<[usize; 2]>(frame).read_volatile() };
        frame = if outer > frame { outer } else { stack.top };
        Some(address)
    })
}

fn mix(hash: u64, address: usize) -> u64 {
    (hash.rotate_left(23) ^ address as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

#[inline(never)]
pub(in crate::explore::engine::instrumented) fn caller(stack: Stack) -> Caller {
    let mut hash = 0;
    let mut call = None;
    let mut is_count = false;
    let mut addresses = return_addresses(stack);
    for (depth, address) in addresses.by_ref().take(DEEPEST).enumerate() {
        hash = mix(hash, address);
        match owner(address) {
            Owner::Library => {}
            Owner::ReferenceCount => is_count |= depth < REFERENCE_COUNT_DEPTH,
            Owner::CodeUnderTest => {
                call = Some(address);
                break;
            }
        }
    }
    hash = addresses.take(CONTEXT - 1).fold(hash, mix);
    Caller { stack: (hash >> 32) as u32, call: call.filter(|_| !is_count) }
}

/// Two stacks with the same hash have the same backtrace. A deep recursion is cut short.
#[inline(never)]
pub(in crate::explore::engine::instrumented) fn whole_stack_hash(stack: Stack) -> u64 {
    return_addresses(stack).take(256).fold(0, mix)
}
