//! The real thread on which an exploration runs.
//!
//! It keeps abandoned stacks and their panics away from the caller, which is then free to notice if
//! the scenario gets stuck.

use super::engine::{Engine, execution};
use super::search::{self, Finding, Settings};
use crate::check::progress::PATIENCE;
use crate::unwind::contain;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

/// How many times in a row the engine's heartbeat must be found unchanged.
const LOOKS: u32 = 10;

pub(super) fn run(settings: Settings, scenario: Arc<dyn Fn() + Send + Sync>) -> Finding {
    let heartbeat = Arc::new(AtomicU64::new(0));
    let (sender, receiver) = mpsc::sync_channel(1);
    let engine_heartbeat = Arc::clone(&heartbeat);
    let host = std::thread::Builder::new().name("relyguar-explorer".into()).spawn(move || {
        let result = contain(|| search::search(&settings, Engine::new(scenario, engine_heartbeat)));
        let _ = sender.send(result.unwrap_or_else(|panic| {
            Finding::Rejected(format!("the explorer cannot go on: {panic}"))
        }));
        // An abandoned thread may have lent out one of this thread's thread-locals.
        while execution(|execution| execution.has_abandoned) {
            std::thread::park();
        }
    });
    host.expect("cannot start the explorer's thread");

    let patience = PATIENCE.max(Duration::from_secs(1));
    let (mut last, mut idle) = (0, 0);
    while idle < LOOKS {
        match receiver.recv_timeout(patience / LOOKS) {
            Err(RecvTimeoutError::Timeout) => {}
            result => return result.expect("the host always sends one"),
        }
        let now = heartbeat.load(Relaxed);
        idle = if std::mem::replace(&mut last, now) == now { idle + 1 } else { 0 };
    }
    Finding::Rejected(format!(
        "the scenario is stuck outside relyguar: no step for {patience:?}\n  \
         note: its threads take turns on one real thread, so one that blocks on a std lock, \
         channel or `join`, or spins without yielding, stops them all\n  \
         help: wait with `with_await!`, or call `relyguar::thread::yield_now` in the loop"
    ))
}
