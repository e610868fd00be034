//! Names for threads, shared objects and places in the source.

use std::fmt;
use std::panic::Location;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, OnceLock};

/// Where a block, a call or a spawn is written.
pub(crate) type CallSite = &'static Location<'static>;

/// A clause as it was written, and where.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub(crate) struct ClauseSource {
    pub(crate) text: &'static str,
    pub(crate) site: CallSite,
}

impl ClauseSource {
    #[track_caller]
    pub(crate) fn here(text: &'static str) -> Self {
        Self { text, site: Location::caller() }
    }
}

/// A thread of a scenario. They are numbered as they start, and replay strings hold the numbers.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Debug)]
pub(crate) struct ThreadId(pub(crate) u32);

impl ThreadId {
    /// The thread that runs the scenario's closure.
    pub(crate) const MAIN: Self = Self(0);
    /// Stands for a simulated environment in reports. No thread has this number.
    pub(crate) const ENVIRONMENT: Self = Self(u32::MAX);

    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}

impl fmt::Display for ThreadId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A moment in a schedule.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Moment {
    /// The thread that was running.
    pub(crate) thread: ThreadId,
    /// How many transitions had begun.
    pub(crate) transitions: usize,
}

/// Something that a scenario's threads share. Transitions on different objects can be swapped.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Debug)]
pub(crate) struct ObjectId(pub(crate) u32);

impl ObjectId {
    /// What every yield writes, so that yields are tried in every order.
    pub(crate) const YIELDS: Self = Self(0);
    /// The virtual time.
    pub(crate) const CLOCK: Self = Self(1);
    /// What a component's calls read and its returns watch, so that the two are tried in each
    /// order.
    pub(crate) const HISTORY: Self = Self(2);

    /// Whether this is one of the three objects above, through which no thread can hand another a
    /// value.
    pub(crate) fn is_built_in(self) -> bool {
        self <= Self::HISTORY
    }

    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}

/// An object's number, with the schedule in which that number means something.
pub(crate) struct Object {
    pub(crate) id: ObjectId,
    pub(crate) schedule: Arc<Schedule>,
}

/// One run of a scenario, as its objects remember it.
#[derive(Default)]
pub(crate) struct Schedule {
    /// Whether the schedule has been torn down. Ordinary threads may then use what it left behind.
    pub(crate) ended: AtomicBool,
    /// The complaint about an ordinary thread that used one of its resources before then.
    pub(crate) intrusion: OnceLock<String>,
    /// Shared by all the schedules of one search.
    pub(crate) foreign_use: Arc<ForeignUse>,
}

/// The first use that an ordinary thread has made of a stand-in from any schedule of one search.
///
/// That is not refused, as it is for a resource: a stand-in may be a `static` that other tests use.
#[derive(Default)]
pub(crate) struct ForeignUse {
    /// The thread that runs the search. It drops and compares what the schedules leave behind.
    pub(super) explorer: Option<std::thread::ThreadId>,
    /// The warning about that use.
    pub(super) complaint: OnceLock<String>,
}

impl ForeignUse {
    /// The record of a search that the calling thread runs.
    pub(crate) fn for_this_thread() -> Self {
        Self { explorer: Some(std::thread::current().id()), complaint: OnceLock::new() }
    }

    pub(crate) fn complaint(&self) -> Option<&str> {
        self.complaint.get().map(String::as_str)
    }
}

/// `site` as a schedule's table shows it, unless that has another file of the same name.
pub(crate) fn short(site: CallSite) -> String {
    format!("{}:{}", path_tail(site.file(), 1), site.line())
}

/// At least the last `parts` parts of `path`, and as many more as it takes to reach a name that
/// not every crate has.
pub(crate) fn path_tail(path: &str, parts: usize) -> &str {
    let mut end = path.len();
    for (count, (separator, _)) in path.rmatch_indices(['/', '\\']).enumerate() {
        let is_common = matches!(&path[separator + 1..end], "lib.rs" | "mod.rs" | "src");
        if count + 1 >= parts && !is_common {
            return &path[separator + 1..];
        }
        end = separator;
    }
    path
}
