//! Eight operations that are each checked alone, over a number of states.

use relyguar::{Component, choose, prelude::*};

#[resource(invariant = |t| t.level <= t.top)]
pub struct Tank {
    level: u32,
    top: u32,
}

impl Tank {
    #[guar(|t| t.level >= old(t.level))]
    #[ensures(|t| t.level == t.top.min(old(t.level) + 1))]
    fn add(&self) {
        with!(self, |t| t.level = t.top.min(t.level + 1))
    }

    /// With no `guar`, its steps are judged.
    fn fill(&self) {
        with!(self, |t| t.level = t.top)
    }

    #[guar(|t| t.level >= old(t.level))]
    #[terminates_if(eventually(always(|t| t.level < t.top)))]
    fn add_when_there_is_room(&self) {
        with_await!(self, |t| t.level += 1)
    }

    #[rely(|t| t.level >= old(t.level))]
    #[terminates_if(eventually(|t| t.level > t.top / 2))]
    fn wait_until_half_full(&self) {
        with_await!(self, |ref _t| {})
    }

    #[requires(|t| t.level > 0)]
    #[rely(|t| t.level >= old(t.level))]
    fn share(&self) -> u32 {
        with!(self, |ref t| t.top / t.level)
    }

    #[rely(|t| t.level >= old(t.level))]
    fn growth(&self) -> u32 {
        let first = with!(self, |ref t| t.level);
        with!(self, |ref t| t.level) - first
    }

    /// With no `rely`, any state can follow any other between its blocks.
    #[guar(|t| t.level >= old(t.level))]
    fn double(&self) {
        let seen = with!(self, |ref t| t.level);
        with!(self, |t| t.level = t.level.max(t.top.min(2 * seen)))
    }

    /// Three blocks with no `rely` have more interferences than are tried.
    fn peak(&self) -> u32 {
        [(); 3].map(|()| with!(self, |ref t| t.level)).into_iter().fold(0, u32::max)
    }
}

/// It has one scenario, so that nearly all of its time goes on the two checks.
pub fn eight_operations(states: u32) -> Component<Tank> {
    let top = states - 1;
    Component::new(move || Tank::from_state(TankState { level: 1, top }))
        .op("add", Tank::add)
        .op("fill", Tank::fill)
        .op("add when there is room", Tank::add_when_there_is_room)
        .op("wait until half full", Tank::wait_until_half_full)
        .op("share", Tank::share)
        .op("growth", Tank::growth)
        .op("double", Tank::double)
        .op("peak", Tank::peak)
        .any_state(|tank| tank, move || TankState { level: choose(0..=top), top })
        .contracts_only()
        .max_scenarios(1)
}

/// The dearest kind of operation, eight times: each uses up its budget of schedules.
pub fn eight_sampled_operations(states: u32) -> Component<Tank> {
    let top = states - 1;
    let component = Component::new(move || Tank::from_state(TankState { level: 1, top }))
        .any_state(|tank| tank, move || TankState { level: choose(0..=top), top })
        .contracts_only()
        .max_scenarios(1);
    (0..8).fold(component, |component, number| component.op(format!("peak {number}"), Tank::peak))
}
