//! libc's own functions, whose names the hooks have taken.

use libc::{c_char, c_int, c_long, c_uint, c_void, clockid_t, pid_t, pthread_attr_t, pthread_t};
use libc::{cpu_set_t, epoll_event, timespec};
use std::sync::atomic::{AtomicPtr, Ordering::Relaxed};

pub(super) type StartRoutine = unsafe extern "C" fn(*mut c_void) -> *mut c_void;

// These need no look-up, which could itself allocate.
unsafe extern "C" {
    pub(super) safe fn __libc_malloc(size: usize) -> *mut c_void;
    pub(super) safe fn __libc_calloc(count: usize, size: usize) -> *mut c_void;
    pub(super) fn __libc_realloc(block: *mut c_void, size: usize) -> *mut c_void;
    pub(super) fn __libc_free(block: *mut c_void);
}

/// `name` ends with a zero byte.
fn look_up(name: &str, cache: &AtomicPtr<c_void>) -> *mut c_void {
    let mut address = cache.load(Relaxed);
    if address.is_null() {
        // SAFETY: the name is a C string.
        address = unsafe { libc::dlsym(libc::RTLD_NEXT, name.as_ptr().cast()) };
        if address.is_null() {
            std::process::abort();
        }
        cache.store(address, Relaxed);
    }
    address
}

// `syscall` and `open64` are variadic. On the supported processors, Linux passes their integer
// arguments as it does those of any other function.
macro_rules! functions {
    ($(fn $name:ident($($argument:ident: $type:ty),*) -> $output:ty;)*) => {
        $(
            /// # Safety
            ///
            /// As for the function of libc.
            pub(in crate::explore::engine::instrumented) unsafe fn $name($($argument: $type),*) -> $output {
                type Function = unsafe extern "C" fn($($type),*) -> $output;
                let address = look_up(concat!(stringify!($name), "\0"), &addresses::$name);
                // SAFETY: this is the function's signature, and the caller vouches for the arguments.
                unsafe { std::mem::transmute::<*mut c_void, Function>(address)($($argument),*) }
            }
        )*

        #[allow(non_upper_case_globals)]
        mod addresses {
            use super::{AtomicPtr, c_void};
            $(pub(super) static $name: AtomicPtr<c_void> = AtomicPtr::new(std::ptr::null_mut());)*
        }

        /// Spares each schedule's process the look-ups.
        pub(super) fn look_up_all() {
            $(look_up(concat!(stringify!($name), "\0"), &addresses::$name);)*
        }
    };
}

functions! {
    fn syscall(number: c_long, a: usize, b: usize, c: usize, d: usize, e: usize, f: usize) -> c_long;
    fn pthread_create(thread: *mut pthread_t, attributes: *const pthread_attr_t, routine: StartRoutine, argument: *mut c_void) -> c_int;
    fn pthread_join(thread: pthread_t, result: *mut *mut c_void) -> c_int;
    fn pthread_attr_getguardsize(attributes: *const pthread_attr_t, size: *mut usize) -> c_int;
    fn sched_yield() -> c_int;
    fn sched_getaffinity(process: pid_t, size: usize, set: *mut cpu_set_t) -> c_int;
    fn clock_gettime(clock: clockid_t, time: *mut timespec) -> c_int;
    fn clock_nanosleep(clock: clockid_t, flags: c_int, time: *const timespec, left: *mut timespec) -> c_int;
    fn nanosleep(time: *const timespec, left: *mut timespec) -> c_int;
    fn getrandom(buffer: *mut c_void, size: usize, flags: c_uint) -> isize;
    fn epoll_wait(epoll: c_int, events: *mut epoll_event, most: c_int, timeout: c_int) -> c_int;
    fn write(file: c_int, buffer: *const c_void, size: usize) -> isize;
    fn open64(path: *const c_char, flags: c_int, mode: c_uint) -> c_int;
    fn posix_memalign(result: *mut *mut c_void, alignment: usize, size: usize) -> c_int;
    fn malloc_usable_size(block: *mut c_void) -> usize;
    fn exit(status: c_int) -> !;
    fn _exit(status: c_int) -> !;
}

pub(super) fn errno() -> c_int {
    // SAFETY: it points to the calling thread's `errno`.
    unsafe { *libc::__errno_location() }
}

pub(super) fn set_errno(error: c_int) {
    // SAFETY: it points to the calling thread's `errno`.
    unsafe { *libc::__errno_location() = error };
}

/// Fails as most of libc's functions do: it sets `errno`, and returns -1.
pub(super) fn fail<T: From<i8>>(error: c_int) -> T {
    set_errno(error);
    T::from(-1)
}
