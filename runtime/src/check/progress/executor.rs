//! Notices a `with_await!` that blocks one of tokio's threads.

use crate::check::report::catch_silently;
use crate::check::resource::context;
use crate::sched::CallSite;
use parking_lot::Mutex;
use std::io::Write;
use std::time::Duration;
use tokio::runtime::Handle;

/// Whether the calling thread might be running a task.
pub(super) fn is_in_runtime() -> bool {
    Handle::try_current().is_ok()
}

/// Prints that the wait at `site` has blocked a task for this long. Each site is only reported once.
pub(super) fn hint(site: CallSite, waited: Duration) {
    static TOLD: Mutex<Vec<CallSite>> = Mutex::new(Vec::new());
    // tokio only tells a task from `spawn_blocking` and `block_in_place` by refusing to block in it.
    let may_block = || catch_silently(|| Handle::current().block_on(async {})).is_ok();
    if TOLD.lock().contains(&site) || (cfg!(panic = "unwind") && may_block()) {
        return;
    }
    TOLD.lock().push(site);
    let text = format!(
        "relyguar: `with_await!` has blocked one of tokio's threads for {waited:?}\n  \
         waiting:   {}\n  \
         help:      in async code write `with_async!(..).await`, which lets other tasks run\n",
        context::origin(site)
    );
    // A test that hangs never shows what it has captured.
    _ = std::io::stderr().write_all(text.as_bytes());
}
