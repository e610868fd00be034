//! The seam between the runtime and the explorer. It imports no other layer.
//!
//! Wherever another thread could get in first, the runtime passes a [`Point`]. On an ordinary
//! thread that does nothing. In a scenario, the explorer has installed itself as the thread's
//! [`Scheduler`], and decides there who goes on.
//!
//! | child | job |
//! |---|---|
//! | `ids` | names for threads, shared objects and places in the source |
//! | `mode` | whose code a thread of an instrumented test is running |
//! | `rules` | which moments the explorer tells apart |
//! | `shadow` | what a schedule knows of a mutex, a condition variable or an atomic |
//! | `point` | what a thread is about to do |
//! | `alarm` | the alarms that wake tasks, and the explorer's trait for time |
//! | `failure` | the kinds of failure, and warnings |
//! | `event` | what else the explorer is told |
//! | `scheduler` | the explorer's trait |
//! | `current` | the calling thread's way to the explorer |
//! | `waker` | wakers that remember where they were cloned |
//! | `isolation` | refuses a resource that a scenario shares with the world outside it |

#![cfg_attr(not(feature = "testing"), allow(dead_code, unused_imports))]

mod alarm;
mod current;
mod event;
mod failure;
mod ids;
mod isolation;
mod mode;
mod point;
mod rules;
mod scheduler;
mod shadow;
mod waker;

pub(crate) use alarm::{
    AlarmUsers, ExecutorAlarms, Resumption, SuspendedTask, Timekeeper, TimerStart, VirtualAlarm,
    is_stand_in_waking, wake_as_stand_in,
};
pub(crate) use current::{
    AfterStep, CAN_EXPLORE, after_step, current, exploring, has_rule, install, is_torn_down,
    is_unwinding, note, notify, show_hold, stop_or_unwind, stop_unless_version_1, touch,
    wait_until,
};
pub(crate) use event::{AnyContract, Blame, Event, Fault, FormulaId};
pub(crate) use failure::{Defect, Effect, FailureKind, Rejection, Warning};
pub(crate) use ids::{
    CallSite, ClauseSource, ForeignUse, Moment, Object, ObjectId, Schedule, ThreadId, path_tail,
    short,
};
pub(crate) use isolation::{admit, admit_drop, refuse_unchecked, report_foreign_use};
#[cfg(relyguar_instrumented)]
pub(crate) use mode::Mode;
pub(crate) use mode::{OwnCode, engine_code, runtime_code, scenario_code};
pub(crate) use point::{Access, Action, Code, Point};
pub(crate) use rules::Rules;
pub(crate) use scheduler::{Joined, Scheduler};
pub(crate) use shadow::{AtomicValues, Shadow, ShadowKey};
pub(crate) use waker::trace_waker;
