//! The order in which resource instances have been nested.
//!
//! A joint block takes its resources in an order that its author does not control, so it links
//! them both ways. A cycle is a possible deadlock if it contains at least one real nesting.

use super::context::Holding;
use super::report::{self, Actor, Violation};
use super::{Monitor, Site};
use parking_lot::Mutex;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

#[derive(Clone, Copy)]
enum Link {
    Nested { outer: Site, inner: Site },
    Joint(Site),
}

impl Link {
    fn is_nested(self) -> bool {
        matches!(self, Self::Nested { .. })
    }
}

struct Node {
    name: &'static str,
    to: BTreeMap<u64, Link>,
    from: BTreeSet<u64>,
}

/// Ordered maps give their memory back as they shrink.
struct Graph(BTreeMap<u64, Node>);

static GRAPH: Mutex<Graph> = Mutex::new(Graph(BTreeMap::new()));

/// Records that `entering` is taken as one block inside `held`, unless that closes a cycle.
pub(super) fn nest(
    held: &[Holding],
    entering: &[Arc<Monitor>],
    site: Site,
) -> Result<(), Violation> {
    let mut graph = GRAPH.lock();
    for (index, inner) in entering.iter().enumerate() {
        for outer in held {
            graph.link(
                &outer.monitor,
                inner,
                Link::Nested { outer: outer.site, inner: site },
                site,
            )?;
        }
        for peer in &entering[..index] {
            graph.link(peer, inner, Link::Joint(site), site)?;
        }
    }
    Ok(())
}

pub(super) fn forget(id: u64) {
    let Graph(nodes) = &mut *GRAPH.lock();
    let Some(gone) = nodes.remove(&id) else { return };
    for neighbour in gone.to.keys().chain(&gone.from) {
        if let Some(node) = nodes.get_mut(neighbour) {
            node.to.remove(&id);
            node.from.remove(&id);
        }
    }
}

type Path = Vec<(u64, Link, u64)>;

impl Graph {
    fn link(&mut self, a: &Monitor, b: &Monitor, link: Link, site: Site) -> Result<(), Violation> {
        let known = self.node(a).to.get(&b.id).copied();
        if known.is_some_and(|known| known.is_nested() == link.is_nested()) {
            return Ok(());
        }
        let b_leads_on = !self.node(b).to.is_empty();
        let cycle = match link {
            Link::Nested { .. } => self.path(b.id, a.id, false),
            Link::Joint(_) if !b_leads_on && self.0[&b.id].from.is_empty() => None,
            Link::Joint(_) => self.path(b.id, a.id, true).or_else(|| self.path(a.id, b.id, true)),
        };
        if let Some(path) = cycle {
            return Err(self.report(&path, link, site));
        }
        self.connect(a, link, b);
        if !link.is_nested() {
            self.connect(b, link, a);
        }
        Ok(())
    }

    fn connect(&mut self, from: &Monitor, link: Link, to: &Monitor) {
        self.node(from).to.insert(to.id, link);
        self.node(to).from.insert(from.id);
    }

    fn node(&mut self, monitor: &Monitor) -> &mut Node {
        self.0.entry(monitor.id).or_insert_with(|| {
            monitor.in_order_graph.store(true, Relaxed);
            Node { name: monitor.name, to: BTreeMap::new(), from: BTreeSet::new() }
        })
    }

    /// A shortest path. If joint links alone lead there, none with a nesting can: that would
    /// have been a cycle already.
    fn path(&self, start: u64, goal: u64, needs_nesting: bool) -> Option<Path> {
        let mut reached = BTreeMap::from([(start, None)]);
        let mut frontier = VecDeque::from([start]);
        while !reached.contains_key(&goal) {
            let at = frontier.pop_front()?;
            for (&next, &link) in &self.0[&at].to {
                reached.entry(next).or_insert_with(|| {
                    frontier.push_back(next);
                    Some((at, link, next))
                });
            }
        }
        let mut path: Path = std::iter::successors(reached[&goal], |hop| reached[&hop.0]).collect();
        path.reverse();
        (!needs_nesting || path.iter().any(|hop| hop.1.is_nested())).then_some(path)
    }

    fn report(&self, path: &Path, closing: Link, site: Site) -> Violation {
        let name = |id: u64| {
            let position = path.iter().position(|hop| hop.0 == id).unwrap_or(path.len());
            format!("`{}` #{}", self.0[&id].name, position + 1)
        };
        let describe = |&(a, link, b): &(u64, Link, u64)| match link {
            Link::Nested { outer, inner } => {
                format!("{} at {outer},\nand inside it {} at {inner}", name(a), name(b))
            }
            Link::Joint(site) => {
                format!("{} and {} jointly, in either order, at {site}", name(a), name(b))
            }
        };
        let summary = "resources are nested in a cycle, so threads that do so at once deadlock";
        let earlier = |violation: Violation, hop| violation.row("earlier", describe(hop));
        path.iter()
            .fold(Violation::new(report::LOCK_ORDER, summary), earlier)
            .row("now", describe(&(path[path.len() - 1].2, closing, path[0].0)))
            .row("block", Actor::current(site))
            .row("help", "always nest them in one order, or always take them in one joint block:\nwith!((a, b), |a, b| ..)")
    }
}
