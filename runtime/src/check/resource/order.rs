//! The order in which resource instances have been nested.
//!
//! A joint block takes its resources in an order that its author does not control, so it links
//! them both ways. A cycle is a possible deadlock if it contains at least one real nesting.

use crate::check::contract::ResourceId;
use crate::check::report::{self, Origin, Violation};
use crate::sched::CallSite;
use parking_lot::Mutex;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

#[derive(Clone, Copy)]
enum Link {
    Nested { outer: CallSite, inner: CallSite },
    Joint(CallSite),
}

impl Link {
    fn is_nested(self) -> bool {
        matches!(self, Self::Nested { .. })
    }
}

struct Links {
    name: &'static str,
    to: BTreeMap<ResourceId, Link>,
    from: BTreeSet<ResourceId>,
}

/// Ordered maps give their memory back as they shrink.
struct Graph(BTreeMap<ResourceId, Links>);

static GRAPH: Mutex<Graph> = Mutex::new(Graph(BTreeMap::new()));

/// A resource's place in the order. Dropping it removes the resource's links.
pub(super) struct Node {
    pub(super) id: ResourceId,
    pub(super) name: &'static str,
    /// Whether the graph knows of it.
    is_linked: AtomicBool,
}

impl Node {
    pub(super) fn new(name: &'static str) -> Self {
        Self { id: ResourceId::unique(), name, is_linked: AtomicBool::new(false) }
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        if *self.is_linked.get_mut() {
            forget(self.id);
        }
    }
}

/// Records that `entering` is taken as one block inside `held`, unless that closes a cycle.
pub(super) fn nest(
    held: &[(&Node, CallSite)],
    entering: &[&Node],
    block: &Origin,
) -> Result<(), Violation> {
    let mut graph = GRAPH.lock();
    for (index, inner) in entering.iter().enumerate() {
        for &(outer, site) in held {
            graph.link(outer, inner, Link::Nested { outer: site, inner: block.site }, block)?;
        }
        for peer in &entering[..index] {
            graph.link(peer, inner, Link::Joint(block.site), block)?;
        }
    }
    Ok(())
}

fn forget(id: ResourceId) {
    let Graph(nodes) = &mut *GRAPH.lock();
    let Some(gone) = nodes.remove(&id) else { return };
    for neighbour in gone.to.keys().chain(&gone.from) {
        if let Some(node) = nodes.get_mut(neighbour) {
            node.to.remove(&id);
            node.from.remove(&id);
        }
    }
}

type Path = Vec<(ResourceId, Link, ResourceId)>;

impl Graph {
    fn link(&mut self, a: &Node, b: &Node, link: Link, block: &Origin) -> Result<(), Violation> {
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
            return Err(self.report(&path, link, block));
        }
        self.connect(a, link, b);
        if !link.is_nested() {
            self.connect(b, link, a);
        }
        Ok(())
    }

    fn connect(&mut self, from: &Node, link: Link, to: &Node) {
        self.node(from).to.insert(to.id, link);
        self.node(to).from.insert(from.id);
    }

    fn node(&mut self, node: &Node) -> &mut Links {
        self.0.entry(node.id).or_insert_with(|| {
            node.is_linked.store(true, Relaxed);
            Links { name: node.name, to: BTreeMap::new(), from: BTreeSet::new() }
        })
    }

    /// A shortest path. If joint links alone lead there, none with a nesting can: that would
    /// have been a cycle already.
    fn path(&self, start: ResourceId, goal: ResourceId, needs_nesting: bool) -> Option<Path> {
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

    fn report(&self, path: &Path, closing: Link, block: &Origin) -> Violation {
        let name = |id: ResourceId| {
            let position = path.iter().position(|hop| hop.0 == id).unwrap_or(path.len());
            format!("`{}` #{}", self.0[&id].name, position + 1)
        };
        let describe = |&(a, link, b): &(ResourceId, Link, ResourceId)| match link {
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
            .row("block", block)
            .row("help", "always nest them in one order, or always take them in one joint block:\nwith!((a, b), |a, b| ..)")
    }
}
