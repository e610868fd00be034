//! Brings what the environment has seen back from the process of an instrumented schedule.

use super::observations::{
    ForbiddenStep, Function, Half, History, Interference, Observations, SeenContract, SeenStep,
    Sighting, Stage,
};
use super::offers::{Offer, OfferKind};
use super::routes::{Node, Routes};
use crate::component::any_state::case::Chance;
use crate::component::any_state::sets::StateSet;
use crate::component::any_state::tables::{Table, Tables};
use crate::explore::engine::instrumented::wire::{Bytes, Reader, Wire, fields, plain};
use std::sync::Arc;

plain!(Chance, Function, Half, Interference, Node, OfferKind, SeenStep, Sighting, Stage);

fields!(ForbiddenStep { step, values });
fields!(History { contracts, sightings, has_chosen, thread, function, targets });
fields!(Offer { chance, kind, routes, ends });
fields!(SeenContract { history, function, tables });
fields!(Table { clause, relation });
fields!(Tables { resources, relies, guars, lacks_a_guar });
fields!(Observations {
    stage,
    half,
    contracts,
    steps,
    forbidden,
    has_unwitnessed_steps,
    offers,
    has_skipped_chances,
    was_stopped,
    overwritten,
    latest_interference,
    departure,
    unnamed,
    objects,
    threads
});

impl Wire for StateSet {
    fn write(&self, bytes: &mut Bytes) {
        self.0.write(bytes);
    }

    fn read(reader: &mut Reader<'_>) -> Self {
        Self(reader.read())
    }
}

impl Wire for Routes {
    fn write(&self, bytes: &mut Bytes) {
        self.0.write(bytes);
    }

    fn read(reader: &mut Reader<'_>) -> Self {
        Self(reader.read())
    }
}

impl Wire for Arc<Tables> {
    fn write(&self, bytes: &mut Bytes) {
        Tables::write(self, bytes);
    }

    fn read(reader: &mut Reader<'_>) -> Self {
        Arc::new(reader.read())
    }
}
