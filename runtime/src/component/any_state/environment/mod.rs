//! The environment of one call in one schedule: it makes the moves of its case, and notes which
//! others it could have made.
//!
//! It has no thread. Its steps are made by the call's own thread, as if that were in no operation,
//! just before the call would look at a resource. They are real steps, which every contract judges.
//!
//! A wait sees nothing but its guard. So whatever the environment could do while the call waits, it
//! does just before that wait: if the guard is then false, the call stays blocked. Only a task that
//! goes on past a pending wait, as `join!` does, can tell the difference, and it gets another
//! chance.
//!
//! | child | job |
//! |---|---|
//! | `routes` | where a series of allowed steps can lead |
//! | `offers` | the moves that are worth trying at one chance |
//! | `observations` | what has been seen of the schedule |
//! | `moves` | makes a planned move, or notes what is on offer |
//! | `events` | follows the call, and gives the environment its chances |
//! | `transfer` | brings that back from the process of an instrumented schedule |

mod events;
mod moves;
mod observations;
mod offers;
mod routes;
#[cfg(relyguar_instrumented)]
mod transfer;

pub(super) use observations::{
    ForbiddenStep, Half, History, Interference, Observations, SeenContract, SeenStep, Stage,
};
pub(super) use offers::{Offer, OfferKind};

use super::case::Case;
use super::resource::{Bound, ResourceIndex};
use super::sets::StateId;
use super::states::GivenStates;
use super::tables::{Level, Tables};
use crate::check::Record;
use crate::check::contract::Contract;
use crate::check::hypothetical::Onlooker;
use crate::check::report::Origin;
use crate::check::resource::context::{self, Context};
use crate::check::resource::environment;
use crate::sched::{self, CallSite, ThreadId};
use moves::Occasion;
use observations::Function;
use offers::InForce;
use parking_lot::Mutex;
use std::panic::Location;
use std::sync::Arc;

/// Finds the tables of a contract that an earlier schedule has called after the same history.
pub(super) type Recall<'a> = dyn Fn(&History) -> Option<Arc<Tables>> + Sync + 'a;

pub(super) struct Setting<'a> {
    pub(super) case: &'a Case,
    pub(super) given: &'a [GivenStates],
    pub(super) bound: &'a [Box<dyn Bound + 'a>],
    pub(super) recall: &'a Recall<'a>,
    /// A call that enters this many blocks after the last move is taken to loop for ever.
    pub(super) most_blocks: usize,
    pub(super) observations: &'a Mutex<Observations>,
    pub(super) interlude: Option<Interlude<'a>>,
    /// A `rely` of another call, which is shown each step that no `guar` covers.
    pub(super) onlooker: Option<&'a Onlooker<'a>>,
}

/// Something to do just after one contract has been called, while its clauses exist.
#[derive(Clone, Copy)]
pub(super) struct Interlude<'a> {
    /// How many contracts the call has called before that one, and what its clauses say.
    pub(super) contract: usize,
    pub(super) tables: &'a Tables,
    pub(super) run: &'a (dyn Fn(&Contract) + Sync),
}

pub(super) struct Simulation<'a> {
    setting: Setting<'a>,
    records: Vec<Arc<Record>>,
    /// Like the observations, it is never locked across a point or the user's code.
    progress: Mutex<Progress>,
}

#[derive(Default)]
struct Progress {
    resources: Vec<Tracked>,
    in_force: Vec<(InForce, Function)>,
    /// The contracts with an `ensures` on a tuple, each with its targets.
    joint_postconditions: Vec<(Arc<Contract>, Vec<Arc<Record>>)>,
    history: History,
    /// Every chance so far, by thread.
    chances: Vec<usize>,
    /// The place of each chance at which something was offered.
    offered_at: Vec<CallSite>,
    /// What could have been done before functions returned, which matters if one needs that state.
    offers_at_return: Vec<Offer>,
    moves_made: usize,
    /// Whether the environment has interfered since this half of the call began.
    is_disturbed: bool,
    blocks: usize,
    blocks_at_last_move: usize,
    blocks_at_last_call: usize,
    /// The resources of the blocks that this poll of a task has entered without making a step.
    pending: Vec<ResourceIndex>,
    /// Those of them after which it has entered another block.
    overtaken: Vec<ResourceIndex>,
}

