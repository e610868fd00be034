//! A connection pool on tokio that survives the cancellation of a connect.

use relyguar::prelude::*;
use std::sync::Arc;

const SIZE: usize = 2;

#[derive(Debug)]
struct Connection;

#[resource(invariant = |p| p.idle.len() + p.leased <= SIZE)]
#[derive(Default)]
struct Pool {
    idle: Vec<Connection>,
    /// Includes the slots whose connections are still being made.
    leased: usize,
}

/// A slot of the pool. It goes back when dropped, with its connection if it got one.
struct Lease<'a> {
    pool: &'a Pool,
    connection: Option<Connection>,
}

impl Drop for Lease<'_> {
    fn drop(&mut self) {
        with!(self.pool, |p| {
            p.leased -= 1;
            p.idle.extend(self.connection.take());
        });
    }
}

impl Pool {
    #[terminates_if(always(eventually(|p| p.leased < SIZE)))]
    #[ensures(|p| p.leased == old(p.leased) + 1)]
    async fn reserve(&self) -> Option<Connection> {
        with_async!(self, |p| {
            p.leased += 1;
            p.idle.pop()
        })
        .await
    }

    /// The lease exists before the connect is awaited, so cancelling that frees the slot.
    async fn get(&self) -> Lease<'_> {
        let mut lease = Lease { connection: self.reserve().await, pool: self };
        if lease.connection.is_none() {
            lease.connection = Some(connect().await);
        }
        lease
    }
}

async fn connect() -> Connection {
    relyguar::task::yield_now().await;
    Connection
}

/// Every other client gives up at its first await. Returns how many slots are still leased.
async fn serve(clients: usize) -> usize {
    let pool = Arc::new(Pool::default());
    let mut tasks = tokio::task::JoinSet::new();
    for client in 0..clients {
        let pool = Arc::clone(&pool);
        tasks.spawn(async move {
            tokio::select! {
                biased;
                _lease = pool.get() => {}
                () = async {}, if client % 2 == 0 => {}
            }
        });
    }
    tasks.join_all().await;
    with!(pool, |ref p| p.leased)
}

#[tokio::main]
async fn main() {
    println!("slots still leased after 100 clients: {}", serve(100).await);
}

#[cfg(test)]
mod tests {
    use super::*;
    use relyguar::task::{block_on, cancel_anywhere};
    use relyguar::{Component, thread};
    use relyguar_examples::{assert_composes, assert_proved, assert_refuted, bounded};

    impl Pool {
        /// Nothing owns the slot while the connect is awaited.
        async fn get_leaking(&self) -> Lease<'_> {
            let connection = match self.reserve().await {
                Some(connection) => connection,
                None => connect().await,
            };
            Lease { connection: Some(connection), pool: self }
        }
    }

    /// Two clients compete for the last slot, and one may be cancelled.
    fn scenario(get: impl AsyncFn(&Pool) -> Lease<'_> + Sync) {
        let pool = Pool::default();
        let held = block_on(get(&pool));
        thread::scope(|s| {
            s.spawn(|| drop(block_on(cancel_anywhere(get(&pool)))));
            s.spawn(|| drop(block_on(get(&pool))));
        });
        drop(held);
        assert!(pool.into_state().leased == 0, "a slot leaked");
    }

    #[test]
    fn the_explorer_finds_the_leak_and_passes_the_fix() {
        assert_proved(|| scenario(Pool::get));
        assert_refuted("deadlock", || scenario(Pool::get_leaking));
    }

    #[test]
    fn no_slot_leaks_on_tokio() {
        bounded(|| assert_eq!(tokio::runtime::Runtime::new().unwrap().block_on(serve(500)), 0));
    }

    /// Clients that keep a connection for a while, and clients that may give up first.
    fn clients(
        get: impl AsyncFn(&Pool) -> Lease<'_> + Copy + Send + Sync + 'static,
    ) -> Component<Pool> {
        Component::new(Pool::default)
            .lease("get", move |pool, hold| {
                let _lease = block_on(get(pool));
                hold(())
            })
            .lease("get or give up", move |pool, hold| {
                if let Some(_lease) = block_on(cancel_anywhere(get(pool))) {
                    hold(())
                }
            })
    }

    #[test]
    fn getting_and_returning_a_connection_are_atomic() {
        clients(Pool::get).max_scenarios(8).explore();
    }

    #[test]
    fn a_component_finds_the_leak_without_a_scenario() {
        let failure = clients(Pool::get_leaking).try_explore().unwrap_err();
        assert!(failure.message().contains("cancelled halfway"), "{failure}");
    }

    #[test]
    fn reserving_is_right_in_every_environment() {
        use relyguar::choose;
        let any_pool = || PoolState {
            idle: (0..choose(0..=SIZE)).map(|_| Connection).collect(),
            leased: choose(0..=SIZE),
        };
        assert_composes(
            Component::new(Pool::default)
                .op("reserve", |pool| block_on(pool.reserve()).is_some())
                .any_state(|pool| pool, any_pool),
        );
    }
}
