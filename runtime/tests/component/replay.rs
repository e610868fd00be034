//! A replay string holds the scenario as well as the schedule.

use crate::subjects::{Counter, counter};
use crate::{assert_snapshot, fails};
use relyguar::{Component, Explorer};

fn lost_update() -> String {
    fails("not linearizable", counter(Counter::add_in_two_steps)).replay().unwrap().to_owned()
}

#[test]
fn the_same_seed_gives_the_same_failure() {
    assert_eq!(lost_update(), lost_update());
}

#[test]
fn a_pinned_string_of_version_2_replays_its_failure() {
    let claim = |counter: &Counter, _| (counter.get() == 0).then(|| counter.add(1)).is_some();
    let names = Component::new(Counter::default).op_with("claim", ['a', 'b'], claim).op_with(
        "release",
        ['a', 'b'],
        |counter, _| counter.set(0),
    );
    let replay = Explorer::new().replay("v2:ei:1.2x2.1.0:1e60:_0_0_-2f88");
    let failure = names.explorer(replay).try_explore().unwrap_err();
    assert!(failure.message().starts_with("not linearizable"), "{failure}");
}

#[test]
fn a_replay_runs_one_schedule_and_passes_once_the_fault_is_mended() {
    let mended = counter(|counter, amount| {
        _ = counter.get();
        counter.add(amount)
    });
    let replay = Explorer::new().replay(lost_update());
    let racy = counter(Counter::add_in_two_steps).explorer(replay.clone()).try_explore();
    assert!(racy.unwrap_err().to_string().contains("the schedule, as replayed"));
    let report = mended.explorer(replay).explore();
    assert_eq!(report.scenarios(), 1);
    assert_eq!(report.schedules(), 1);
}

#[test]
fn a_string_from_another_component_is_refused() {
    let other = counter(Counter::add_in_two_steps).op("reset", |counter| counter.set(0));
    let replay = lost_update();
    let failure = other.explorer(Explorer::new().replay(&replay)).try_explore().unwrap_err();
    let expected = format!("the replay string `{replay}` is not from this component");
    assert!(failure.message().starts_with(&expected), "{failure}");
}

#[test]
fn a_string_from_other_code_with_the_same_operations_is_refused() {
    let replay = Explorer::new().replay(lost_update());
    let failure = counter(Counter::add).explorer(replay).try_explore().unwrap_err();
    assert!(failure.message().contains("does not fit this scenario"), "{failure}");
}

#[test]
fn a_string_that_is_not_a_component_s_is_refused() {
    let of_a_scenario = relyguar::try_explore(|| panic!("no")).unwrap_err();
    let cut_short = lost_update()[..12].to_owned();
    for text in [of_a_scenario.replay().unwrap(), &cut_short, ":", "é:é-é"] {
        let replaying = counter(Counter::add).explorer(Explorer::new().replay(text));
        let failure = replaying.try_explore().unwrap_err();
        assert!(failure.message().contains("is not from this component"), "{failure}");
    }
    let garbled = counter(Counter::add).explorer(Explorer::new().replay("nonsense"));
    assert_snapshot("foreign_replay", &garbled.try_explore().unwrap_err());
}

#[test]
fn a_scenario_refuses_a_component_s_string() {
    let failure = Explorer::new().replay(lost_update()).try_explore(|| {}).unwrap_err();
    assert!(failure.message().contains("replay string"), "{failure}");
}
