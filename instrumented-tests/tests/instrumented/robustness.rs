//! Nothing hangs, whatever a scenario does.

use crate::{brief, fails, lower_patience, passes, twice};
use relyguar::{Explorer, instrumented_test};
use std::hint::black_box;
use std::io::Read;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::sync::mpsc;
use std::thread;

/// Does `deed` on a second thread, in some schedules only.
#[track_caller]
fn crashes(text: &str, deed: fn()) {
    let failure = fails(text, move || {
        let is_late = AtomicBool::new(false);
        thread::scope(|s| {
            s.spawn(|| is_late.load(SeqCst).then(deed));
            is_late.store(true, SeqCst);
        });
    });
    assert!(failure.message().starts_with("crashed: thread 1"), "{failure}");
    assert!(failure.to_string().contains("CRASHES"), "{failure}");
}

#[instrumented_test]
fn an_abort_is_a_failure() {
    crashes("SIGABRT", || std::process::abort());
}

#[instrumented_test]
fn an_exit_is_a_failure_even_with_status_zero() {
    crashes("with status 0", || std::process::exit(0));
}

#[instrumented_test]
fn a_memory_fault_is_a_failure() {
    // SAFETY: it has no precondition.
    crashes("SIGSEGV", || _ = unsafe { libc::raise(libc::SIGSEGV) });
}

#[instrumented_test]
fn a_panic_while_unwinding_is_a_failure_that_shows_both() {
    struct Bomb;
    impl Drop for Bomb {
        fn drop(&mut self) {
            panic!("second");
        }
    }
    crashes("before that: first", || {
        let _bomb = Bomb;
        panic!("first");
    });
}

#[instrumented_test]
fn a_stack_overflow_is_a_failure_with_or_without_steps() {
    fn recurse(step: fn()) -> u8 {
        let frame = black_box([1; 1 << 14]);
        step();
        if black_box(true) { recurse(step) + black_box(&frame)[0] } else { 0 }
    }
    crashes("overflowed its stack", || _ = recurse(|| {}));
    crashes("overflowed its stack", || _ = recurse(|| _ = AtomicU32::new(0).load(SeqCst)));
}

/// The first stack is too large to map. That must not move the next ones, or cost them their guards.
#[instrumented_test]
fn a_stack_overflow_is_a_failure_after_a_spawn_that_failed() {
    fn recurse() -> u8 {
        let frame = black_box([1; 1 << 14]);
        if black_box(true) { recurse() + black_box(&frame)[0] } else { 0 }
    }
    fails("thread 1 overflowed its stack", || {
        assert!(thread::Builder::new().stack_size(1 << 60).spawn(|| {}).is_err());
        let (sender, receiver) = mpsc::channel();
        let small = || thread::Builder::new().stack_size(1 << 16);
        let deep = small().spawn(move || receiver.recv().map(|()| recurse())).unwrap();
        // The kernel would put this thread's stack just below the first one.
        small().spawn(move || sender.send(())).unwrap();
        _ = deep.join();
    });
}

#[cfg(target_arch = "x86_64")]
#[instrumented_test]
fn a_coroutine_on_the_heap_is_no_stack_overflow() {
    static COUNT: AtomicU32 = AtomicU32::new(0);
    extern "C" fn count() {
        COUNT.fetch_add(1, SeqCst);
    }
    passes(|| {
        twice(|| {
            let mut stack = vec![0_u8; 1 << 19];
            // SAFETY: both contexts and the stack stay in place until the coroutine has returned.
            unsafe {
                let [mut caller, mut coroutine]: [libc::ucontext_t; 2] = std::mem::zeroed();
                libc::getcontext(&raw mut coroutine);
                coroutine.uc_stack.ss_sp = stack.as_mut_ptr().cast();
                coroutine.uc_stack.ss_size = stack.len();
                coroutine.uc_link = &raw mut caller;
                libc::makecontext(&raw mut coroutine, count, 0);
                libc::swapcontext(&raw mut caller, &raw const coroutine);
            }
        });
        assert_eq!(COUNT.load(SeqCst), 2);
    });
}

