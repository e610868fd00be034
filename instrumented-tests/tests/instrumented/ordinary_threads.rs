//! Generated programs give the same outcomes under the explorer as on ordinary threads.
//!
//! Each program is also run in a model, which yields every outcome that it can have. Ordinary threads
//! check the model. The explorer must find each of the model's outcomes, and no other.

use fastrand::Rng;
use relyguar::{Explorer, instrumented_test};
use std::collections::{BTreeSet, VecDeque};
use std::io::{Read, Seek, Write};
use std::sync::atomic::{AtomicU8, Ordering::SeqCst};
use std::sync::{Barrier, Mutex, RwLock, mpsc};
use std::thread;

/// Each is one atomic action on a library's type, and gives a number.
#[derive(Clone, Copy, Debug)]
enum Action {
    Swap(u8),
    AddUnderLock,
    AddUnderParkingLot,
    WriteShared(u8),
    ReadShared,
    Send(u8),
    TryReceive,
}

type Program = [[Action; 2]; 2];
type Outcome = [[u8; 2]; 2];

fn generate(seed: u64) -> Program {
    let mut rng = Rng::with_seed(seed);
    // Few kinds in each program, so that its threads meet.
    let kinds = [seed % 5, rng.u64(..5)];
    let mut action = |value: u8| match (kinds[usize::from(value % 2)], rng.bool()) {
        (0, _) => Action::Swap(value),
        (1, _) => Action::AddUnderLock,
        (2, _) => Action::AddUnderParkingLot,
        (3, true) => Action::WriteShared(value),
        (3, false) => Action::ReadShared,
        (_, true) => Action::Send(value),
        (_, false) => Action::TryReceive,
    };
    [[1, 2], [3, 4]].map(|values| values.map(&mut action))
}

fn modelled(program: &Program) -> BTreeSet<Outcome> {
    let in_order = |order: u8| {
        let (mut cells, mut queue) = ([0_u8; 4], VecDeque::new());
        let (mut outcome, mut done) = (Outcome::default(), [0; 2]);
        for thread in (0..4).map(|bit| usize::from(order >> bit & 1)) {
            outcome[thread][done[thread]] = match program[thread][done[thread]] {
                Action::Swap(value) => std::mem::replace(&mut cells[0], value),
                Action::AddUnderLock => increment(&mut cells[1]),
                Action::AddUnderParkingLot => increment(&mut cells[2]),
                Action::WriteShared(value) => std::mem::replace(&mut cells[3], value),
                Action::ReadShared => cells[3],
                Action::Send(value) => {
                    queue.push_back(value);
                    0
                }
                Action::TryReceive => queue.pop_front().unwrap_or(0),
            };
            done[thread] += 1;
        }
        outcome
    };
    (0..16_u8).filter(|order| order.count_ones() == 2).map(in_order).collect()
}

fn increment(cell: &mut u8) -> u8 {
    *cell += 1;
    *cell
}

fn run(program: &Program, delay: fn()) -> Outcome {
    let (atomic, mutex, shared) = (AtomicU8::new(0), Mutex::new(0), RwLock::new(0));
    let (other_mutex, start) = (parking_lot::Mutex::new(0), Barrier::new(2));
    let (sender, receiver) = mpsc::channel();
    let receiver = Mutex::new(receiver);
    let act = |action| {
        delay();
        match action {
            Action::Swap(value) => atomic.swap(value, SeqCst),
            Action::AddUnderLock => increment(&mut mutex.lock().unwrap()),
            Action::AddUnderParkingLot => increment(&mut other_mutex.lock()),
            Action::WriteShared(value) => std::mem::replace(&mut *shared.write().unwrap(), value),
            Action::ReadShared => *shared.read().unwrap(),
            Action::Send(value) => sender.send(value).map_or(1, |()| 0),
            Action::TryReceive => receiver.lock().unwrap().try_recv().unwrap_or(0),
        }
    };
    let work = |actions: [Action; 2]| {
        start.wait();
        actions.map(act)
    };
    thread::scope(|s| {
        program.map(|actions| s.spawn(move || work(actions))).map(|t| t.join().unwrap())
    })
}

/// A schedule cannot write to the test's memory, so it appends its outcome to a file.
fn explored(program: Program) -> BTreeSet<Outcome> {
    let path = std::env::temp_dir().join(format!("relyguar-outcomes-{}", std::process::id()));
    let mut file =
        std::fs::File::options().create(true).read(true).append(true).open(&path).unwrap();
    std::fs::remove_file(path).unwrap();
    let log = file.try_clone().unwrap();
    let scenario = move || (&log).write_all(run(&program, || {}).as_flattened()).unwrap();
    assert_eq!(Explorer::new().max_schedules(250).explore(scenario).warnings().count(), 0);
    let mut bytes = Vec::new();
    file.rewind().and_then(|()| file.read_to_end(&mut bytes)).unwrap();
    bytes.chunks(4).map(|four| [[four[0], four[1]], [four[2], four[3]]]).collect()
}

#[instrumented_test]
fn the_explorer_finds_the_outcomes_of_ordinary_threads_and_no_others() {
    for program in (0..10).map(generate) {
        let possible = modelled(&program);
        let delay = || (0..fastrand::u32(..3)).for_each(|_| thread::yield_now());
        let seen: BTreeSet<Outcome> = (0..50).map(|_| run(&program, delay)).collect();
        assert!(seen.is_subset(&possible), "the model is wrong about {program:?}");
        assert_eq!(explored(program), possible, "{program:?}");
    }
}
