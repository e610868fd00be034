//! Configuration that is reloaded while it is being read. On `cas`, readers never block.

use relyguar::prelude::*;
use relyguar::thread;
use std::sync::Arc;

#[resource(backend = cas, invariant = |c| c.quorum <= c.servers.len())]
#[derive(Clone, Default)]
struct Config {
    version: usize,
    /// Behind an `Arc`, since each reload clones the state.
    servers: Arc<[String]>,
    quorum: usize,
}

impl Config {
    #[terminates_if(quiescent)]
    #[guar(|c| c.version >= old(c.version))]
    #[ensures(|c| c.version == old(c.version) + 1 && c.servers == servers)]
    fn reload(&self, servers: Arc<[String]>) {
        with!(self, |c| {
            *c = ConfigState {
                version: c.version + 1,
                servers: Arc::clone(&servers),
                quorum: servers.len() / 2 + 1,
            };
        });
    }

    /// Both numbers come from one version.
    #[guar(|c| unchanged(c.version))]
    fn majority(&self) -> (usize, usize) {
        with!(self, |ref c| (c.quorum, c.servers.len()))
    }

    #[rely(|c| c.version >= old(c.version))]
    #[terminates_if(eventually(always(|c| c.version > seen)))]
    fn changed_since(&self, seen: usize) -> usize {
        with_await!(self, |ref c| c.version)
    }
}

/// Follows the configuration while two threads reload it. Returns the last version.
fn follow_reloads(each: usize) -> usize {
    let config = &Config::default();
    thread::scope(|s| {
        for count in [3, 5] {
            let servers: Arc<[String]> = (0..count).map(|n| format!("server-{n}")).collect();
            s.spawn(move || (0..each).for_each(|_| config.reload(Arc::clone(&servers))));
        }
        let mut version = 0;
        while version < 2 * each {
            version = config.changed_since(version);
            assert!(matches!(config.majority(), (2, 3) | (3, 5)));
        }
        version
    })
}

fn main() {
    println!("followed the configuration to version {}", follow_reloads(100));
}

#[test]
fn no_reload_is_lost_or_seen_in_part() {
    relyguar_examples::assert_proved(|| assert_eq!(follow_reloads(1), 2));
    relyguar_examples::bounded(|| assert_eq!(follow_reloads(500), 1000));
}

#[test]
fn reloads_and_reads_are_atomic() {
    let servers = |count| (0..count).map(|n| format!("server-{n}")).collect();
    relyguar::Component::new(Config::default)
        .op_with("reload", [1, 3], move |config, count: u32| config.reload(servers(count)))
        .op("majority", Config::majority)
        .op_with("changed_since", [0, 1], Config::changed_since)
        .max_scenarios(30)
        .explore();
}

#[test]
fn the_contracts_hold_in_every_environment() {
    use relyguar::choose;
    let servers = |count| (0..count).map(|n| format!("server-{n}")).collect();
    let any_config = move || ConfigState {
        version: choose(0..=2),
        servers: servers(choose([1, 3])),
        quorum: choose(1..=2),
    };
    relyguar_examples::assert_composes(
        relyguar::Component::new(Config::default)
            .op_with("reload", [1, 3], move |config, count: u32| config.reload(servers(count)))
            .op("majority", Config::majority)
            .op_with("changed_since", [0, 1], Config::changed_since)
            .any_state(|config| config, any_config),
    );
}
