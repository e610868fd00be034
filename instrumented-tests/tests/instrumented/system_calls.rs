//! The hooks answer as libc and the kernel do, in the cases that their manual pages describe.

use crate::passes;
use libc::{c_int, c_long, c_void, timespec};
use relyguar::{Explorer, instrumented_test};
use std::fmt::Debug;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::ptr::{null, null_mut};
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

/// `calls` gives the same in a scenario as outside, where no hook is active.
#[track_caller]
fn agrees_with_the_system<T>(calls: fn() -> T)
where
    T: PartialEq + Debug + Send + Sync + 'static,
{
    let real = calls();
    Explorer::new().max_schedules(20).explore(move || assert_eq!(calls(), real));
}

fn errno() -> c_int {
    std::io::Error::last_os_error().raw_os_error().unwrap()
}

/// The error is `errno`.
fn checked(status: impl Into<c_long>) -> Result<c_long, c_int> {
    match status.into() {
        -1 => Err(errno()),
        status => Ok(status),
    }
}

fn time(seconds: i64, nanoseconds: i64) -> timespec {
    timespec { tv_sec: seconds, tv_nsec: nanoseconds }
}

fn futex(
    word: &AtomicU32,
    operation: c_int,
    value: u32,
    time: Option<timespec>,
    bits: u32,
) -> Result<c_long, c_int> {
    let time = time.as_ref().map_or(null(), std::ptr::from_ref);
    // SAFETY: the word is valid, and the time is null or valid.
    checked(unsafe { libc::syscall(libc::SYS_futex, word, operation, value, time, 0_usize, bits) })
}

#[instrumented_test]
fn a_futex_refuses_and_times_out_as_the_kernels_does() {
    agrees_with_the_system(|| {
        let word = AtomicU32::new(1);
        let unaligned = word.as_ptr().wrapping_byte_add(1);
        [
            futex(&word, libc::FUTEX_WAIT, 0, None, 0),
            futex(&word, libc::FUTEX_WAIT, 1, Some(time(0, 1000)), 0),
            futex(&word, libc::FUTEX_WAIT, 1, Some(time(-1, 0)), 0),
            futex(&word, libc::FUTEX_WAIT, 0, Some(time(0, 1_000_000_000)), 0),
            futex(&word, libc::FUTEX_WAIT_BITSET, 1, Some(time(0, 1)), 1),
            futex(&word, libc::FUTEX_WAIT_BITSET, 1, None, 0),
            futex(&word, libc::FUTEX_WAKE, 1, None, 0),
            futex(&word, libc::FUTEX_WAKE_BITSET, 1, None, 0),
            // SAFETY: the kernel refuses the address before it reads there.
            checked(unsafe {
                libc::syscall(libc::SYS_futex, unaligned, libc::FUTEX_WAIT, 0, 0_usize)
            }),
        ]
    });
}

/// How many of two waiters one wake-up with this count wakes.
fn woken_by(count: u32) -> c_long {
    let word = AtomicU32::new(0);
    let wait = || {
        while word.load(SeqCst) == 0 {
            _ = futex(&word, libc::FUTEX_WAIT, 0, None, 0);
        }
    };
    thread::scope(|s| {
        s.spawn(wait);
        s.spawn(wait);
        // No call tells whether a thread is asleep yet, so only the scenario's result is certain.
        thread::sleep(Duration::from_millis(20));
        let woken = futex(&word, libc::FUTEX_WAKE, count, None, 0).unwrap();
        word.store(1, SeqCst);
        futex(&word, libc::FUTEX_WAKE, 2, None, 0).unwrap();
        woken
    })
}

#[instrumented_test]
fn a_futex_wakes_only_one_waiter_for_a_count_that_is_not_positive() {
    for (count, expected) in [(0, 1), (1, 1), (i32::MAX as u32, 2), (u32::MAX, 1)] {
        assert!(woken_by(count) <= expected, "the kernel differs for {count}");
        Explorer::new().max_schedules(10).explore(move || assert_eq!(woken_by(count), expected));
    }
}

#[instrumented_test]
fn a_futex_operation_that_is_not_modelled_is_an_error() {
    let lock = || _ = futex(&AtomicU32::new(0), libc::FUTEX_LOCK_PI, 0, None, 0);
    let failure = relyguar::try_explore(lock).unwrap_err();
    assert!(failure.message().contains("futex operation 6"), "{failure}");
}

#[instrumented_test]
fn clocks_and_sleeps_refuse_what_the_system_refuses() {
    // SAFETY: each pointer is valid, or null where the kernel checks it.
    agrees_with_the_system(|| unsafe {
        let sleep =
            |flags, time| libc::clock_nanosleep(libc::CLOCK_MONOTONIC, flags, &time, null_mut());
        [
            checked(libc::clock_gettime(1000, &mut time(0, 0))),
            checked(libc::nanosleep(&time(0, 1000), null_mut())),
            checked(libc::nanosleep(&time(0, -1), null_mut())),
            checked(libc::nanosleep(null(), null_mut())),
            checked(sleep(0, time(0, 1_000_000_000))),
            checked(sleep(libc::TIMER_ABSTIME, time(0, 1))),
        ]
    });
}

