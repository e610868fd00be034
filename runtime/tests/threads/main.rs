//! Blocks and contracts on real threads and real executors.

#[path = "../common/mod.rs"]
mod common;

mod backends;
mod cas;
mod contracts;
mod hidden;
mod language;
mod lock;
mod meddler;
mod nesting;
mod patience;
mod rwlock;
mod settings;
mod support;
mod task_contracts;
mod unpolled;
mod unwinding;
mod violations;
mod waits;
