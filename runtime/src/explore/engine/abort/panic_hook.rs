//! Writes down each panic of a scenario's threads, in place of printing it.

use super::HEADING;
#[cfg(unix)]
use super::signal;
use crate::check::report::panic_hook;
use crate::explore::engine::baton::{self, Engine};
use crate::explore::engine::execution::Execution;
use crate::explore::engine::record::Panic;
use crate::sched::{self, FailureKind, Rules};
use crate::unwind;
use std::fmt::Write as _;
use std::io::Write as _;
use std::panic::PanicHookInfo;
use std::sync::Arc;

/// The size at which an abort's report stops growing, in case a scenario panics in a loop.
const LONGEST_REPORT: usize = 1 << 14;

/// The panic hook. Returns whether the panic is dealt with, and need not be printed.
pub(super) fn on_panic(info: &PanicHookInfo<'_>) -> bool {
    let Some(engine) = baton::participant(|own| Arc::clone(&own.engine)) else { return false };
    let _engine = sched::engine_code();
    let is_fatal = panic_hook::is_fatal(info);
    let Some(mut execution) = engine.execution.try_lock() else {
        // The engine itself has panicked, as it does if one of its invariants is broken.
        return false;
    };
    if execution.is_testing_guard || panic_hook::is_in_clause() {
        return !is_fatal;
    }
    if !is_fatal {
        record(&engine, &mut execution, info);
    }
    // The schedule's own process deals with an abort.
    if engine.rules.has(Rules::INSTRUMENTED) {
        return true;
    }
    let will_abort = is_fatal || execution.thread().returned.is_some();
    drop(execution);
    #[cfg(unix)]
    if signal::is_installed() {
        return !is_fatal || signal::can_survive(&engine);
    }
    // No handler will hold the abort back, so this is the last chance to print the report.
    if will_abort && let Some(report) = engine.abort_report.try_lock() {
        _ = std::io::stderr().write_all(format!("{HEADING}{report}").as_bytes());
    }
    !is_fatal
}

/// Adds a panic of the current thread to the abort's report, and to the schedule's own records.
fn record(engine: &Engine, execution: &mut Execution, info: &PanicHookInfo<'_>) {
    let message = unwind::message(info.payload()).to_owned();
    let place = info.location().map(ToString::to_string);
    let mut report = engine.abort_report.lock();
    if report.len() < LONGEST_REPORT {
        let when =
            if execution.torn_down { ", while the schedule was being torn down" } else { "" };
        _ = writeln!(report, "{message}\n  panicked at {}{when}", place.as_deref().unwrap_or(""));
    }
    drop(report);

    let panic = Panic::new(execution.current, message, place);
    if !execution.torn_down {
        if let Some(supervisor) = &engine.supervisor {
            supervisor.on_failure(panic.thread, panic.kind);
        }
        execution.panic_log.add(panic.clone());
    }
    // Instrumented code may catch a panic where the explorer never hears of it.
    let is_instrumented = execution.rules.has(Rules::INSTRUMENTED);
    if is_instrumented && !execution.is_over() {
        if panic.kind != FailureKind::Panic {
            execution.violation = Some(panic.to_defect());
        }
        let place =
            info.location().map(|at| format!("{}:{}", sched::path_tail(at.file(), 1), at.line()));
        execution.draw_event(place, "panics");
    }
    execution.thread().panic = Some(panic);
    execution.thread().is_panic_new = !is_instrumented;
}
