//! The order in which resource instances have been nested.
//!
//! A joint block takes its resources in an order that its author does not control, so it links
//! them both ways. A cycle is a possible deadlock if it contains at least one real nesting.
//!
//! Resources that joint links connect form a *group*. One more link inside a group changes nothing,
//! so it is not stored, and the block sees that without taking the graph's lock. The joint links are
//! thus a forest, with fewer links than resources however many pairs are taken.

use crate::check::contract::ResourceId;
use crate::check::report::{FailureKind, Origin, Violation};
use crate::sched::CallSite;
use parking_lot::Mutex;
use std::collections::{BTreeMap, VecDeque};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

/// How many earlier links of a cycle a report shows from each of its ends.
const SHOWN: usize = 4;

type GroupId = u64;

/// An edge of the graph, with the blocks that made it.
#[derive(Clone, Copy)]
enum Link {
    Nested { outer: CallSite, inner: CallSite },
    Joint(CallSite),
}

/// A resource's place in the order. Dropping it removes the resource's links.
pub(super) struct OrderNode {
    pub(super) id: ResourceId,
    pub(super) name: &'static str,
    /// The resource's group, once the graph knows of the resource.
    group: OnceLock<Arc<AtomicU64>>,
}

/// The graph's side of a [`OrderNode`].
struct Links {
    name: &'static str,
    group: Arc<AtomicU64>,
    joint: BTreeMap<ResourceId, CallSite>,
    /// The resources that have been entered inside this one.
    inner: BTreeMap<ResourceId, Link>,
    /// The resources that this one has been entered inside.
    outer: BTreeMap<ResourceId, Link>,
}

/// Counts for a set of resources that joint links connect.
#[derive(Clone, Copy, Default)]
struct JointGroup {
    size: usize,
    /// How many nested links start in the group.
    links_out: usize,
    /// How many nested links end in the group.
    links_in: usize,
}

/// The links between all checked resources. Its maps are ordered, since those free memory as they shrink.
struct Graph {
    nodes: BTreeMap<ResourceId, Links>,
    groups: BTreeMap<GroupId, JointGroup>,
    last_group: GroupId,
}

static GRAPH: Mutex<Graph> =
    Mutex::new(Graph { nodes: BTreeMap::new(), groups: BTreeMap::new(), last_group: 0 });

impl OrderNode {
    pub(super) fn new(name: &'static str) -> Self {
        Self { id: ResourceId::unique(), name, group: OnceLock::new() }
    }

    fn group(&self) -> Option<GroupId> {
        self.group.get().map(|group| group.load(Relaxed))
    }
}

impl Drop for OrderNode {
    fn drop(&mut self) {
        if self.group.get().is_some() {
            GRAPH.lock().remove(self.id);
        }
    }
}

/// Records that `entering` is taken as one block inside `held`, unless that closes a cycle.
pub(super) fn nest(
    held: &[(&OrderNode, CallSite)],
    entering: &[&OrderNode],
    block: &dyn Fn() -> Origin,
    site: CallSite,
) -> Result<(), Violation> {
    let first = entering[0];
    let group = first.group();
    if held.is_empty() && group.is_some() && entering.iter().all(|node| node.group() == group) {
        return Ok(());
    }
    let mut graph = GRAPH.lock();
    entering.iter().chain(held.iter().map(|(node, _)| node)).for_each(|node| graph.add(node));
    for inner in entering {
        for &(outer, outer_site) in held {
            let link = Link::Nested { outer: outer_site, inner: site };
            graph
                .nest(outer.id, inner.id, link)
                .map_err(|path| graph.report(&path, link, block()))?;
        }
        let joined = graph.join(first.id, inner.id, site);
        joined.map_err(|path| graph.report(&path, Link::Joint(site), block()))?;
    }
    Ok(())
}

/// A link with its two ends.
#[derive(Clone, Copy)]
struct Hop {
    from: ResourceId,
    link: Link,
    to: ResourceId,
}

/// Links that lead from one resource to another.
type Path = Vec<Hop>;

