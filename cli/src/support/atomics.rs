//! The functions that instrumented code calls in place of its atomic operations.
//!
//! Every program of the build is linked with them, whether or not it uses relyguar. They only do
//! the operation, until the process of a schedule sets the hooks. This file is not instrumented.
//!
//! The signatures are those of LLVM's `ThreadSanitizer.cpp`. Each operation is sequentially
//! consistent, which is at least as strong as the ordering that was asked for.

#![no_std]

use core::sync::atomic::Ordering::{Relaxed, SeqCst};
use core::sync::atomic::{AtomicPtr, AtomicU8, AtomicU16, AtomicU32, AtomicU64, fence};

/// `AtomicHooks` in relyguar's `hooks/atomics.rs` has the same definition.
#[repr(C)]
pub struct Hooks {
    before: extern "C" fn(address: usize, may_write: bool),
    after: extern "C" fn(old: u64, new: u64),
}

#[unsafe(export_name = "__relyguar_hooks")]
pub static HOOKS: AtomicPtr<Hooks> = AtomicPtr::new(core::ptr::null_mut());

/// Runs `operation` between the hooks. `operation` gives the values before and after itself, and this
/// returns the one before.
#[inline(always)]
fn hooked<T: Copy + Into<u64>>(at: *mut T, may_write: bool, operation: impl FnOnce() -> (T, T)) -> T {
    // SAFETY: the pointer is null, or to a `static` of relyguar's.
    let Some(hooks) = (unsafe { HOOKS.load(Relaxed).as_ref() }) else { return operation().0 };
    (hooks.before)(at.addr(), may_write);
    let (old, new) = operation();
    (hooks.after)(old.into(), new.into());
    old
}

/// The functions for one width. They take pointers and not references, since another thread may free
/// the atomic while `after` runs. Each is as safe to call as the instruction that it replaces.
macro_rules! width {
    ($bits:literal, $value:ty, $atomic:ty) => {
        const _: () = {
            #[unsafe(export_name = concat!("__tsan_atomic", $bits, "_load"))]
            unsafe extern "C" fn load(at: *mut $value, _: i32) -> $value {
                hooked(at, false, || {
                    // SAFETY: the caller was about to use this atomic.
                    let value = unsafe { <$atomic>::from_ptr(at) }.load(SeqCst);
                    (value, value)
                })
            }

            #[unsafe(export_name = concat!("__tsan_atomic", $bits, "_compare_exchange_val"))]
            unsafe extern "C" fn compare_exchange(
                at: *mut $value,
                expected: $value,
                new: $value,
                _: i32,
                _: i32,
            ) -> $value {
                hooked(at, true, || {
                    // SAFETY: the caller was about to use this atomic.
                    let atomic = unsafe { <$atomic>::from_ptr(at) };
                    match atomic.compare_exchange(expected, new, SeqCst, SeqCst) {
                        Ok(old) => (old, new),
                        Err(old) => (old, old),
                    }
                })
            }

            #[unsafe(export_name = concat!("__tsan_atomic", $bits, "_store"))]
            unsafe extern "C" fn store(at: *mut $value, new: $value, _: i32) {
                // SAFETY: the caller was about to use this atomic.
                hooked(at, true, || (unsafe { <$atomic>::from_ptr(at) }.swap(new, SeqCst), new));
            }

            update!($bits, $value, $atomic, "exchange", swap, |_, b| b);
            update!($bits, $value, $atomic, "fetch_add", fetch_add, <$value>::wrapping_add);
            update!($bits, $value, $atomic, "fetch_sub", fetch_sub, <$value>::wrapping_sub);
            update!($bits, $value, $atomic, "fetch_and", fetch_and, |a, b| a & b);
            update!($bits, $value, $atomic, "fetch_or", fetch_or, |a, b| a | b);
            update!($bits, $value, $atomic, "fetch_xor", fetch_xor, |a, b| a ^ b);
            update!($bits, $value, $atomic, "fetch_nand", fetch_nand, |a, b| !(a & b));
        };
    };
}

/// An operation that reads and writes. `$new` gives what it writes, from the old value and the operand.
macro_rules! update {
    ($bits:literal, $value:ty, $atomic:ty, $name:literal, $method:ident, $new:expr) => {
        #[unsafe(export_name = concat!("__tsan_atomic", $bits, "_", $name))]
        unsafe extern "C" fn $method(at: *mut $value, operand: $value, _: i32) -> $value {
            let new: fn($value, $value) -> $value = $new;
            hooked(at, true, || {
                // SAFETY: the caller was about to use this atomic.
                let old = unsafe { <$atomic>::from_ptr(at) }.$method(operand, SeqCst);
                (old, new(old, operand))
            })
        }
    };
}

width!(8, u8, AtomicU8);
width!(16, u16, AtomicU16);
width!(32, u32, AtomicU32);
width!(64, u64, AtomicU64);

/// The one 128-bit atomic operation of stable Rust, `core::arch::x86_64::cmpxchg16b`.
#[cfg(target_arch = "x86_64")]
#[unsafe(no_mangle)]
#[target_feature(enable = "cmpxchg16b")]
unsafe extern "C" fn __tsan_atomic128_compare_exchange_val(
    at: *mut u128,
    expected: u128,
    new: u128,
    _: i32,
    _: i32,
) -> u128 {
    // The hooks only use a value to notice a spin and to show it, so 64 bits of it will do.
    let fold = |value: u128| value as u64 ^ ((value >> 64) as u64).rotate_left(32);
    let mut old = 0;
    hooked(at.cast::<u64>(), true, || {
        // SAFETY: the caller was about to run this instruction.
        old = unsafe { core::arch::x86_64::cmpxchg16b(at, expected, new, SeqCst, SeqCst) };
        (fold(old), fold(if old == expected { new } else { old }))
    });
    old
}

#[unsafe(no_mangle)]
extern "C" fn __tsan_atomic_thread_fence(_: i32) {
    fence(SeqCst);
}

/// The call itself keeps the compiler from moving accesses across it.
#[unsafe(no_mangle)]
extern "C" fn __tsan_atomic_signal_fence(_: i32) {}
