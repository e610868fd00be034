//! Decides where the leases of a generated script are released.
//!
//! The generator draws a lease as one call, like any other. Here each lease gets its release, at
//! once or after some later calls of the same thread.

use crate::component::oracle::Oracle;
use crate::component::script::Script;
use crate::component::subject::{CallId, OperationId, Subject};
use fastrand::Rng;

/// The chances that a thread keeps its newest lease for one more call. Each thread draws one of
/// them. Leases that come back at once move a state on, and leases that are all kept exhaust a
/// pool.
const CHANCES_TO_KEEP: [f32; 4] = [0.0, 0.5, 0.5, 1.0];

/// One script in this many may have calls that wait for a lease which is never released in time.
/// Such a call must be judged too, but it ends its thread, so most scripts have none.
const BLOCKING_ONE_IN: u32 = 5;

/// Adds the releases to `script`, whose calls `before` must all return if each lease is released at
/// once.
pub(super) fn add_releases(
    script: &Script,
    exclusive: &[Vec<OperationId>],
    subject: &Subject,
    oracle: &mut Oracle,
    rng: &mut Rng,
) -> Script {
    let may_block = rng.u32(..BLOCKING_ONE_IN) == 0;
    let mut placer = Placer { subject, oracle, rng, may_block: false };

    // If a call before the threads blocked, the threads would never start.
    let mut main = ThreadPlan::default();
    placer.extend(&mut main, &script.before, &[]);
    placer.may_block = may_block;
    while !main.releases.is_empty() && !placer.may_keep_for(&main, &script.threads, exclusive) {
        main.release_newest();
    }
    let before = main.calls.clone();

    let mut threads = Vec::new();
    for calls in &script.threads {
        let mut thread = ThreadPlan::default();
        placer.extend(&mut thread, calls, &before);
        threads.push(thread.finish());
    }
    placer.extend(&mut main, &script.after, &[]);
    let after = main.finish().split_off(before.len());
    Script { before, threads, after }
}

/// One thread's calls so far, releases included.
#[derive(Default)]
struct ThreadPlan {
    calls: Vec<CallId>,
    /// The releases that have yet to be placed, that of the newest lease last.
    releases: Vec<CallId>,
}

impl ThreadPlan {
    fn release_newest(&mut self) {
        self.calls.extend(self.releases.pop());
    }

    /// The thread's calls, ending with the releases of the leases that it still holds.
    fn finish(mut self) -> Vec<CallId> {
        self.calls.extend(self.releases.into_iter().rev());
        self.calls
    }
}

struct Placer<'a> {
    subject: &'a Subject,
    oracle: &'a mut Oracle,
    rng: &'a mut Rng,
    /// Whether a lease may be kept although a later call then blocks.
    may_block: bool,
}

impl Placer<'_> {
    /// Appends `calls` to `thread`, with some releases in between. The thread starts after the
    /// `earlier` calls of the main thread.
    fn extend(&mut self, thread: &mut ThreadPlan, calls: &[CallId], earlier: &[CallId]) {
        let chance_to_keep = CHANCES_TO_KEEP[self.rng.usize(..CHANCES_TO_KEEP.len())];
        for &call in calls {
            while !thread.releases.is_empty()
                && !self.allows(&[earlier, &thread.calls].concat(), call)
            {
                thread.release_newest();
            }
            thread.calls.push(call);
            if self.subject.is_lease(call) {
                thread.releases.push(self.subject.release_of(call));
            }
            while !thread.releases.is_empty() && self.rng.f32() >= chance_to_keep {
                thread.release_newest();
            }
        }
    }

    /// Whether `main` may hold its leases while the `threads` run.
    fn may_keep_for(
        &mut self,
        main: &ThreadPlan,
        threads: &[Vec<CallId>],
        exclusive: &[Vec<OperationId>],
    ) -> bool {
        let script = Script {
            before: main.calls.clone(),
            threads: threads.to_vec(),
            after: main.releases.clone(),
        };
        if !script.respects(exclusive, self.subject) {
            return false;
        }
        let subject = self.subject;
        let mut leases = threads.iter().flatten().filter(|&&call| subject.is_lease(call));
        leases.all(|&lease| self.allows(&main.calls, lease))
    }

    /// Whether `call` may follow the `earlier` calls.
    fn allows(&mut self, earlier: &[CallId], call: CallId) -> bool {
        self.may_block || self.oracle.lets_return_holding(&[earlier, &[call]].concat())
    }
}
