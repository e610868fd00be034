//! Random schedules.
//!
//! | child | job |
//! |---|---|
//! | `profile` | how many steps each thread is expected to make |
//! | `windows` | what a schedule does just after a step |
//! | `sample` | the styles in which threads are ranked |
//! | `census` | the places where instrumented threads meet |
//! | `focus` | spends the switches of an instrumented schedule on those |
//! | `batches` | the search of an instrumented test, on all cores |

#[cfg(relyguar_instrumented)]
mod batches;
#[cfg(relyguar_instrumented)]
mod census;
#[cfg(relyguar_instrumented)]
mod focus;
mod profile;
mod sample;
mod windows;

pub(super) use profile::Profile;
pub(super) use sample::Sampler;
#[cfg(relyguar_instrumented)]
pub(super) use {batches::sample_in_processes, focus::Focus};
