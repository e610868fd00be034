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
//! | `transfer` | brings that back from the process of an instrumented schedule |

mod observations;
mod offers;
mod routes;
#[cfg(relyguar_instrumented)]
mod transfer;

pub(super) use observations::{
    ForbiddenStep, Half, History, Interference, Observations, SeenContract, SeenStep, Stage,
};
pub(super) use offers::{Offer, OfferKind};

use super::case::{Case, Chance};
use super::resource::{Bound, ResourceIndex};
use super::sets::StateId;
use super::states::{GivenStates, Identity};
use super::tables::{Level, Tables, allowed_by_all};
use crate::check::Record;
use crate::check::contract::{Contract, Declared, States};
use crate::check::hypothetical::{Look, Onlooker, StepClause};
use crate::check::report::Origin;
use crate::check::resource::context::{self, Context};
use crate::check::resource::environment::{self, Environment};
use crate::sched::{self, Action, CallSite, Point, Rules, ThreadId};
use observations::{Function, Sighting};
use offers::{InForce, Interest, Situation};
use parking_lot::Mutex;
use std::panic::Location;
use std::sync::Arc;

/// Moves are offered in this many rounds of a loop.
const OFFERS_PER_SITE: usize = 4;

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

/// Why the environment has a chance.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Occasion {
    /// The call is about to look at the resource.
    Look,
    /// It is about to enter a block on another.
    Elsewhere,
    Return,
    /// A lease is about to be released.
    NextCall,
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

    /// The contracts that are in force on this resource alone.
    fn in_force_on(&self, resource: ResourceIndex) -> Vec<InForce> {
        let progress = self.progress.lock();
        let contracts = progress.in_force.iter().map(|(in_force, _)| in_force);
        contracts.filter(|in_force| in_force.is_only_about(resource)).cloned().collect()
    }

    /// Numbers a chance. Returns it with the route of the case's move there, if it has one.
    fn next_chance(&self, resource: ResourceIndex) -> (Chance, Option<&'a [StateId]>) {
        let thread = current_thread();
        let mut progress = self.progress.lock();
        let threads = progress.chances.len().max(thread.index() + 1);
        progress.chances.resize(threads, 0);
        let chance = Chance { thread, number: progress.chances[thread.index()], resource };
        progress.chances[thread.index()] += 1;
        let planned = self.setting.case.moves.iter().find(|planned| planned.chance == chance);
        if planned.is_some() {
            progress.moves_made += 1;
            progress.blocks_at_last_move = progress.blocks;
        }
        (chance, planned.map(|planned| &planned.route[..]))
    }

    fn take_chance(&self, resource: ResourceIndex, occasion: Occasion, site: CallSite) {
        let (record, target) = (&self.records[resource], self.setting.bound[resource].target());
        if context::holds_any(std::slice::from_ref(record)) {
            return;
        }
        let is_in_scope = context::with(|context| context.scope.is_some());
        let is_look = matches!(occasion, Occasion::Look | Occasion::NextCall);
        if is_look && (is_in_scope || !target.is_free()) {
            // Another of the call's threads may make its step first, and the routes start from
            // there.
            let (objects, free) = (&[record.object_id()], &|| target.is_free());
            sched::stop_or_unwind(&Point { objects, free, ..Point::new(Action::Sync, site) });
        }

        self.catch_up(resource);
        let contracts = self.in_force_on(resource);
        let is_settled = self.progress.lock().resources[resource].is_settled && !is_in_scope;
        let interest = match occasion {
            Occasion::Return => Interest::SafetyClauses,
            _ if is_settled => Interest::ClausesOfUnseenState,
            Occasion::Look | Occasion::NextCall => Interest::EveryState,
            Occasion::Elsewhere => Interest::Clauses,
        };
        let kind = match occasion {
            Occasion::NextCall => OfferKind::NextCall,
            _ => OfferKind::Interference,
        };
        match self.next_chance(resource) {
            (_, Some(route)) => self.follow(route, resource, &contracts),
            (chance, None) if offers::may_have_offers(&contracts, interest) => {
                self.offer(site, || self.offers(chance, kind, interest, &contracts));
            }
            (_, None) => {}
        }
        self.progress.lock().resources[resource].is_settled |= is_look;
    }

    /// Notes what could be done at a chance. Earlier chances belong to the cases with fewer moves.
    fn offer(&self, site: CallSite, offers: impl FnOnce() -> Vec<Offer>) {
        let progress = self.progress.lock();
        if progress.moves_made < self.setting.case.moves.len() {
            return;
        }
        let rounds = progress.offered_at.iter().filter(|known| **known == site).count();
        drop(progress);
        if rounds >= OFFERS_PER_SITE * self.records.len() {
            self.setting.observations.lock().has_skipped_chances = true;
            return;
        }
        let offers = offers();
        if !offers.is_empty() {
            self.progress.lock().offered_at.push(site);
            self.setting.observations.lock().offers.extend(offers);
        }
    }

    fn offers(
        &self,
        chance: Chance,
        kind: OfferKind,
        interest: Interest,
        contracts: &[InForce],
    ) -> Vec<Offer> {
        let (bound, given) =
            (&self.setting.bound[chance.resource], &self.setting.given[chance.resource]);
        let same = self.progress.lock().resources[chance.resource].identity;
        let samples = bound.samples(&given.choices);
        let mut offers = Vec::new();
        bound.with_current_state(&mut |current| {
            let situation = Situation { contracts, current, given: &samples.hypotheses(), same };
            offers = situation.offers(chance, kind, interest);
        });
        offers
    }

    /// Makes the steps of a route for as long as the operation's `rely` allows them. It may not, in
    /// a schedule that has made other choices than the one in which the route was found.
    fn follow(&self, route: &[StateId], resource: ResourceIndex, contracts: &[InForce]) {
        let (bound, given) = (&self.setting.bound[resource], &self.setting.given[resource]);
        let at = |level| contracts.iter().filter(move |in_force| in_force.level == level);
        let relying = at(Level::Outermost).find(|in_force| !in_force.tables.relies.is_empty());
        let allowed_by = relying.map(|in_force| in_force.contract.caller.operation);
        for &state in route {
            let next = bound.samples(&given.choices[state..=state]);
            let mut stage = None;
            bound.with_current_state(&mut |current| {
                let allows = |level| {
                    let contracts = at(level).map(|in_force| &*in_force.contract);
                    allowed_by_all(contracts, StepClause::Rely, current, &next.hypotheses())
                        .contains(0)
                };
                if allows(Level::Outermost) {
                    let is_kept = allows(Level::Nested);
                    stage =
                        Some(if is_kept { Stage::Interfering } else { Stage::BreakingNestedRely });
                }
            });
            let Some(stage) = stage else { break };
            self.note_interference(Interference { resource, allowed_by });
            self.setting.observations.lock().overwritten.push(resource);
            self.setting.observations.lock().stage = stage;
            as_another_thread(|| bound.overwrite(&given.choices[state]));
            self.setting.observations.lock().stage = Stage::Calling;
            let tracked = &mut self.progress.lock().resources[resource];
            tracked.identity = Some(state);
            tracked.unseen = Some(state);
            tracked.writes += 1;
        }
        // What the call does next gets a row of its own in the table.
        sched::stop_or_unwind(&Point::new(Action::Edge, Location::caller()));
    }

    fn note_interference(&self, interference: Interference) {
        self.progress.lock().is_disturbed = true;
        self.setting.observations.lock().latest_interference = Some(interference);
    }

    /// The call's code meets the resource's state.
    fn show(&self, resource: ResourceIndex) {
        let mut progress = self.progress.lock();
        progress.resources[resource].is_settled = false;
        if let state @ Some(_) = progress.resources[resource].unseen.take() {
            let block = progress.blocks;
            progress.history.sightings.push(Sighting { block, resource, state });
        }
    }

    /// A block that enters only part of a tuple is no step of an `ensures` on that tuple. That clause
    /// may then be judged on the states at the call, so a later move no longer equals another start.
    fn unsettle_split_tuples(&self, entered: &[Arc<Record>]) {
        let is_entered =
            |target: &Arc<Record>| entered.iter().any(|record| Arc::ptr_eq(record, target));
        let Progress { joint_postconditions, resources, .. } = &mut *self.progress.lock();
        for (contract, targets) in joint_postconditions {
            let is_split = targets.iter().any(is_entered) && !targets.iter().all(is_entered);
            if is_split && !contract.has_ended() {
                for resource in self.named(targets) {
                    resources[resource].is_settled = false;
                }
            }
        }
    }

    /// A loop that polls is a wait, and would only be given up after many thousands of steps. If it
    /// must end, it is left to the explorer, which judges that.
    fn stop_if_looping(&self, site: CallSite) {
        let progress = self.progress.lock();
        if progress.blocks - progress.blocks_at_last_move < self.setting.most_blocks {
            return;
        }
        let in_force = progress.in_force.iter().map(|(in_force, _)| &in_force.contract);
        let must_end = sched::has_rule(Rules::NON_BLOCKING)
            || in_force
                .filter(|contract| !contract.has_ended())
                .any(|contract| contract.must_terminate());
        drop(progress);
        if !must_end {
            self.setting.observations.lock().was_stopped = true;
            sched::stop_or_unwind(&Point { enabled: &|| false, ..Point::new(Action::Wake, site) });
        }
    }

    /// The call of a function that `contract` belongs to. `first` is that function's first
    /// contract.
    fn function_of(&self, contract: &Arc<Contract>, first: &Arc<Contract>) -> Function {
        let caller = context::with(|context| {
            context.contracts.iter().rfind(|other| !Arc::ptr_eq(other, contract)).cloned()
        });
        let progress = self.progress.lock();
        let function_of = |contract: &Arc<Contract>| {
            let mut in_force = progress.in_force.iter();
            in_force
                .find(|(known, _)| Arc::ptr_eq(&known.contract, contract))
                .map(|(_, function)| *function)
        };
        let name = contract.caller.operation;
        // The contracts of a trait's method and those of its impl are called one inside the other.
        let is_its_trait = |outer: &&Arc<Contract>| {
            (outer.caller.declared, contract.caller.declared)
                == (Declared::InTrait, Declared::InImpl)
                && outer.caller.operation == name
                && progress.blocks == progress.blocks_at_last_call
        };
        let outer = caller.as_ref().filter(is_its_trait).and_then(function_of);
        let of_impl = outer.map(|outer| Function { is_of_impl: true, ..outer });
        function_of(first).or(of_impl).unwrap_or(Function {
            number: progress.history.contracts,
            name,
            level: if caller.is_some() { Level::Nested } else { Level::Outermost },
            is_of_impl: false,
            is_direct: contract.caller.is_direct,
            half: self.setting.observations.lock().half,
        })
    }

    /// Whether a tabulated `guar` stands for the calling thread's steps on the resource.
    fn is_guaranteed(&self, resource: ResourceIndex) -> bool {
        let own = context::with(|context| context.contracts.clone());
        let progress = self.progress.lock();
        let is_own =
            |in_force: &&InForce| own.iter().any(|own| Arc::ptr_eq(own, &in_force.contract));
        let tables = || {
            let in_force = progress.in_force.iter().map(|(in_force, _)| in_force);
            in_force.filter(is_own).map(|in_force| &in_force.tables)
        };
        !tables().any(|tables| tables.lacks_a_guar)
            && tables()
                .any(|tables| !tables.guars.is_empty() && tables.resources.contains(&resource))
    }
}

