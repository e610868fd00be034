//! A tokio service: a pool with timeouts, a background task and a clean shutdown. It is tested on
//! tokio and under the explorer. `docs/tokio.md` builds it step by step.

use relyguar::prelude::*;
use relyguar::tokio::spawn;
use relyguar::tokio::task::{JoinHandle, yield_now};
use relyguar::tokio::time::{Instant, timeout};
use std::sync::Arc;
use std::time::Duration;

const MAX_WAIT: Duration = Duration::from_secs(5);
const MAX_IDLE: Duration = Duration::from_secs(60);

#[derive(Debug)]
struct Connection;

async fn connect() -> Connection {
    yield_now().await; // stands for the network
    Connection
}

#[derive(Debug, PartialEq)]
enum Error {
    Busy,
    Closed,
}

#[resource(invariant = |p| p.idle.len() + p.leased <= p.size)]
#[derive(Default)]
struct Pool {
    size: usize,
    /// With the time at which each expires, soonest first.
    idle: Vec<(Connection, Instant)>,
    /// Includes the slots whose connections are still being made.
    leased: usize,
    closed: bool,
}

impl Pool {
    /// Takes a slot, and an idle connection if there is one.
    #[ensures(|p, slot| p.leased == old(p.leased) + usize::from(slot.is_ok()))]
    async fn reserve(&self) -> Result<Option<Connection>, Error> {
        let slot = with_async!(
            self,
            |p| p.closed || p.leased < p.size,
            |p| {
                if p.closed {
                    return Err(Error::Closed);
                }
                p.leased += 1;
                Ok(p.idle.pop().map(|(connection, _)| connection))
            },
            timeout = MAX_WAIT,
            order = fifo
        );
        slot.await.unwrap_or(Err(Error::Busy))
    }
}

/// A slot of the pool. It goes back when dropped, with its connection if it has one.
struct Lease<'a> {
    pool: &'a Pool,
    connection: Option<Connection>,
}

impl Drop for Lease<'_> {
    fn drop(&mut self) {
        with!(self.pool, |p| {
            p.leased -= 1;
            p.idle.extend(self.connection.take().map(|c| (c, Instant::now() + MAX_IDLE)));
        })
    }
}

impl Pool {
    async fn get(&self) -> Result<Lease<'_>, Error> {
        let mut lease = Lease { connection: self.reserve().await?, pool: self };
        if lease.connection.is_none() {
            lease.connection = Some(connect().await);
        }
        Ok(lease)
    }
}

impl PoolState {
    fn next_expiry(&self) -> Option<Instant> {
        self.idle.first().map(|(_, expiry)| *expiry)
    }
}

impl Pool {
    /// Closes idle connections as they expire, until the pool is closed.
    #[guar(|p| unchanged(p.leased))]
    async fn reap(&self) {
        while with_async!(self, |p| p.closed, |ref _p| {}, deadline = PoolState::next_expiry)
            .await
            .is_err()
        {
            with!(self, |p| p.idle.retain(|(_, expiry)| *expiry > Instant::now()));
        }
    }
}

struct Service {
    pool: Arc<Pool>,
    reaper: JoinHandle<()>,
}

impl Service {
    fn start(size: usize) -> Self {
        let pool = Arc::new(Pool::from_state(PoolState { size, ..PoolState::default() }));
        let theirs = Arc::clone(&pool);
        Self { pool, reaper: spawn(async move { theirs.reap().await }) }
    }

    /// Turns new requests away, and waits for those that have a slot.
    async fn shutdown(self) {
        with!(self.pool, |p| p.closed = true);
        with_async!(self.pool, |p| p.leased == 0, |p| p.idle.clear()).await;
        self.reaper.await.unwrap();
    }
}

/// Serves `clients` requests at once, and returns how many got a connection in time.
async fn serve(size: usize, clients: usize) -> usize {
    let service = Service::start(size);
    let request = |pool: Arc<Pool>| async move {
        matches!(timeout(Duration::from_secs(1), pool.get()).await, Ok(Ok(_)))
    };
    let requests: Vec<_> = (0..clients).map(|_| spawn(request(service.pool.clone()))).collect();
    let mut served = 0;
    for request in requests {
        served += usize::from(request.await.unwrap());
    }
    service.shutdown().await;
    served
}

#[tokio::main]
async fn main() {
    println!("served {} of 100 requests", serve(4, 100).await);
}

#[test]
fn it_shuts_down_on_tokio() {
    tokio::runtime::Runtime::new().unwrap().block_on(serve(4, 100));
}

#[test]
fn it_shuts_down_in_every_schedule() {
    let report = relyguar::explore(|| _ = relyguar::task::block_on(serve(1, 1)));
    assert!(report.is_exhaustive(), "{report}");
}

#[test]
fn a_fast_machine_serves_everyone() {
    let explorer = relyguar::Explorer::new().timeouts(relyguar::Timeouts::WhenIdle);
    explorer.max_schedules(500).explore(|| assert_eq!(relyguar::task::block_on(serve(1, 2)), 2));
}

#[test]
fn an_idle_connection_expires() {
    relyguar::Explorer::new().timeouts(relyguar::Timeouts::WhenIdle).explore(|| {
        relyguar::task::block_on(async {
            let service = Service::start(1);
            drop(service.pool.get().await);
            relyguar::tokio::time::sleep(2 * MAX_IDLE).await;
            assert!(with!(service.pool, |ref p| p.idle.is_empty()));
            service.shutdown().await;
        })
    });
}

#[test]
fn the_contracts_hold_in_every_environment() {
    use relyguar::{choose, task::block_on};
    let expiry = Instant::now() + MAX_IDLE;
    let any_pool = move || PoolState {
        size: 1,
        idle: (0..choose(0..=1)).map(|_| (Connection, expiry)).collect(),
        leased: choose(0..=1),
        closed: choose([false, true]),
    };
    // The environment can keep the reaper going round, so this pass warns of the bound on that.
    relyguar::Component::new(|| Pool::from_state(PoolState { size: 1, ..PoolState::default() }))
        .op("reserve", |pool| block_on(pool.reserve()).is_ok())
        .op("reap", |pool| block_on(pool.reap()))
        .any_state(|pool| pool, any_pool)
        .max_scenarios(1)
        .explore();
}

#[cfg(test)]
mod first_attempt {
    use super::*;

    impl Pool {
        async fn get_leaking(&self) -> Result<Lease<'_>, Error> {
            let connection = match self.reserve().await? {
                Some(connection) => connection,
                None => connect().await,
            };
            Ok(Lease { connection: Some(connection), pool: self })
        }
    }

    #[test]
    fn a_cancelled_connect_hangs_the_shutdown() {
        relyguar_examples::assert_refuted("deadlock", || {
            relyguar::task::block_on(async {
                let service = Service::start(1);
                drop(timeout(Duration::from_secs(1), service.pool.get_leaking()).await);
                service.shutdown().await;
            })
        });
    }
}

/// The guide's samples are parts of one program, so they are compiled and run here.
#[test]
fn the_guide_quotes_this_file() {
    let squeeze = |code: &str| code.split_whitespace().collect::<String>();
    let source = squeeze(include_str!("service.rs")).replace("get_leaking", "get");
    for sample in include_str!("../docs/tokio.md").split("```rust").skip(1) {
        let sample = sample.split("```").next().unwrap();
        assert!(source.contains(&squeeze(sample)), "not in service.rs:{sample}");
    }
}
