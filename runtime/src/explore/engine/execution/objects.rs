//! The things that a schedule's threads share, and which of them the current transition has
//! touched.

use super::Execution;
use crate::explore::engine::record::Footprint;
use crate::sched::{Access, Object, ObjectId, Rules, Shadow, ShadowKey, ThreadId};
use std::sync::Arc;

/// What is known of one object.
#[derive(Clone, Default)]
pub(crate) struct ObjectRecord {
    first_user: Option<ThreadId>,
    /// Whether two threads have used the object. If so its state is `Send`, and any thread may test
    /// a guard on it.
    pub(crate) has_several_users: bool,
    /// How often the object has been written. While this count stands still, so does its state.
    pub(crate) writes: u32,
}

impl Execution {
    pub(crate) fn new_object(&mut self) -> ObjectId {
        self.objects.push(ObjectRecord::default());
        ObjectId(self.objects.len() as u32 - 1)
    }

    /// The shadow that has this key. It is made, with an object, at the first use.
    pub(crate) fn shadow(&mut self, key: ShadowKey) -> Arc<Shadow> {
        if let Some(shadow) = self.shadows.get(&key) {
            return Arc::clone(shadow);
        }
        let id = if matches!(key, ShadowKey::Address(_)) && self.rules.has(Rules::ONE_ATOMIC) {
            let id = self.all_atomics.unwrap_or_else(|| self.new_object());
            self.all_atomics = Some(id);
            id
        } else {
            self.new_object()
        };
        let shadow = Arc::new(Shadow { id, ..Shadow::default() });
        self.shadows.insert(key, Arc::clone(&shadow));
        shadow
    }

    /// Counts the current thread as a user of `object`. Returns `false` if that is another
    /// schedule's.
    pub(crate) fn admit(&mut self, object: &Object) -> bool {
        if !Arc::ptr_eq(&self.schedule, &object.schedule) {
            return false;
        }
        let record = &mut self.objects[object.id.index()];
        let first_user = *record.first_user.get_or_insert(self.current);
        record.has_several_users |= first_user != self.current;
        true
    }

    /// Adds an access to the current transition's footprint.
    ///
    /// The number may be from another schedule, as a waker's can be. So this does not make the
    /// current thread a user of the object, and it ignores a number that is too high.
    pub(crate) fn touch(&mut self, object: ObjectId, access: Access) {
        if let Some(record) = self.objects.get_mut(object.index()) {
            record.writes += u32::from(access == Access::Write);
            self.footprint.add(object, access);
        }
    }

    /// Adds each access of `footprint` to the current transition's.
    pub(crate) fn touch_all(&mut self, footprint: Footprint) {
        // The usual transition touches one object, and can keep the allocation.
        if let [(object, access)] = footprint.0[..]
            && self.footprint.0.is_empty()
            && let Some(record) = self.objects.get_mut(object.index())
        {
            record.writes += u32::from(access == Access::Write);
            self.footprint = footprint;
        } else {
            for (object, access) in footprint.0 {
                self.touch(object, access);
            }
        }
    }

    /// Notes that a clause has read an atomic.
    ///
    /// A clause has no points, since it is evaluated under the runtime's own locks. So the search
    /// needs the points at which the atomic can change just before the clause, after the thread's
    /// previous step.
    pub(crate) fn note_clause_read(&mut self, object: ObjectId) {
        self.needs |= Rules::CALLS | Rules::AFTER | Rules::EDGES;
        let now = self.moment();
        let is_further_read = self.latest_clause_read == Some(now);
        self.latest_clause_read = Some(now);
        // Without `AFTER`, the search is about to start again with it.
        if is_further_read && self.rules.has(Rules::AFTER) {
            self.further_clause_reads.insert(object, now);
        }
    }

    /// Those of `objects` that are not known to come after another of them in memory.
    pub(crate) fn candidates_for_lowest(&self, objects: &[ObjectId]) -> Vec<ObjectId> {
        let is_above_another =
            |high: ObjectId| objects.iter().any(|&low| self.address_order.contains(&(low, high)));
        objects.iter().copied().filter(|&object| !is_above_another(object)).collect()
    }

    /// Decides that `lowest` comes before the other `objects` in memory, with all that follows from
    /// that.
    pub(crate) fn put_lowest(&mut self, lowest: ObjectId, objects: &[ObjectId]) {
        let order = &mut self.address_order;
        let mut lows = vec![lowest];
        lows.extend(order.iter().filter(|(_, high)| *high == lowest).map(|(low, _)| *low));
        let mut highs: Vec<ObjectId> = objects.iter().copied().filter(|id| *id != lowest).collect();
        highs.extend(order.iter().filter(|(low, _)| objects.contains(low)).map(|(_, high)| *high));
        for &low in &lows {
            for &high in &highs {
                if !order.contains(&(low, high)) {
                    order.push((low, high));
                }
            }
        }
    }
}
