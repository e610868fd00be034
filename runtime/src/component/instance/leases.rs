//! Makes one thread's calls, with each lease split into two.
//!
//! A lease is one closure, which calls `hold` between its two halves. The calls that the thread
//! makes while it holds the lease run inside `hold`, and `hold` returns when the release is due. So
//! a lease stays on the thread that took it, and a thread releases its leases in the reverse order
//! of taking them.

use crate::check::resource::context;
use crate::component::subject::{CallId, CallKind, Hold, Invoke, Subject};
use crate::component::value::{Nothing, Value};
use crate::sched::{self, Event};
use std::cell::{Cell, RefCell};
use std::fmt;

/// The result of a lease that has passed `()` to `hold`. A report would not show a `()`.
#[derive(PartialEq)]
struct Granted;

impl fmt::Debug for Granted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a lease")
    }
}

/// Runs the closure of the lease `name`, and lets it call `hold` at most once, outside blocks.
///
/// Returns the result of the call that ends with the closure: `()` for a release, or else
/// [`Nothing`].
pub(in crate::component) fn run_lease(
    name: &str,
    hold: Hold<'_>,
    closure: &dyn Fn(Hold<'_>),
) -> Box<dyn Value> {
    let has_held = Cell::new(false);
    closure(&|result| {
        if has_held.replace(true) {
            sched::notify(Event::Rejected(&format!(
                "the lease `{name}` called `hold` twice\n  \
                 help:      a lease takes one thing, calls `hold` once, and gives the thing back;\n             \
                 the scenarios take several leases at a time by themselves"
            )));
            return;
        }
        let block = context::with(|context| context.held.last().map(|held| held.site));
        if let Some(block) = block {
            sched::notify(Event::Rejected(&format!(
                "the lease `{name}` called `hold` inside a block\n  \
                 block:     {block}\n  \
                 help:      the thread's other calls run inside `hold`, so call it after the block"
            )));
            return;
        }
        if let Some(function) = context::operation() {
            sched::note(|| format!("`hold` is inside `{function}`, and so are the next calls"));
        }
        hold(if (*result).equals(&()) { Box::new(Granted) } else { result });
    });
    if has_held.get() { Box::new(()) } else { Box::new(Nothing) }
}

/// Decides which calls one thread makes and when, and records them.
pub(in crate::component) trait Caller {
    /// Waits until the thread's next call is due, begins that call, and returns it. `held` are the
    /// thread's leases, oldest first.
    ///
    /// A release must be that of the last of `held`. `None` ends the thread's calls, and `held`
    /// must be empty by then.
    fn begin(&mut self, held: &[CallId]) -> Option<CallId>;

    /// Ends the call that was begun last.
    fn end(&mut self, result: Box<dyn Value>);
}

/// Makes all of `caller`'s calls on the calling thread.
pub(in crate::component) fn make_calls(
    subject: &Subject,
    invoke: Invoke<'_>,
    caller: &mut dyn Caller,
) {
    make_calls_holding(&[], subject, invoke, &RefCell::new(caller));
}

/// Makes calls until the release of the last of `held` has begun, or until there are no more.
fn make_calls_holding(
    held: &[CallId],
    subject: &Subject,
    invoke: Invoke<'_>,
    caller: &RefCell<&mut dyn Caller>,
) {
    loop {
        let Some(call) = caller.borrow_mut().begin(held) else {
            assert!(held.is_empty(), "a thread's calls have ended while it holds a lease");
            return;
        };
        let result = match subject.kind(call) {
            // The lease's closure goes on from `hold`, and the loop that invoked it ends the
            // release.
            CallKind::Release { lease } => {
                assert_eq!(held.last(), Some(&lease), "only the newest lease can be released");
                return;
            }
            CallKind::WholeLease { lease } => invoke(lease, &drop),
            CallKind::Plain | CallKind::Lease => invoke(call, &|result| {
                caller.borrow_mut().end(result);
                make_calls_holding(&[held, &[call]].concat(), subject, invoke, caller);
            }),
        };
        caller.borrow_mut().end(result);
    }
}

/// Tells which of a script's releases are made. A lease that got nothing has no release.
#[derive(Default)]
pub(in crate::component) struct ScriptedLeases {
    /// For each lease whose release the script has yet to reach: how many were held before it.
    held_before: Vec<usize>,
}

impl ScriptedLeases {
    /// Whether the thread, which has the leases `held`, is to make `call`. This must be asked once
    /// of each call of the thread's script, in order.
    pub(in crate::component) fn is_made(
        &mut self,
        call: CallId,
        held: &[CallId],
        subject: &Subject,
    ) -> bool {
        match subject.kind(call) {
            CallKind::Lease => {
                self.held_before.push(held.len());
                true
            }
            CallKind::Release { .. } => {
                held.len() > self.held_before.pop().expect("the script has taken the lease")
            }
            CallKind::Plain | CallKind::WholeLease { .. } => true,
        }
    }
}
