//! Looks for a lease whose release does not give back what it took.
//!
//! Without `refines`, such a type agrees with itself in every scenario: its calls block in the same
//! way when they are made one at a time. It is only a warning, since a lease may be meant to use
//! something up, as a job that is received and then acknowledged is.

use super::generate::CALLS_OF_AN_OPERATION;
use crate::component::oracle::Oracle;
use crate::component::subject::{CallId, Subject};

/// A warning for each listed lease that a new instance grants, but not again and again.
pub(super) fn warnings(subject: &Subject, oracle: &mut Oracle) -> Vec<String> {
    let mut warnings = Vec::new();
    for operation in 0..subject.operations.len() {
        let mut leases = subject.calls_of(operation).filter(|&call| subject.is_lease(call));
        let leak = leases.find_map(|lease| Some((lease, grants_until_exhausted(lease, oracle)?)));
        if let Some((lease, grants)) = leak {
            let times = if grants == 1 { "once".to_owned() } else { format!("{grants} times") };
            warnings.push(format!(
                "{} is no longer granted when it has been taken and released {times}, although no \
                 lease is held: look for a release that gives nothing back, or say with `refines` \
                 that this is right",
                subject.label(lease)
            ));
        }
    }
    warnings
}

/// How often `lease` is granted if each is released at once, unless that is never or without end.
fn grants_until_exhausted(lease: CallId, oracle: &mut Oracle) -> Option<usize> {
    let mut counts = 0..CALLS_OF_AN_OPERATION;
    let grants = counts.find(|&earlier| oracle.denies_lease_after(earlier, lease))?;
    (grants > 0).then_some(grants)
}
