//! One client's byte-range locks. They are advisory, and split and merge as POSIX locks do.

use nfsload_rpc::fs::Status;

use super::{Name, READING, State, StateId, StateOwner, StateTable, WRITING};
use crate::backend::{Handle, Outcome};
use crate::protocol::nfs4::error::{BAD_STATEID, LOCKS_HELD, OPENMODE};

/// For one owner in one file, since each change walks over them.
const MAX_RANGES: usize = 4096;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct LockRange {
    pub first: u64,
    pub last: u64,
    pub is_exclusive: bool,
}

/// What one owner has locked in one file.
pub(super) struct Locks {
    pub open: Name,
    owner: Box<[u8]>,
    /// In order, and apart.
    ranges: Vec<LockRange>,
}

/// `ranges` without `changed`, or with it in the place of what it covers.
fn replace(ranges: &[LockRange], changed: LockRange, is_locked: bool) -> Vec<LockRange> {
    let before = (ranges.iter().filter(|it| it.first < changed.first))
        .map(|&it| LockRange { last: it.last.min(changed.first - 1), ..it });
    let after = (ranges.iter().filter(|it| it.last > changed.last))
        .map(|&it| LockRange { first: it.first.max(changed.last + 1), ..it });
    let mut ranges: Vec<_> = before.chain(is_locked.then_some(changed)).chain(after).collect();
    ranges.dedup_by(|next, kept| {
        let joins = kept.last + 1 == next.first && kept.is_exclusive == next.is_exclusive;
        kept.last = if joins { next.last } else { kept.last };
        joins
    });
    ranges
}

impl StateTable {
    pub(crate) fn locked_ranges(&self) -> usize {
        self.locked_ranges
    }

    fn locks_in(&self, file: &Handle) -> impl Iterator<Item = (StateOwner, Name, &Locks)> {
        let owners = (*file, StateOwner::Lock(0))..=(*file, StateOwner::Lock(u64::MAX));
        let states = self.by_owner.range(owners);
        states.filter_map(|(&(_, owner), name)| Some((owner, *name, self.locks.get(name)?)))
    }

    /// A lock that stands in the way, and its owner. Those of `asker` never do.
    pub(crate) fn conflict(
        &self,
        (file, wanted): (&Handle, LockRange),
        asker: Option<StateOwner>,
    ) -> Option<(LockRange, &[u8])> {
        let conflicts = |held: &&LockRange| {
            held.first <= wanted.last
                && wanted.first <= held.last
                && (held.is_exclusive || wanted.is_exclusive)
        };
        let mut others = self.locks_in(file).filter(|(owner, ..)| Some(*owner) != asker);
        others.find_map(|(.., locks)| Some((*locks.ranges.iter().find(conflicts)?, &*locks.owner)))
    }

    /// `id` is an open's for an owner that is new to the file, and otherwise the locks' own.
    pub(crate) fn may_lock(
        &self,
        (id, file): (&StateId, &Handle),
        is_new: bool,
        range: LockRange,
    ) -> Outcome<StateOwner> {
        let owner = self.find(id, file)?.owner;
        let needed = if range.is_exclusive { WRITING } else { READING };
        match (owner, is_new) {
            (StateOwner::Open(_), true) | (StateOwner::Lock(_), false) => {}
            _ => return Err(BAD_STATEID),
        }
        if self.access(id, file)? & needed == 0 { Err(OPENMODE) } else { Ok(owner) }
    }

    pub(crate) fn has_state(&self, file: &Handle, owner: StateOwner) -> bool {
        self.by_owner.contains_key(&(*file, owner))
    }

    /// The state of an owner's locks under `open`, which is made and named `fresh` if need be.
    pub(crate) fn add_lock_owner(
        &mut self,
        open: Name,
        (owner, bytes): (StateOwner, &[u8]),
        fresh: Name,
    ) -> Outcome<Name> {
        let file = self.by_name.get(&open).ok_or(BAD_STATEID)?.file;
        let name = *self.by_owner.entry((file, owner)).or_insert(fresh);
        self.by_name.entry(name).or_insert(State { file, owner, version: 0, access: 0 });
        self.locks.entry(name).or_insert(Locks { open, owner: bytes.into(), ranges: Vec::new() });
        Ok(name)
    }

    pub(crate) fn set_lock(
        &mut self,
        name: Name,
        range: LockRange,
        is_locked: bool,
    ) -> Outcome<StateId> {
        let locks = self.locks.get_mut(&name).ok_or(BAD_STATEID)?;
        let ranges = replace(&locks.ranges, range, is_locked);
        if ranges.len() > MAX_RANGES {
            return Err(Status::NOSPC);
        }
        self.locked_ranges = self.locked_ranges + ranges.len() - locks.ranges.len();
        locks.ranges = ranges;
        self.advance(name).ok_or(BAD_STATEID)
    }

    pub(crate) fn unlock(
        &mut self,
        id: &StateId,
        file: &Handle,
        range: LockRange,
    ) -> Outcome<StateId> {
        self.find(id, file)?;
        self.set_lock(id.name, range, false)
    }

    /// Ends the lock states that came of an open.
    pub(super) fn end_locks_under(&mut self, open: Name, file: &Handle) -> Outcome<()> {
        let under = self.locks_in(file).filter(|(.., locks)| locks.open == open);
        self.end_locks(&under.map(|(_, name, _)| name).collect::<Vec<_>>())
    }

    pub(crate) fn release_lock_owner(&mut self, owner: StateOwner) -> Outcome<()> {
        let is_owners = |name: &Name| self.by_name.get(name).is_some_and(|it| it.owner == owner);
        self.end_locks(&self.locks.keys().copied().filter(is_owners).collect::<Vec<_>>())?;
        self.owners.forget(owner);
        Ok(())
    }

    /// All or none.
    pub(super) fn end_locks(&mut self, names: &[Name]) -> Outcome<()> {
        if !names.iter().all(|name| self.locks.get(name).is_some_and(|it| it.ranges.is_empty())) {
            return Err(LOCKS_HELD);
        }
        names.iter().for_each(|name| self.remove(name));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn ranges_are_the_runs_of_a_map_of_bytes(
            base in prop_oneof![Just(0), Just(u64::MAX - 15)],
            changes in vec((0..16_usize, 0..16_usize, any::<Option<bool>>()), 1..20),
        ) {
            let (mut ranges, mut bytes) = (Vec::new(), [None; 16]);
            for (a, b, lock) in changes {
                let (first, last) = (base + a.min(b) as u64, base + a.max(b) as u64);
                let range = LockRange { first, last, is_exclusive: lock == Some(true) };
                ranges = replace(&ranges, range, lock.is_some());
                bytes[a.min(b)..=a.max(b)].fill(lock);
                let held = |at| ranges.iter().find(|it| (it.first..=it.last).contains(&(base + at)));
                prop_assert!((0..16).map(|at| held(at).map(|it| it.is_exclusive)).eq(bytes));
                let runs = bytes.chunk_by(|a, b| a == b).filter(|run| run[0].is_some());
                prop_assert_eq!(ranges.len(), runs.count());
            }
        }
    }
}