impl Graph {
    fn add(&mut self, node: &OrderNode) {
        if node.group.get().is_none() {
            let group = self.new_group(JointGroup { size: 1, ..JointGroup::default() });
            let group = Arc::clone(node.group.get_or_init(|| Arc::new(AtomicU64::new(group))));
            let links = Links {
                name: node.name,
                group,
                joint: BTreeMap::new(),
                inner: BTreeMap::new(),
                outer: BTreeMap::new(),
            };
            self.nodes.insert(node.id, links);
        }
    }

    fn new_group(&mut self, group: JointGroup) -> GroupId {
        self.last_group += 1;
        self.groups.insert(self.last_group, group);
        self.last_group
    }

    fn links(&mut self, id: ResourceId) -> &mut Links {
        self.nodes.get_mut(&id).expect("a linked resource is in the graph")
    }

    fn group_of(&self, id: ResourceId) -> GroupId {
        self.nodes[&id].group.load(Relaxed)
    }

    fn group_mut(&mut self, id: ResourceId) -> &mut JointGroup {
        let group = self.group_of(id);
        self.groups.get_mut(&group).expect("a group lasts while it has members")
    }

    /// Adds a nested link. `Err` is the path that the link would close to a cycle.
    fn nest(&mut self, outer: ResourceId, inner: ResourceId, link: Link) -> Result<(), Path> {
        if !self.nodes[&outer].inner.contains_key(&inner) {
            if let Some(path) = self.path(inner, outer) {
                return Err(path);
            }
            self.links(outer).inner.insert(inner, link);
            self.links(inner).outer.insert(outer, link);
            self.group_mut(outer).links_out += 1;
            self.group_mut(inner).links_in += 1;
        }
        Ok(())
    }

    /// Adds a joint link, and merges the two groups. `Err` is a path between those groups: it has a
    /// nesting in it, and so would make a cycle with this link.
    fn join(&mut self, a: ResourceId, b: ResourceId, site: CallSite) -> Result<(), Path> {
        if self.group_of(a) != self.group_of(b) {
            if let Some(path) = self.path(b, a).or_else(|| self.path(a, b)) {
                return Err(path);
            }
            let is_smaller = self.group_mut(a).size < self.group_mut(b).size;
            let (small, large) = if is_smaller { (a, b) } else { (b, a) };
            let group = self.group_of(large);
            let mut walk = Walk::from(small);
            while walk.advance(self) {}
            self.regroup(&walk.seen, group);
            self.links(a).joint.insert(b, site);
            self.links(b).joint.insert(a, site);
        }
        Ok(())
    }

    /// Moves resources of one group to the group `to`.
    fn regroup(&mut self, members: &[ResourceId], to: GroupId) {
        for &id in members {
            self.leave_group(id);
            let links = &self.nodes[&id];
            links.group.store(to, Relaxed);
            let group = self.groups.entry(to).or_default();
            group.size += 1;
            group.links_out += links.inner.len();
            group.links_in += links.outer.len();
        }
    }

    fn leave_group(&mut self, id: ResourceId) {
        let links_out = self.nodes[&id].inner.len();
        let links_in = self.nodes[&id].outer.len();
        let group = self.group_mut(id);
        group.size -= 1;
        group.links_out -= links_out;
        group.links_in -= links_in;
        if group.size == 0 {
            self.groups.remove(&self.group_of(id));
        }
    }

    fn remove(&mut self, id: ResourceId) {
        self.leave_group(id);
        let gone = self.nodes.remove(&id).expect("it is in the graph");
        for &inner in gone.inner.keys() {
            self.links(inner).outer.remove(&id);
            self.group_mut(inner).links_in -= 1;
        }
        for &outer in gone.outer.keys() {
            self.links(outer).inner.remove(&id);
            self.group_mut(outer).links_out -= 1;
        }
        gone.joint.keys().for_each(|peer| _ = self.links(*peer).joint.remove(&id));
        // The resource's tree falls apart. The pieces are walked in step, so that the largest need not be.
        let mut walks: VecDeque<Walk> = gone.joint.keys().copied().map(Walk::from).collect();
        while let Some(mut walk) = walks.pop_front().filter(|_| !walks.is_empty()) {
            if walk.advance(self) {
                walks.push_back(walk);
            } else {
                let group = self.new_group(JointGroup::default());
                self.regroup(&walk.seen, group);
            }
        }
    }