#[instrumented_test]
fn epoll_wait_fails_times_out_and_reports_as_the_systems_does() {
    // SAFETY: the descriptors are new, and each buffer has room for one event.
    agrees_with_the_system(|| unsafe {
        let epoll = OwnedFd::from_raw_fd(libc::epoll_create1(0));
        let ready = OwnedFd::from_raw_fd(libc::eventfd(1, 0));
        let mut event = libc::epoll_event { events: libc::EPOLLIN as u32, u64: 0 };
        let wait = |epoll, most, timeout| {
            let mut event = libc::epoll_event { events: 0, u64: 0 };
            checked(libc::epoll_wait(epoll, &raw mut event, most, timeout))
        };
        let epoll = epoll.as_raw_fd();
        let before = [wait(-1, 1, -1), wait(epoll, 0, -1), wait(epoll, 1, 0), wait(epoll, 1, 1)];
        libc::epoll_ctl(epoll, libc::EPOLL_CTL_ADD, ready.as_raw_fd(), &raw mut event);
        (before, wait(epoll, 1, -1))
    });
}

#[instrumented_test]
fn the_scenarios_heap_aligns_zeroes_and_grows_as_libcs_does() {
    // SAFETY: each block is only used within its size, and is freed once.
    agrees_with_the_system(|| unsafe {
        let mut facts = vec![libc::calloc(usize::MAX, 2).is_null()];
        facts.push(libc::posix_memalign(&mut null_mut(), 3, 8) == libc::EINVAL);
        for size in [1, 16, 17, 4096, 1 << 20, (1 << 20) + 1] {
            let mut block = null_mut();
            libc::posix_memalign(&raw mut block, 256, size);
            facts.push(block.addr() % 256 == 0 && libc::malloc_usable_size(block) >= size);
            block.write_bytes(7, size);
            let block = libc::realloc(block, 3 * size).cast::<u8>();
            facts.push(*block == 7 && *block.add(size - 1) == 7);
            libc::free(block.cast());
            let block = libc::calloc(size, 1).cast::<u8>();
            facts.push(*block == 0 && *block.add(size - 1) == 0);
            libc::free(block.cast());
        }
        facts
    });
}

#[instrumented_test]
fn a_thread_that_c_code_starts_returns_its_value_to_the_join() {
    extern "C" fn double(number: *mut c_void) -> *mut c_void {
        number.map_addr(|number| 2 * number)
    }
    // SAFETY: the routine takes any value, and the thread is joined once.
    agrees_with_the_system(|| unsafe {
        let mut thread = 0;
        let mut result = null_mut();
        libc::pthread_create(&raw mut thread, null(), double, std::ptr::without_provenance_mut(21));
        let joins = [libc::pthread_self(), thread].map(|t| libc::pthread_join(t, &raw mut result));
        (joins, result.addr())
    });
}

/// A suspended thread sleeps in a system call of the engine's. The signal makes that call fail.
#[instrumented_test]
fn errno_outlasts_a_switch_at_an_atomic_operation() {
    extern "C" fn ignore(_: c_int) {}
    // SAFETY: all zeroes is a valid `sigaction`, the handler does nothing, and the main thread outlives
    // the other. Since -1 is no descriptor, nothing is closed.
    passes(|| unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = ignore as extern "C" fn(c_int) as usize;
        libc::sigaction(libc::SIGUSR1, &raw const action, null_mut());
        let main = libc::pthread_self();
        let signals = AtomicU32::new(0);
        thread::scope(|s| {
            s.spawn(|| {
                libc::usleep(200);
                libc::pthread_kill(main, libc::SIGUSR1);
                libc::usleep(200);
                signals.store(1, SeqCst);
            });
            libc::close(-1);
            while signals.load(SeqCst) == 0 {
                std::hint::spin_loop();
            }
            assert_eq!(errno(), libc::EBADF);
        });
    });
}

/// The crate `getrandom`, and so `rand`, finds the function in this way.
#[instrumented_test]
fn randomness_is_seeded_when_getrandom_is_looked_up_at_run_time() {
    crate::fails("drew", || {
        type GetRandom = unsafe extern "C" fn(*mut u64, usize, u32) -> isize;
        let mut number = 0;
        // SAFETY: that is the function's signature, and the buffer has eight bytes.
        unsafe {
            let address = libc::dlsym(libc::RTLD_DEFAULT, c"getrandom".as_ptr());
            std::mem::transmute::<*mut c_void, GetRandom>(address)(&raw mut number, 8, 0);
        }
        panic!("drew {number}");
    });
}