#[instrumented_test]
fn a_process_that_is_killed_is_no_pass() {
    // SAFETY: it has no precondition.
    let failure = brief().try_explore(|| _ = unsafe { libc::raise(libc::SIGKILL) }).unwrap_err();
    assert!(failure.message().starts_with("crashed") && failure.message().contains("SIGKILL"));
}

/// The report of a scenario whose second thread calls `block`.
fn stuck(block: fn()) -> String {
    lower_patience();
    let failure = brief().try_explore(move || thread::spawn(block).join().unwrap()).unwrap_err();
    let report = failure.to_string();
    assert!(report.starts_with("the scenario is stuck"), "{report}");
    assert!(report.contains("robustness.rs:") && report.contains("on thread 1"), "{report}");
    report
}

#[instrumented_test]
fn a_blocking_read_is_an_error_with_its_place() {
    let report = stuck(|| {
        let (mut near, _far) = std::os::unix::net::UnixStream::pair().unwrap();
        _ = near.read(&mut [0]);
    });
    assert!(report.contains("UnixStream::read"), "{report}");
}

#[instrumented_test]
fn a_lock_of_the_c_library_is_an_error_with_its_place() {
    stuck(|| {
        let mut mutex = libc::PTHREAD_MUTEX_INITIALIZER;
        // SAFETY: the mutex is valid, and of the kind whose second locking blocks.
        (0..2).for_each(|_| _ = unsafe { libc::pthread_mutex_lock(&raw mut mutex) });
    });
}

#[instrumented_test]
fn a_loop_without_steps_is_an_error_with_its_place() {
    stuck(|| while black_box(true) {});
}

#[instrumented_test]
fn a_thread_from_before_the_exploration_is_an_error_until_it_has_ended() {
    let (sender, receiver) = mpsc::channel::<()>();
    let worker = thread::Builder::new().name("pool".into()).spawn(move || receiver.recv()).unwrap();
    let failure = brief().try_explore(|| {}).unwrap_err();
    assert!(failure.message().contains("before the exploration, and is still running: 'pool'"));
    drop(sender);
    _ = worker.join();
    passes(|| {});
}

#[instrumented_test]
fn a_schedule_that_does_not_repeat_itself_gets_a_warning() {
    let report = brief().try_explore(|| {
        let count = AtomicU32::new(0);
        twice(|| (0..std::process::id() % 61).for_each(|_| _ = count.fetch_add(1, SeqCst)));
    });
    assert!(report.unwrap().warnings().any(|warning| warning.contains("did not repeat itself")));
}

#[instrumented_test]
fn megabytes_of_output_hold_nothing_up() {
    let failure = brief().try_explore(|| {
        (0..100).for_each(|_| println!("{}", "x".repeat(50_000)));
        panic!("at the end");
    });
    assert!(failure.unwrap_err().message().starts_with("at the end"));
}

#[instrumented_test]
fn no_schedule_leaves_a_process_or_memory_behind() {
    // Pages of files are left out: the kernel maps in the program's code when it sees fit.
    let anonymous_pages = || {
        let sizes = std::fs::read_to_string("/proc/self/statm").unwrap();
        let sizes: Vec<usize> = sizes.split_whitespace().map(|n| n.parse().unwrap()).collect();
        let (resident, of_files) = (sizes[1], sizes[2]);
        resident - of_files
    };
    let explore = |schedules| Explorer::new().max_schedules(schedules).explore(|| twice(|| {}));
    explore(300);
    let before = anonymous_pages();
    explore(1500);
    let after = anonymous_pages();
    assert!(after < before + 100, "{before} pages grew to {after}");
    // Other schedules are still running when this one fails.
    fails("two", || assert_ne!(relyguar::choose(0..20), 2, "two"));
    // SAFETY: a null status is allowed.
    assert_eq!(unsafe { libc::waitpid(-1, std::ptr::null_mut(), libc::WNOHANG) }, -1);
}
