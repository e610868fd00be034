//! A second look at calls that stay blocked, when the component is its own specification.
//!
//! A faulty type may hang in the same way when its calls are made one at a time, and that does not
//! make the hang right. So these are failures, although an order of the calls fits:
//!
//! - A call holds back the very call that would end its wait.
//! - Whether a call blocks depends on nothing but the order of the type's own threads.
//! - A call blocks because an earlier one was cancelled halfway.
//!
//! The oracle alone shows each of these, so each is a fault whichever order the schedule really
//! took.

use super::ledger::Caveat;
use super::linearization::Linearization;
use crate::component::history::{Order, Request, Returned, omissions};
use crate::component::oracle::Oracle;
use crate::component::specification::{QueueKind, Reply, Specification};
use crate::component::subject::{CallKind, Subject};
use crate::task::cancellation::Cancellation;

/// With more cancelled calls than this, there are too many ways to leave them out. A smaller
/// scenario will show the same fault.
const MOST_CANCELLED: usize = 3;

/// A call that stays blocked, and why it should not.
pub(super) struct Hang {
    pub(super) blocked: Request,
    pub(super) cause: Cause,
}

/// One of the faults that this file's comment lists.
pub(super) enum Cause {
    /// These calls stay blocked behind the blocked call. If they came first, in this order, the
    /// blocked call would return.
    HoldsBack(Vec<Request>),
    /// The call returns in some orders of the type's own threads.
    OwnThreads,
    /// The call would return if each cancelled call had all of its effect or none.
    Cancellation,
}

/// Looks at why the calls `blocked` stay blocked after `fit`. Returns what the pass should warn of,
/// unless one of the calls is certain to be wrong.
pub(super) fn examine(
    fit: &Linearization,
    blocked: &[Request],
    subject: &Subject,
    oracle: &mut Oracle,
) -> Result<Vec<Caveat>, Hang> {
    let order = &fit.order;
    let (waiting, held_back): (Vec<Request>, Vec<Request>) = blocked
        .iter()
        .partition(|&&call| oracle.replies(order, call, Some(Reply::Blocks)).has(Reply::Blocks));
    let mut caveats = Vec::new();
    for &call in &waiting {
        if let Some(helpers) = helpers(&mut order.clone(), call, &held_back, oracle) {
            return Err(Hang { blocked: call, cause: Cause::HoldsBack(helpers) });
        }
        let caveat = if order.iter().any(|(request, _)| request.cancellation.is_some()) {
            after_cancellations(order, call, subject, oracle)?
        } else {
            by_chance(order, call, subject, oracle)?
        };
        if let Some(caveat) = caveat {
            caveats.push(caveat);
        }
    }
    if fit.queue == Some(QueueKind::Undeclared) {
        let operations = held_back.iter().map(|call| subject.operation_of(call.call));
        caveats.extend(operations.map(Caveat::Queued));
    }
    Ok(caveats)
}

/// Looks for some of the `held_back` calls, in an order after which `blocked` would return.
fn helpers(
    order: &mut Order,
    blocked: Request,
    held_back: &[Request],
    oracle: &mut Oracle,
) -> Option<Vec<Request>> {
    for (index, &helper) in held_back.iter().enumerate() {
        let others = [&held_back[..index], &held_back[index + 1..]].concat();
        for value in oracle.replies(order, helper, None).values() {
            order.push((helper, value));
            let replies = oracle.replies(order, blocked, Some(Reply::Blocks));
            let returns = !replies.has(Reply::Blocks) && replies.values().next().is_some();
            let rest =
                if returns { Some(Vec::new()) } else { helpers(order, blocked, &others, oracle) };
            order.pop();
            if let Some(rest) = rest {
                return Some([vec![helper], rest].concat());
            }
        }
    }
    None
}

/// Looks whether `blocked` could also have returned, after the same calls with the same results.
fn by_chance(
    order: &[Returned],
    blocked: Request,
    subject: &Subject,
    oracle: &mut Oracle,
) -> Result<Option<Caveat>, Hang> {
    // A call that has been cancelled itself may have been about to return.
    if blocked.cancellation.is_some() || oracle.replies(order, blocked, None).values().count() == 0
    {
        return Ok(None);
    }
    // A `choose` or a `select!` may be meant to decide it, and the results need not show which way.
    let replies = oracle.replies_without_choice(order, blocked);
    let may_return = replies.iter().any(|reply| matches!(reply, Reply::Returns(_)));
    if may_return && replies.contains(&Reply::Blocks) {
        return Err(Hang { blocked, cause: Cause::OwnThreads });
    }
    Ok(Some(Caveat::BlocksByChance(subject.operation_of(blocked.call))))
}

/// Looks whether `blocked` only blocks because a call of `order` was cancelled halfway.
///
/// A cancelled call should have all of its effect or none. So `blocked` must also block for some
/// choice in which each cancelled call is either left out or allowed to finish.
fn after_cancellations(
    order: &[Returned],
    blocked: Request,
    subject: &Subject,
    oracle: &mut Oracle,
) -> Result<Option<Caveat>, Hang> {
    let cancelled_by = |cause| -> Vec<usize> {
        (0..order.len()).filter(|&at| order[at].0.cancellation == Some(cause)).collect()
    };
    let cancelled = cancelled_by(Cancellation::Anywhere);
    let timed_out = cancelled_by(Cancellation::Timeout);
    if cancelled.len() > MOST_CANCELLED {
        return Ok(None);
    }
    let mut calls: Vec<Request> = order.iter().map(|&(request, _)| request).collect();
    let mut optional = Vec::new();
    for &position in &cancelled {
        let (request, value) = order[position];
        calls[position].cancellation = None;
        let got_nothing = oracle.values.lock().is_nothing(value);
        if got_nothing {
            // The order has no release for this lease. Held for good, it would excuse any wait.
            calls[position].call = subject.whole(request.call);
        }
        // A lease that was granted has had its effect, and a release must have all of its own.
        if got_nothing || subject.kind(request.call) == CallKind::Plain {
            optional.push(position);
        }
    }
    calls.push(blocked);
    let explanations: Vec<Vec<Request>> =
        omissions(&calls, &optional).filter(|calls| oracle.may_block(calls.clone())).collect();
    if explanations.is_empty() {
        return Err(Hang { blocked, cause: Cause::Cancellation });
    }
    // A call that times out cannot be allowed to finish, and may be meant to have an effect.
    let Some(&first) = timed_out.first() else { return Ok(None) };
    for mut calls in explanations {
        calls.retain(|call| *call == blocked || call.cancellation != Some(Cancellation::Timeout));
        if oracle.may_block(calls) {
            return Ok(None);
        }
    }
    Ok(Some(Caveat::BlocksAfterTimeout {
        timed_out: subject.operation_of(order[first].0.call),
        blocked: subject.operation_of(blocked.call),
    }))
}