    /// A shortest path from `start` to `goal`, if there is any.
    fn path(&self, start: ResourceId, goal: ResourceId) -> Option<Path> {
        let from = self.group_of(start);
        let to = self.group_of(goal);
        if from != to && (self.groups[&from].links_out == 0 || self.groups[&to].links_in == 0) {
            return None;
        }
        let mut reached = BTreeMap::from([(start, None)]);
        let mut frontier = VecDeque::from([start]);
        while !reached.contains_key(&goal) {
            let at = frontier.pop_front()?;
            let links = &self.nodes[&at];
            let joint = links.joint.iter().map(|(next, site)| (*next, Link::Joint(site)));
            for (next, link) in links.inner.iter().map(|(next, link)| (*next, *link)).chain(joint) {
                reached.entry(next).or_insert_with(|| {
                    frontier.push_back(next);
                    Some(Hop { from: at, link, to: next })
                });
            }
        }
        let mut path: Path =
            std::iter::successors(reached[&goal], |hop| reached[&hop.from]).collect();
        path.reverse();
        Some(path)
    }

    /// The report of the cycle that the link `closing` would make of `path`.
    fn report(&self, path: &Path, closing: Link, block: Origin) -> Violation {
        const HELP: &str = "always nest them in one order, or always take them in one joint block:\n\
                            with!((a, b), |a, b| ..)";
        let name = |id: ResourceId| {
            let position = path.iter().position(|hop| hop.from == id).unwrap_or(path.len());
            format!("`{}` #{}", self.nodes[&id].name, position + 1)
        };
        let describe = |&Hop { from: a, link, to: b }: &Hop| match link {
            Link::Nested { outer, inner } => {
                format!("{} at {outer},\nand inside it {} at {inner}", name(a), name(b))
            }
            Link::Joint(site) => {
                format!("{} and {} jointly, in either order, at {site}", name(a), name(b))
            }
        };
        let summary = "resources are nested in a cycle, so threads that do so at once deadlock";
        let mut violation = Violation::new(FailureKind::LockOrder, summary);
        for (index, hop) in path.iter().enumerate() {
            if index < SHOWN || index + SHOWN >= path.len() {
                violation = violation.row("earlier", describe(hop));
            } else if index == SHOWN {
                violation =
                    violation.row("earlier", format_args!("({} more)", path.len() - 2 * SHOWN));
            }
        }
        violation
            .row(
                "now",
                describe(&Hop { from: path[path.len() - 1].to, link: closing, to: path[0].from }),
            )
            .row("block", block)
            .row("help", HELP)
    }
}

/// Goes through one tree of joint links, one link at a time.
struct Walk {
    seen: Vec<ResourceId>,
    /// The way from the first resource to the current one, each with the last neighbour tried.
    way: Vec<(ResourceId, Option<ResourceId>)>,
}

impl Walk {
    fn from(first: ResourceId) -> Self {
        Self { seen: vec![first], way: vec![(first, None)] }
    }

    /// Follows one link, or goes back over one. Returns whether there may be more to see.
    fn advance(&mut self, graph: &Graph) -> bool {
        use std::ops::Bound::{Excluded, Unbounded};
        let parent = self.way.len().checked_sub(2).map(|index| self.way[index].0);
        let Some((at, tried)) = self.way.last_mut() else { return false };
        let mut untried =
            graph.nodes[at].joint.range((tried.map_or(Unbounded, Excluded), Unbounded));
        *tried = untried.find(|(next, _)| Some(**next) != parent).map(|(next, _)| *next);
        match *tried {
            Some(next) => {
                self.seen.push(next);
                self.way.push((next, None));
            }
            None => _ = self.way.pop(),
        }
        true
    }
}
