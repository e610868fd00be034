//! Warns of a stand-in that keeps its state from one schedule to the next.
//!
//! Only the first schedule then starts from the state that the test was written for, so a race that
//! shows in no other state is missed.

use crate::sched::{AtomicValues, CallSite, Effect, Shadow, ShadowKey, Warning};
use std::collections::HashMap;
use std::sync::Arc;

const REMEDY: &str = "create it inside the scenario, not in a `static` or a capture";

/// The warning about a mutex that an earlier schedule has used.
///
/// The explorer cannot look into a mutex, whose value the scenario may well reset. So the search
/// can still be exhaustive.
pub(super) fn mutex_warning(site: CallSite) -> Warning {
    let text = format!(
        "the `Mutex` used at {site} is kept from one schedule to the next, so unless the scenario \
         resets its value, only the first schedule starts afresh: {REMEDY}"
    );
    Warning { text, effect: Effect::None }
}

/// An atomic is known only by its address, and one that is gone leaves that to another. So
/// it counts as kept once this many schedules have each found there what the one before had left.
const SCHEDULES_TO_BE_SURE: u32 = 8;

/// What one search has seen of the atomic at each address.
#[derive(Default)]
pub(crate) struct KeptAtomics(HashMap<usize, AddressHistory>);

/// What the schedules so far have found at one address.
enum AddressHistory {
    /// Each schedule has found the value that the one before had left.
    Unbroken(Chain),
    /// Some schedule has not, so these were different atomics.
    Broken,
}

/// The values that have been handed from one schedule to the next.
struct Chain {
    first_use: CallSite,
    initial: u64,
    latest: u64,
    schedules: u32,
    /// Whether a schedule began by reading a value other than the initial one.
    has_read_leftover: bool,
}

impl KeptAtomics {
    /// Whether the scenario uses atomics, whose addresses may differ from run to run.
    pub(crate) fn has_seen_any(&self) -> bool {
        !self.0.is_empty()
    }

    /// Learns from the shadows that a schedule has left after its teardown, and returns any
    /// warnings.
    pub(crate) fn review(
        &mut self,
        shadows: impl IntoIterator<Item = (ShadowKey, Arc<Shadow>)>,
    ) -> Vec<Warning> {
        let mut warnings = Vec::new();
        for (key, shadow) in shadows {
            if let (ShadowKey::Address(address), Some(site), Some(values)) =
                (key, shadow.first_use.get(), *shadow.values.lock())
            {
                warnings.extend(self.add(address, site, values));
            }
        }
        warnings
    }

    fn add(&mut self, address: usize, site: CallSite, values: AtomicValues) -> Option<Warning> {
        let history = self.0.entry(address).or_insert(AddressHistory::Unbroken(Chain {
            first_use: site,
            initial: values.first,
            latest: values.first,
            schedules: 0,
            has_read_leftover: false,
        }));
        let AddressHistory::Unbroken(chain) = history else { return None };
        if values.first != chain.latest {
            *history = AddressHistory::Broken;
            return None;
        }
        chain.latest = values.latest;
        chain.schedules += 1;
        chain.has_read_leftover |= values.is_first_read && values.first != chain.initial;
        if !chain.has_read_leftover || chain.schedules < SCHEDULES_TO_BE_SURE {
            return None;
        }
        let text = format!(
            "the atomic used at {} is kept from one schedule to the next, so only the first \
             schedule saw its initial value: {REMEDY}",
            chain.first_use
        );
        Some(Warning { text, effect: Effect::Sampled })
    }
}
