//! The crates whose insides a user does not want to see. All others are *code under test*.
//!
//! The list only decides where the search spends most of its switches, and what a report shows.
//! Threads can be switched inside these crates as in any other.

const LIBRARIES: &[&str] = &[
    "alloc",
    "arc_swap",
    "atomic_waker",
    "concurrent_queue",
    "core",
    "crossbeam_channel",
    "crossbeam_deque",
    "crossbeam_epoch",
    "crossbeam_queue",
    "crossbeam_utils",
    "dashmap",
    "event_listener",
    "futures_channel",
    "futures_core",
    "futures_executor",
    "futures_task",
    "futures_util",
    "hashbrown",
    "lazy_static",
    "lock_api",
    "log",
    "mio",
    "once_cell",
    "parking_lot",
    "parking_lot_core",
    "pin_project_lite",
    "relyguar",
    "scopeguard",
    "signal_hook_registry",
    "smallvec",
    "spin",
    "std",
    "tokio",
    "tracing",
    "tracing_core",
];

pub(super) fn is_library(crate_name: &str) -> bool {
    LIBRARIES.contains(&crate_name)
}