/// What is known of one named resource.
struct Tracked {
    /// The given state that it is known to be in.
    identity: Option<StateId>,
    /// The state that the environment has put it in, until a block meets that.
    unseen: Option<StateId>,
    /// Whether every state that the environment could reach now is tried without another move: it
    /// has had its choice, the call has not looked since, and no `rely` has ended.
    is_settled: bool,
    /// How many writes it would have had, if no thread of the component's own had made any.
    writes: u64,
}

impl<'a> Simulation<'a> {
    /// Puts the resources into the states that the call starts from.
    pub(super) fn start(setting: Setting<'a>) -> Self {
        let _runtime = sched::runtime_code();
        let Setting { case, given, bound, observations, .. } = setting;
        let records = bound.iter().map(|bound| bound.target().record().cloned());
        let records: Option<Vec<Arc<Record>>> = records.collect();
        let records = records.expect("a scenario's resources are checked");
        for (index, record) in records.iter().enumerate() {
            if records[..index].iter().any(|earlier| Arc::ptr_eq(earlier, record)) {
                let name = record.name();
                sched::notify(sched::Event::Rejected(&format!(
                    "`any_state` names the same `{name}` twice\n  \
                     help: build all of its states in one closure, with `choose`"
                )));
            }
        }
        observations.lock().objects = records.iter().map(|record| record.object_id()).collect();
        observations.lock().stage = Stage::Starting;
        let mut resources = Vec::new();
        for (resource, &state) in case.start.iter().enumerate() {
            bound[resource].overwrite(&given[resource].choices[state]);
            resources.push(Tracked {
                identity: Some(state),
                unseen: Some(state),
                is_settled: true,
                writes: records[resource].writes().unwrap_or_default(),
            });
        }
        observations.lock().stage = Stage::Calling;
        Self {
            setting,
            records,
            progress: Mutex::new(Progress { resources, ..Progress::default() }),
        }
    }

    /// The call has returned. Its closure may have caught the panic of a violation, though.
    pub(super) fn end(&self) {
        if sched::current().is_some_and(|scheduler| !scheduler.is_over()) {
            self.setting.observations.lock().stage = Stage::Returned;
        }
    }

    /// A lease is held. Its release is a call of its own, which starts from any state.
    pub(super) fn between_halves(&self) {
        environment::ask(|_| {
            for resource in 0..self.records.len() {
                self.progress.lock().resources[resource].is_settled = false;
                self.take_chance(resource, Occasion::NextCall, Location::caller());
            }
            self.progress.lock().is_disturbed = false;
            let mut observations = self.setting.observations.lock();
            observations.half = Half::Release;
            observations.latest_interference = None;
        });
    }

    fn position(&self, record: &Arc<Record>) -> Option<ResourceIndex> {
        self.records.iter().position(|named| Arc::ptr_eq(named, record))
    }

    fn named(&self, records: &[Arc<Record>]) -> Vec<ResourceIndex> {
        records.iter().filter_map(|record| self.position(record)).collect()
    }

    /// Takes note of what the environment is not told: other threads' writes, and the ends of
    /// contracts.
    fn catch_up(&self, resource: ResourceIndex) {
        let known = self.progress.lock().resources[resource].writes;
        if let Some(writes) = self.records[resource].writes().filter(|writes| *writes != known) {
            let mut identity = None;
            self.setting.bound[resource].with_current_state(&mut |current| {
                let given = &self.setting.given[resource];
                identity = given.identify(current.single()[0]).known();
            });
            let tracked = &mut self.progress.lock().resources[resource];
            *tracked = Tracked { identity, writes, is_settled: false, ..*tracked };
        }

        let Progress { in_force, resources, .. } = &mut *self.progress.lock();
        for (ended, _) in in_force.extract_if(.., |(in_force, _)| in_force.contract.has_ended()) {
            if ended.level == Level::Outermost && !ended.tables.relies.is_empty() {
                resources[ended.tables.resources[0]].is_settled = false;
            }
        }
    }
}

fn current_thread() -> ThreadId {
    sched::current().expect("a scenario's thread").thread()
}

/// Runs `step` as if the calling thread were in no operation and no block.
fn as_another_thread(step: impl FnOnce()) {
    struct Restore(Context);

    impl Drop for Restore {
        fn drop(&mut self) {
            context::replace(std::mem::replace(&mut self.0, Context::new()));
        }
    }

    let _restore = Restore(context::replace(Context::new()));
    Origin::as_environment(step);
}
