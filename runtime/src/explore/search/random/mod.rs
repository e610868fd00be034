//! Random schedules.
//!
//! | child | job |
//! |---|---|
//! | `profile` | how many steps each thread is expected to make |
//! | `windows` | what a schedule does just after a step |
//! | `sample` | the styles in which threads are ranked |

mod profile;
mod sample;
mod windows;

pub(super) use profile::Profile;
pub(super) use sample::Sampler;
