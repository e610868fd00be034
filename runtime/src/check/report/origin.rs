//! Names a thread, and the block that it runs.

use crate::sched::{self, CallSite, ThreadId};
use std::cell::Cell;
use std::fmt::{self, Display};

/// A thread, as reports name it.
#[derive(Clone)]
pub(crate) enum ThreadName {
    Real(std::thread::Thread),
    Explored(ThreadId),
}

impl ThreadName {
    pub(crate) fn current() -> Self {
        match sched::current() {
            Some(scheduler) => Self::Explored(scheduler.thread()),
            None => Self::Real(std::thread::current()),
        }
    }
}

impl Display for ThreadName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Explored(ThreadId::MAIN) => f.write_str("the main thread"),
            Self::Explored(number) => write!(f, "thread {number}"),
            Self::Real(thread) => match thread.name() {
                Some(name) => write!(f, "thread '{name}'"),
                None => {
                    let id = format!("{:?}", thread.id());
                    write!(f, "thread {}", id.trim_matches(|c: char| !c.is_ascii_digit()))
                }
            },
        }
    }
}

/// Where a step comes from: its block, its thread and its operation.
#[derive(Clone)]
pub(crate) struct Origin {
    pub(crate) site: CallSite,
    pub(crate) thread: ThreadName,
    /// The innermost operation that the thread is in.
    pub(crate) operation: Option<&'static str>,
}

thread_local! {
    static IS_ENVIRONMENT: Cell<bool> = const { Cell::new(false) };
}

impl Origin {
    /// The origin of a step that the calling thread makes at `site`.
    pub(crate) fn new(site: CallSite, operation: Option<&'static str>) -> Self {
        let thread = if sched::exploring() && IS_ENVIRONMENT.get() {
            ThreadName::Explored(ThreadId::ENVIRONMENT)
        } else {
            ThreadName::current()
        };
        Self { site, thread, operation }
    }

    /// Runs `step`, which the calling thread makes in place of a simulated environment.
    #[cfg(feature = "testing")]
    pub(crate) fn as_environment(step: impl FnOnce()) {
        struct Restore(bool);

        impl Drop for Restore {
            fn drop(&mut self) {
                IS_ENVIRONMENT.set(self.0);
            }
        }

        let _restore = Restore(IS_ENVIRONMENT.replace(true));
        step();
    }
}

impl Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let ThreadName::Explored(ThreadId::ENVIRONMENT) = self.thread {
            // Its site is in this crate.
            return f.write_str("the environment");
        }
        write!(f, "{}, on {}", self.site, self.thread)?;
        self.operation.map_or(Ok(()), |name| write!(f, ", in `{name}`"))
    }
}
