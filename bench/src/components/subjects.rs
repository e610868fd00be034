//! The components that the benchmark explores, by name.

use super::{any_state, costly, faulty, held_out};
use relyguar::{Component, Explorer, Failure, Report};

type Outcome = Result<Report, Failure>;

/// Explores a component's faulty or correct twin, with a seed.
pub type Explore = fn(bool, u64) -> Outcome;

fn explore<T: Sync + 'static>(component: Component<T>, seed: u64) -> Outcome {
    component.explorer(Explorer::new().seed(seed)).try_explore()
}

/// Those that have a faulty twin.
pub const TWINS: &[(&str, Explore)] = &[
    ("ring_buffer", |is_faulty, seed| explore(faulty::ring_buffer(is_faulty), seed)),
    ("growing_set", |is_faulty, seed| explore(faulty::growing_set(is_faulty), seed)),
    ("sequence_lock", |is_faulty, seed| explore(faulty::sequence_lock(is_faulty), seed)),
    ("lru_cache", |is_faulty, seed| explore(faulty::lru_cache(is_faulty), seed)),
    ("id_blocks", |is_faulty, seed| explore(faulty::id_blocks(is_faulty), seed)),
    ("bounded_channel", |is_faulty, seed| explore(faulty::bounded_channel(is_faulty), seed)),
    ("throttled_queue", |is_faulty, seed| explore(faulty::throttled_queue(is_faulty), seed)),
    ("overwriting_log", |is_faulty, seed| explore(held_out::overwriting_log(is_faulty), seed)),
    ("batching_writer", |is_faulty, seed| explore(held_out::batching_writer(is_faulty), seed)),
    ("two_stack_queue", |is_faulty, seed| explore(held_out::two_stack_queue(is_faulty), seed)),
    ("round_robin", |is_faulty, seed| explore(held_out::round_robin(is_faulty), seed)),
    ("circuit_breaker", |is_faulty, seed| explore(held_out::circuit_breaker(is_faulty), seed)),
    ("segmented_queue", |is_faulty, seed| explore(held_out::segmented_queue(is_faulty), seed)),
];

/// Those that are only correct.
pub const COSTLY: &[(&str, Explore)] = &[
    ("cancellation", |_, seed| explore(costly::cancellation(), seed)),
    ("sleeps", |_, seed| explore(costly::sleeps(), seed)),
    ("thread_pool", |_, seed| explore(costly::thread_pool(), seed)),
    ("connection_pool", |_, seed| explore(costly::connection_pool(), seed)),
];

/// Those that measure `any_state`.
pub const ANY_STATE: &[(&str, Explore)] = &[
    ("any_state_50", |_, seed| explore(any_state::eight_operations(50), seed)),
    ("any_state_500", |_, seed| explore(any_state::eight_operations(500), seed)),
    ("any_state_50_sampled", |_, seed| explore(any_state::eight_sampled_operations(50), seed)),
];
