//! What the environment does as the call begins a contract, enters a block, makes a step or returns.

use super::moves::Occasion;
use super::observations::{
    ForbiddenStep, Function, History, Interference, SeenContract, SeenStep, Sighting,
};
use super::offers::{InForce, Offer, OfferKind};
use super::{Interlude, Progress, Setting, Simulation, as_another_thread, current_thread};
use crate::check::Record;
use crate::check::contract::{Contract, Declared, States};
use crate::check::hypothetical::{Look, StepClause};
use crate::check::resource::context;
use crate::check::resource::environment::Environment;
use crate::component::any_state::resource::ResourceIndex;
use crate::component::any_state::states::Identity;
use crate::component::any_state::tables::{Level, Tables};
use crate::sched::{self, Action, CallSite, Point, Rules};
use std::sync::Arc;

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

impl Simulation<'_> {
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
