//! Gives the scenario the same addresses in every run.
//!
//! Steps depend on addresses: parking_lot hashes them, and programs order their locks by them. What
//! libc's allocator returns depends on all that the explorer has allocated, before the fork and since,
//! and that differs between a search and a replay. So the scenario gets a heap of its own.
//!
//! Only the baton's holder, in the scenario's own code, takes a block from this heap or gives one back.
//! A block that anything else frees is leaked. The process is short-lived.

use super::real;
use super::state::mode;
use crate::sched::Mode;
use libc::{c_int, c_void};
use parking_lot::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Far from anything that the kernel places by itself. If it is taken, the heap goes elsewhere.
const ADDRESS: usize = 0x20_0000_0000;
const SIZE: usize = 1 << 32;

/// Blocks have a size of two to the power of their class. Larger ones come from libc.
const SMALLEST_CLASS: usize = 4;
const CLASSES: usize = 21;

/// A freed block starts with this many bytes of [`POISON`], so that a use after that is noticed.
const POISONED: usize = 256;
const POISON: u8 = 0xde;

/// Zero until the heap has been reserved.
static START: AtomicUsize = AtomicUsize::new(0);
static HEAP: Mutex<Heap> = Mutex::new(Heap { used: 0, free: [0; CLASSES] });

struct Heap {
    used: usize,
    /// For each class, the address of the block that was freed last, or zero.
    free: [usize; CLASSES],
}

/// Lies just before each block.
#[repr(C, align(16))]
struct Header {
    class: u8,
    is_free: bool,
    /// The free block of its class that was freed before it.
    next: usize,
}

/// If the system has no room, libc's allocator serves the scenario too.
pub(super) fn reserve() {
    if START.load(Relaxed) == 0 {
        START.store(map(ADDRESS, SIZE).unwrap_or(0), Relaxed);
    }
}

/// Maps fresh memory, at `address` if that is free. Only what is touched costs anything.
pub(super) fn map(address: usize, size: usize) -> Option<usize> {
    let access = libc::PROT_READ | libc::PROT_WRITE;
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
    // SAFETY: without `MAP_FIXED`, it replaces nothing.
    let start = unsafe {
        libc::mmap(std::ptr::without_provenance_mut(address), size, access, flags, -1, 0)
    };
    (start != libc::MAP_FAILED).then(|| start.expose_provenance())
}

fn is_ours(block: *mut c_void) -> bool {
    let start = START.load(Relaxed);
    start != 0 && block.addr().wrapping_sub(start) < SIZE
}

fn header(block: usize) -> *mut Header {
    std::ptr::with_exposed_provenance_mut(block - size_of::<Header>())
}

/// `None` leaves it to libc. `alignment` is a power of two.
fn allocate(size: usize, alignment: usize) -> Option<*mut c_void> {
    let start = START.load(Relaxed);
    if start == 0 || mode() != Mode::Scenario || size.max(alignment) > 1 << (CLASSES - 1) {
        return None;
    }
    let class = (size.next_power_of_two().ilog2() as usize).max(SMALLEST_CLASS);
    let mut heap = HEAP.lock();
    let mut block = heap.free[class];
    if block != 0 && block.is_multiple_of(alignment) {
        // SAFETY: a free block has a header, which only the holder of the lock uses.
        heap.free[class] = unsafe { (*header(block)).next };
    } else {
        block = (start + heap.used + size_of::<Header>()).next_multiple_of(alignment);
        let used = block + (1 << class) - start;
        if used >= SIZE {
            return None;
        }
        heap.used = used;
    }
    // SAFETY: the header is within the heap, aligned, and part of no block.
    unsafe { header(block).write(Header { class: class as u8, is_free: false, next: 0 }) };
    Some(std::ptr::with_exposed_provenance_mut(block))
}

/// # Safety
///
/// `block` must have come from `allocate`.
unsafe fn capacity(block: *mut c_void) -> usize {
    // SAFETY: such a block has a header.
    1 << unsafe { (*header(block.addr())).class }
}

#[unsafe(no_mangle)]
extern "C" fn malloc(size: usize) -> *mut c_void {
    allocate(size, align_of::<Header>()).unwrap_or_else(|| real::__libc_malloc(size))
}

#[unsafe(no_mangle)]
extern "C" fn calloc(count: usize, size: usize) -> *mut c_void {
    let block = count.checked_mul(size).and_then(|bytes| allocate(bytes, align_of::<Header>()));
    let Some(block) = block else { return real::__libc_calloc(count, size) };
    // SAFETY: the block is at least this large.
    unsafe { block.write_bytes(0, count * size) };
    block
}

#[unsafe(no_mangle)]
unsafe extern "C" fn posix_memalign(
    result: *mut *mut c_void,
    alignment: usize,
    size: usize,
) -> c_int {
    let is_valid = alignment.is_power_of_two() && alignment >= size_of::<usize>();
    if is_valid && let Some(block) = allocate(size, alignment.max(align_of::<Header>())) {
        // SAFETY: the caller provides room for the result.
        unsafe { result.write(block) };
        return 0;
    }
    // SAFETY: the arguments are the caller's.
    unsafe { real::posix_memalign(result, alignment, size) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn realloc(block: *mut c_void, size: usize) -> *mut c_void {
    if block.is_null() {
        return malloc(size);
    }
    // SAFETY: the caller owns the block, which came from whichever heap its address shows. No more is
    // copied than either block holds.
    unsafe {
        if !is_ours(block) {
            return real::__libc_realloc(block, size);
        }
        if size <= capacity(block) {
            return block;
        }
        let larger = malloc(size);
        if !larger.is_null() {
            larger.copy_from_nonoverlapping(block, capacity(block));
            free(block);
        }
        larger
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn free(block: *mut c_void) {
    if !is_ours(block) {
        // SAFETY: the caller owns the block, which is null or libc's.
        return unsafe { real::__libc_free(block) };
    }
    if mode() != Mode::Scenario {
        return;
    }
    // SAFETY: the block came from `allocate`, so it has a header, and the caller gives it up. Even if
    // it has been freed before, it is still within the heap.
    unsafe {
        let header = &mut *header(block.addr());
        if header.is_free {
            // libc also aborts if a block is freed twice.
            std::process::abort();
        }
        header.is_free = true;
        let class = usize::from(header.class);
        header.next = std::mem::replace(&mut HEAP.lock().free[class], block.addr());
        block.write_bytes(POISON, POISONED.min(1 << class));
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn malloc_usable_size(block: *mut c_void) -> usize {
    // SAFETY: the block came from whichever heap its address shows.
    unsafe { if is_ours(block) { capacity(block) } else { real::malloc_usable_size(block) } }
}
