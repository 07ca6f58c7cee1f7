//! One client's opens, locks, delegations and layouts.

mod layouts;
mod locks;
mod owners;

use std::collections::{BTreeMap, BTreeSet};

use layouts::{BulkRecall, Layout};
pub(crate) use locks::LockRange;
use locks::Locks;
use nfsload_rpc::fs::Status;
use nfsload_rpc::xdr::{Decoder, Malformed};
use owners::Owners;
pub(crate) use owners::Reply;

use super::channel::SlotPlace;
use super::error::{ADMIN_REVOKED, BAD_STATEID, OLD_STATEID, OPENMODE};
use super::opcode::{CLOSE, DELEGRETURN};
use crate::backend::{Handle, Outcome};
use crate::output::Output;

/// The bits of an open's access, which are the numbers of the I/O modes too.
pub(crate) const READING: u32 = 1;
pub(crate) const WRITING: u32 = 2;
pub(crate) const ANY_IOMODE: u32 = READING | WRITING;

pub(crate) const MAX_OWNER_BYTES: usize = 1024;

/// A stateid's `other`.
pub(crate) type Name = [u8; 12];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct StateId {
    /// 0 stands for the latest.
    pub version: u32,
    pub name: Name,
}

impl StateId {
    pub(crate) const CURRENT: Self = Self { version: 1, name: [0; 12] };
    pub(crate) const ANONYMOUS: Self = Self { version: 0, name: [0; 12] };
    const READ_BYPASS: Self = Self { version: u32::MAX, name: [0xff; 12] };
    pub(crate) const INVALID: Self = Self { version: u32::MAX, name: [0; 12] };
    pub(crate) const NULL_OPEN: Self = Self { version: 1, name: [1; 12] };
    pub(crate) const NULL_LAYOUT: Self = Self { version: 1, name: [2; 12] };
    pub(crate) const NULL_LOCK: Self = Self { version: 1, name: [3; 12] };

    pub(crate) fn is_special(&self) -> bool {
        matches!(*self, Self::ANONYMOUS | Self::READ_BYPASS)
    }

    #[inline(always)]
    pub(crate) fn read(input: &mut Decoder<'_>) -> Result<Self, Malformed> {
        Ok(Self { version: input.u32()?, name: *input.array()? })
    }

