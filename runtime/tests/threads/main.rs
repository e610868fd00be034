//! Blocks and contracts on real threads and real executors.

#[macro_use]
mod support;

mod blocks;
mod cas;
mod contracts;
mod fairness;
mod hidden;
mod mixed;
mod nesting;
mod options;
mod patience;
mod rwlock;
mod scale;
mod sending;
mod settings;
mod stress;
mod task_contracts;
mod unpolled;
mod unwinding;
mod violations;
mod wakers;