impl Environment for Simulation<'_> {
    fn before_call(&self, targets: &[Arc<Record>], site: CallSite) {
        for resource in self.named(targets) {
            self.catch_up(resource);
            if !self.progress.lock().resources[resource].is_settled {
                self.take_chance(resource, Occasion::Look, site);
            }
        }
    }

    fn after_call(&self, contract: &Arc<Contract>, targets: &[Arc<Record>], first: &Arc<Contract>) {
        let Setting { bound, given, recall, observations, .. } = self.setting;
        let function = self.function_of(contract, first);
        let history = History {
            has_chosen: sched::current().is_some_and(sched::Scheduler::has_chosen),
            thread: current_thread(),
            function: function.name,
            targets: targets.iter().map(|record| self.position(record)).collect(),
            ..self.progress.lock().history.clone()
        };
        let tables = recall(&history).unwrap_or_else(|| {
            // Only a `guar` that spans the whole function says what all of its steps are.
            let kinds: &[StepClause] = if function.level == Level::Outermost && !function.is_of_impl
            {
                &[StepClause::Rely, StepClause::Guar]
            } else {
                &[StepClause::Rely]
            };
            Arc::new(Tables::new(contract, kinds, &history.targets, bound, given))
        });
        let is_due =
            |due: &Interlude<'_>| due.contract == history.contracts && *due.tables == *tables;
        if let Some(interlude) = self.setting.interlude.filter(is_due) {
            as_another_thread(|| (interlude.run)(contract));
        }
        for table in &tables.relies {
            sched::notify(sched::Event::Tested(table.clause));
        }
        if !tables.resources.is_empty() {
            contract.for_each_forecast(|forecast| {
                sched::notify(sched::Event::Tested(forecast.source()))
            });
        }
        let in_force = InForce {
            contract: Arc::clone(contract),
            level: function.level,
            tables: Arc::clone(&tables),
        };
        let mut progress = self.progress.lock();
        progress.in_force.push((in_force, function));
        progress.history.contracts += 1;
        progress.blocks_at_last_call = progress.blocks;
        if targets.len() > 1 && contract.has_postcondition() {
            progress.joint_postconditions.push((Arc::clone(contract), targets.to_vec()));
        }
        observations.lock().contracts.push(SeenContract { history, function, tables });
    }

    fn before_block(&self, records: &[Arc<Record>], site: CallSite) {
        self.stop_if_looping(site);
        self.unsettle_split_tuples(records);
        let entered = self.named(records);
        for resource in 0..self.records.len() {
            let occasion =
                if entered.contains(&resource) { Occasion::Look } else { Occasion::Elsewhere };
            self.take_chance(resource, occasion, site);
        }
        entered.iter().for_each(|&resource| self.show(resource));

        let mut progress = self.progress.lock();
        progress.blocks += 1;
        let pending = std::mem::replace(&mut progress.pending, entered);
        progress.overtaken.extend(pending);
        let mut observations = self.setting.observations.lock();
        for record in records.iter().filter(|record| self.position(record).is_none()) {
            if !observations.unnamed.contains(&record.name()) {
                observations.unnamed.push(record.name());
            }
        }
        if !observations.threads.contains(&current_thread()) {
            observations.threads.push(current_thread());
        }
    }

    fn holds_any(&self, records: &[Arc<Record>], site: CallSite) -> bool {
        let Some(&resource) = self.named(records).first() else { return false };
        let (chance, planned) = self.next_chance(resource);
        if planned.is_none() {
            let (kind, routes) = (OfferKind::Interference, Default::default());
            self.offer(site, || vec![Offer { chance, kind, routes, ends: vec![None] }]);
            return false;
        }
        self.note_interference(Interference { resource, allowed_by: None });
        let mut progress = self.progress.lock();
        let block = progress.blocks;
        progress.history.sightings.push(Sighting { block, resource, state: None });
        true
    }

    fn before_step(&self, records: &[Arc<Record>], states: States<'_>) {
        if let Some(onlooker) = self.setting.onlooker {
            records
                .iter()
                .zip(states)
                .for_each(|(record, state)| onlooker.before_step(record, *state));
        }
    }

    fn after_step(
        &self,
        records: &[Arc<Record>],
        states: States<'_>,
        writes: bool,
        site: CallSite,
    ) {
        self.progress.lock().pending.clear();
        for (record, state) in records.iter().zip(states) {
            let Some(resource) = self.position(record) else { continue };
            if std::thread::panicking() {
                // The block was not announced by `before_block`.
                self.show(resource);
            }
            let identity = writes.then(|| self.setting.given[resource].identify(*state));
            let look =
                self.setting.onlooker.and_then(|onlooker| onlooker.after_step(record, *state));
            let is_guaranteed = self.is_guaranteed(resource);

            let mut progress = self.progress.lock();
            let mut observations = self.setting.observations.lock();
            let tracked = &mut progress.resources[resource];
            let from = tracked.identity;
            if let Some(identity) = identity {
                tracked.identity = identity.known();
                tracked.writes += 1;
                if let Identity::Other(text) = identity {
                    observations.departure.get_or_insert((resource, text));
                }
            }
            if is_guaranteed {
                continue;
            }
            let ends = from.zip(tracked.identity);
            let (is_disturbed, half) = (progress.is_disturbed, observations.half);
            let step = SeenStep { is_disturbed, half, resource, ends, site };
            observations.steps.push(step);
            match look {
                None | Some(Look::Allowed) => {}
                Some(Look::Forbidden(values)) => {
                    observations.forbidden.push(ForbiddenStep { step, values })
                }
                Some(Look::Unseen) => observations.has_unwitnessed_steps = true,
            }
        }
    }

    fn before_return(&self, contract: &Contract, targets: &[Arc<Record>], site: CallSite) {
        for resource in self.named(targets) {
            self.take_chance(resource, Occasion::Return, site);
            if contract.may_need_state_at_return() {
                // That is only known once the `rely` has ended, so these offers are held back until
                // then.
                let earlier = self.setting.observations.lock().offers.len();
                let was_settled = self.progress.lock().resources[resource].is_settled;
                self.take_chance(resource, Occasion::Look, site);
                let offers = self.setting.observations.lock().offers.split_off(earlier);
                let mut progress = self.progress.lock();
                progress.offers_at_return.extend(offers);
                progress.resources[resource].is_settled &= was_settled;
            }
        }
    }

    fn needs_state_at_return(&self) {
        let offers = std::mem::take(&mut self.progress.lock().offers_at_return);
        self.setting.observations.lock().offers.extend(offers);
    }

    fn before_suspension(&self, site: CallSite) {
        let mut progress = self.progress.lock();
        let mut awaited = std::mem::take(&mut progress.overtaken);
        let last = std::mem::take(&mut progress.pending);
        drop(progress);
        if !awaited.is_empty() {
            awaited.extend(last);
        }
        awaited.sort_unstable();
        awaited.dedup();
        for resource in awaited {
            self.take_chance(resource, Occasion::Look, site);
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