    pub(crate) fn write(self, out: &mut Output<'_>) {
        out.u32(self.version).bytes(&self.name);
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum StateOwner {
    /// An open's owner, hashed so that each takes the same room.
    Open(u64),
    Lock(u64),
    Delegation,
    Layout,
}

struct State {
    file: Handle,
    owner: StateOwner,
    version: u32,
    access: u32,
}

#[derive(Default)]
pub(crate) struct StateTable {
    by_name: BTreeMap<Name, State>,
    by_owner: BTreeMap<(Handle, StateOwner), Name>,
    /// They are remembered until the client frees them.
    revoked: BTreeSet<Name>,
    layouts: BTreeMap<Name, Layout>,
    locks: BTreeMap<Name, Locks>,
    locked_ranges: usize,
    owners: Owners,
    bulk_recall: BulkRecall,
    last_layoutget: SlotPlace,
}

impl StateTable {
    pub(crate) fn revoke_all(&mut self) {
        self.by_owner.clear();
        self.layouts.clear();
        self.locks.clear();
        self.locked_ranges = 0;
        self.revoked.extend(std::mem::take(&mut self.by_name).into_keys());
    }

    pub(crate) fn revoked(&self) -> usize {
        self.revoked.len()
    }

    pub(crate) fn test(&self, id: &StateId) -> Outcome<()> {
        match self.by_name.contains_key(&id.name) {
            true => Ok(()),
            false => Err(if self.revoked.contains(&id.name) { ADMIN_REVOKED } else { BAD_STATEID }),
        }
    }

    pub(crate) fn free(&mut self, id: &StateId) -> Outcome<()> {
        if self.revoked.remove(&id.name) {
            Ok(())
        } else {
            self.test(id).and_then(|()| self.end_locks(&[id.name]))
        }
    }

    /// Everything that takes room.
    pub(crate) fn len(&self) -> usize {
        self.by_name.len() + self.locked_ranges + self.owners.len()
    }

    pub(crate) fn opens(&self) -> usize {
        self.by_name.len() - self.locks.len() - self.layouts.len() - self.delegations()
    }

    pub(crate) fn delegations(&self) -> usize {
        self.by_name.values().filter(|state| state.owner == StateOwner::Delegation).count()
    }

    pub(crate) fn is_delegated(&self, file: Handle) -> bool {
        self.by_owner.contains_key(&(file, StateOwner::Delegation))
    }

    /// Widens what `owner` has, or else grants it under the name `fresh`.
    pub(crate) fn grant(
        &mut self,
        file: Handle,
        owner: StateOwner,
        access: u32,
        fresh: Name,
    ) -> StateId {
        let name = *self.by_owner.entry((file, owner)).or_insert(fresh);
        let state = self.by_name.entry(name).or_insert(State { file, owner, version: 0, access });
        (state.version, state.access) =
            (state.version.wrapping_add(1).max(1), state.access | access);
        StateId { version: state.version, name }
    }

    /// Gives a state its next seqid.
    fn advance(&mut self, name: Name) -> Option<StateId> {
        let state = self.by_name.get_mut(&name)?;
        state.version = state.version.wrapping_add(1).max(1);
        Some(StateId { version: state.version, name })
    }

    fn remove(&mut self, name: &Name) {
        if let Some(state) = self.by_name.remove(name) {
            self.by_owner.remove(&(state.file, state.owner));
            self.layouts.remove(name);
            self.locks.remove(name);
        }
    }

    /// Any state but a layout.
    fn find(&self, id: &StateId, file: &Handle) -> Outcome<&State> {
        let state = self.find_even_unconfirmed(id, file)?;
        if self.owners.is_unconfirmed(state.owner) { Err(BAD_STATEID) } else { Ok(state) }
    }

    fn find_even_unconfirmed(&self, id: &StateId, file: &Handle) -> Outcome<&State> {
        self.test(id)?;
        let state = self
            .by_name
            .get(&id.name)
            .filter(|it| it.file == *file && it.owner != StateOwner::Layout);
        match state.filter(|state| id.version <= state.version).ok_or(BAD_STATEID)? {
            state if (1..state.version).contains(&id.version) => Err(OLD_STATEID),
            state => Ok(state),
        }
    }

    /// Locks have whatever access their open has now.
    fn access(&self, id: &StateId, file: &Handle) -> Outcome<u32> {
        let own = self.find(id, file)?;
        let open = self.locks.get(&id.name).and_then(|locks| self.by_name.get(&locks.open));
        Ok(open.unwrap_or(own).access)
    }

    /// A file that is open only for writing may be read too, as clients fill their caches so.
    pub(crate) fn check_state(&self, id: &StateId, file: &Handle, access: u32) -> Outcome<()> {
        match *id {
            _ if id.is_special() => Ok(()),
            _ if (self.access(id, file)? | READING) & access == 0 => Err(OPENMODE),
            _ => Ok(()),
        }
    }

    /// CLOSE releases only an open, and DELEGRETURN only a delegation.
    pub(crate) fn release(&mut self, id: &StateId, file: &Handle, op: u32) -> Outcome<()> {
        let owner = self.find(id, file)?.owner;
        match (owner, op) {
            (StateOwner::Open(_), CLOSE) => self.end_locks_under(id.name, file)?,
            (StateOwner::Delegation, DELEGRETURN) => {}
            _ => return Err(BAD_STATEID),
        }
        self.remove(&id.name);
        Ok(())
    }

    pub(crate) fn downgrade(
        &mut self,
        id: &StateId,
        file: &Handle,
        access: u32,
    ) -> Outcome<StateId> {
        let state = self.find(id, file)?;
        if !matches!(state.owner, StateOwner::Open(_)) {
            return Err(BAD_STATEID);
        } else if access == 0 || access & !state.access != 0 {
            return Err(Status::INVAL);
        }
        self.by_name.entry(id.name).and_modify(|state| state.access = access);
        self.advance(id.name).ok_or(BAD_STATEID)
    }
}
