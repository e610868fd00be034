//! What the environment has seen of one schedule.

use super::offers::Offer;
use crate::component::any_state::resource::ResourceIndex;
use crate::component::any_state::sets::StateId;
use crate::component::any_state::tables::{Level, Tables};
use crate::sched::{CallSite, ObjectId, ThreadId};
use std::sync::Arc;

#[derive(Default)]
pub(in crate::component::any_state) struct Observations {
    pub stage: Stage,
    pub half: Half,
    /// In the order of their calls.
    pub contracts: Vec<SeenContract>,
    /// The call's steps on named resources that no tabulated `guar` has covered.
    pub steps: Vec<SeenStep>,
    /// Those of them that an onlooker's `rely` forbids, and whether there were any that it could
    /// not see.
    pub forbidden: Vec<ForbiddenStep>,
    pub has_unwitnessed_steps: bool,
    /// What the environment could have done after the last of its moves.
    pub offers: Vec<Offer>,
    /// Whether there were more such chances, in later rounds of a loop.
    pub has_skipped_chances: bool,
    /// Whether the call was stopped because it seemed to loop for ever.
    pub was_stopped: bool,
    /// The resource of each step that the environment has made since the start.
    pub overwritten: Vec<ResourceIndex>,
    /// What it has last done to this half of the call.
    pub latest_interference: Option<Interference>,
    /// The first state that the call has made and that is not given, as it looks.
    pub departure: Option<(ResourceIndex, String)>,
    /// The types of the resources that the call has entered and that are not named.
    pub unnamed: Vec<&'static str>,
    /// The explorer's numbers for the named resources, and for the threads that the environment
    /// knows.
    pub objects: Vec<ObjectId>,
    pub threads: Vec<ThreadId>,
}

/// How far the schedule has got.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(in crate::component::any_state) enum Stage {
    #[default]
    Constructing,
    /// The resources are being put into the states that the call starts from.
    Starting,
    Calling,
    /// The environment is in a step, which every `rely` that is in force allows.
    Interfering,
    /// It is in a step that the operation's own `rely` allows, but not that of a nested function.
    BreakingNestedRely,
    Returned,
}

/// A lease is two calls. Any other operation only has the first.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::component::any_state) enum Half {
    #[default]
    First,
    Release,
}

/// All that a call had seen when it called a contract. Unless it has made a choice, that determines
/// the arguments, and so what the clauses say.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::component::any_state) struct History {
    /// How many contracts it had called.
    pub contracts: usize,
    pub sightings: Vec<Sighting>,
    /// The same place may be a choice in one schedule and not in another, as reading the clock is.
    pub has_chosen: bool,
    /// Who calls which contract. If the call has several threads, their order decides that.
    pub thread: ThreadId,
    pub function: &'static str,
    /// `None` stands for a target that is not named.
    pub targets: Vec<Option<ResourceIndex>>,
}

/// A block has met something that the environment did.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::component::any_state) struct Sighting {
    /// How many blocks came before it.
    pub(super) block: usize,
    pub(super) resource: ResourceIndex,
    /// `None` if it found the resource taken.
    pub(super) state: Option<StateId>,
}

pub(in crate::component::any_state) struct SeenContract {
    pub history: History,
    pub function: Function,
    pub tables: Arc<Tables>,
}

/// One call of a function with contracts.
#[derive(Clone, Copy)]
pub(in crate::component::any_state) struct Function {
    /// Tells it from the schedule's other calls.
    pub number: usize,
    pub name: &'static str,
    pub level: Level,
    /// Whether the contract is that of a trait method's impl, and so counts as the method's own.
    pub is_of_impl: bool,
    /// See [`Blame`](crate::sched::Blame).
    pub is_direct: bool,
    pub half: Half,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::component::any_state) struct SeenStep {
    /// Whether the environment had interfered with the call. Steps that need no interference sort
    /// first.
    pub is_disturbed: bool,
    pub half: Half,
    pub resource: ResourceIndex,
    /// The given states before and after it, if both were recognised.
    pub ends: Option<(StateId, StateId)>,
    pub site: CallSite,
}

#[derive(Clone, Copy)]
pub(in crate::component::any_state) struct Interference {
    pub resource: ResourceIndex,
    /// The function whose `rely` allowed it, if one was in force.
    pub allowed_by: Option<&'static str>,
}

pub(in crate::component::any_state) struct ForbiddenStep {
    pub step: SeenStep,
    /// A line for each value that the `rely` has read.
    pub values: Vec<String>,
}
