//! Times two workloads in alternation, so that the machine's moods fall on both.

use crate::conditions::Condition;
use std::sync::Barrier;
use std::time::{Duration, Instant};

const ROUNDS: usize = 15;

/// Gives a value its own cache lines.
#[repr(align(128))]
#[derive(Default)]
pub struct Padded<T>(pub T);

#[derive(Clone, Copy)]
pub struct Sample {
    pub wall: Duration,
    pub cpu: Duration,
}

impl Sample {
    pub fn plus(self, other: Self) -> Self {
        Self { wall: self.wall + other.wall, cpu: self.cpu + other.cpu }
    }
}

fn cpu_time() -> Duration {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the pointer is to a live `timespec`.
    assert_eq!(unsafe { libc::clock_gettime(libc::CLOCK_PROCESS_CPUTIME_ID, &raw mut time) }, 0);
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

pub fn time(work: impl FnOnce()) -> Sample {
    let (cpu, wall) = (cpu_time(), Instant::now());
    work();
    Sample { wall: wall.elapsed(), cpu: cpu_time() - cpu }
}

pub fn count_threads(threads: u64) -> String {
    format!("{threads} thread{}", if threads == 1 { "" } else { "s" })
}

/// Times `work` on this many threads, which start together once they all exist.
pub fn time_threads(threads: u64, work: impl Fn(u64) + Sync) -> Sample {
    let barrier = Barrier::new(threads as usize + 1);
    std::thread::scope(|s| {
        for me in 0..threads {
            let (barrier, work) = (&barrier, &work);
            s.spawn(move || {
                barrier.wait();
                barrier.wait();
                work(me);
                barrier.wait();
            });
        }
        barrier.wait();
        time(|| {
            barrier.wait();
            barrier.wait();
        })
    })
}

/// Does the given number of operations, checks the result, and returns how long they took.
type Workload = Box<dyn Fn(u64) -> Sample + Sync>;

pub struct Row {
    pub work: String,
    peer: &'static str,
    target: Option<f64>,
    operations: u64,
    /// Whether it has threads or tasks, and so is measured in every condition.
    is_concurrent: bool,
    sides: [Workload; 2],
}

impl Row {
    pub fn new(
        (work, operations, ours): (impl Into<String>, u64, impl Fn(u64) -> Sample + Sync + 'static),
        (peer, theirs): (&'static str, impl Fn(u64) -> Sample + Sync + 'static),
        target: impl Into<Option<f64>>,
    ) -> Self {
        Self {
            work: work.into(),
            peer,
            target: target.into(),
            operations,
            is_concurrent: true,
            sides: [Box::new(ours), Box::new(theirs)],
        }
    }

    pub fn only_when_idle(self) -> Self {
        Self { is_concurrent: false, ..self }
    }

    /// A row's own target holds on idle cores. No row may ever fall far behind a lock or tokio.
    fn target(&self, condition: Condition) -> Option<f64> {
        let is_replaced =
            ["Mutex", "Condvar", "RwLock", "tokio"].iter().any(|name| self.peer.contains(name));
        let own = self.target.filter(|_| condition == Condition::Idle);
        own.or(is_replaced.then_some(1.5))
    }

    fn measure(&self, condition: Condition) -> String {
        let round = |round: usize| {
            let [first, second] =
                [round % 2, 1 - round % 2].map(|side| self.sides[side](self.operations));
            if round.is_multiple_of(2) { [first, second] } else { [second, first] }
        };
        round(1);
        let rounds: Vec<[Sample; 2]> = (0..ROUNDS).map(round).collect();
        let ratio = |of: fn(&Sample) -> Duration| {
            quartiles(rounds.iter().map(|[ours, theirs]| of(ours).div_duration_f64(of(theirs))))
        };
        let nanos = |side: usize| {
            quartiles(rounds.iter().map(|round| round[side].wall.as_nanos() as f64))[1]
                / self.operations as f64
        };
        let ([low, median, high], [_, cpu, _]) =
            (ratio(|sample| sample.wall), ratio(|sample| sample.cpu));
        let target = self.target(condition).map_or_else(String::new, |target| {
            format!("{target}{}", if median <= target { "" } else { ", missed" })
        });
        format!(
            "| {} | {} | {:.1} | {:.1} | **{median:.2}** ({low:.2} to {high:.2}) | {cpu:.2} | {target} |",
            self.work,
            self.peer,
            nanos(0),
            nanos(1)
        )
    }
}

pub fn compare(rows: &[Row], condition: Condition) {
    let rows: Vec<&Row> =
        rows.iter().filter(|row| row.is_concurrent || condition == Condition::Idle).collect();
    if !rows.is_empty() {
        println!("\n{}:", condition.name());
        println!("| work | peer | ours, ns | peer, ns | time ratio | CPU ratio | target |");
        println!("|---|---|--:|--:|---|--:|---|");
        condition.apply(|| rows.iter().for_each(|row| println!("{}", row.measure(condition))));
    }
}

/// The lower quartile, the median and the upper quartile.
pub fn quartiles(values: impl Iterator<Item = f64>) -> [f64; 3] {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    let (last, quarter) = (values.len() - 1, values.len() / 4);
    [values[quarter], values[last / 2], values[last - quarter]]
}

#[test]
fn quartiles_are_symmetric() {
    assert_eq!(quartiles((1..=15).rev().map(f64::from)), [4.0, 8.0, 12.0]);
    assert_eq!(quartiles([3.0].into_iter()), [3.0; 3]);
}
