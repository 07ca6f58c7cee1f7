//! One client's opens and delegations.

use std::collections::{BTreeMap, BTreeSet};

use nfsload_rpc::xdr::{Decoder, Malformed};

use super::error::{ADMIN_REVOKED, BAD_STATEID, LOCKS_HELD, OLD_STATEID, OPENMODE};
use super::opcode::DELEGRETURN;
use crate::backend::{Handle, Outcome};
use crate::output::Output;

pub(super) const READING: u32 = 1;
pub(super) const WRITING: u32 = 2;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct StateId {
    /// 0 stands for the latest.
    version: u32,
    name: [u8; 12],
}

impl StateId {
    const ANONYMOUS: Self = Self { version: 0, name: [0; 12] };
    const READ_BYPASS: Self = Self { version: u32::MAX, name: [0xff; 12] };
    pub(super) const INVALID: Self = Self { version: u32::MAX, name: [0; 12] };
    pub(super) const NULL_OPEN: Self = Self { version: 1, name: [1; 12] };

    pub(super) fn is_special(&self) -> bool {
        matches!(*self, Self::ANONYMOUS | Self::READ_BYPASS)
    }

    #[inline(always)]
    pub(super) fn read(input: &mut Decoder<'_>) -> Result<Self, Malformed> {
        Ok(Self { version: input.u32()?, name: *input.array()? })
    }

    pub(super) fn write(self, out: &mut Output<'_>) {
        out.u32(self.version).bytes(&self.name);
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum StateOwner {
    /// An open's owner, hashed so that each takes the same room.
    Open(u64),
    Delegation,
}

struct State {
    file: Handle,
    owner: StateOwner,
    version: u32,
    access: u32,
}

#[derive(Default)]
pub(super) struct StateTable {
    by_name: BTreeMap<[u8; 12], State>,
    by_owner: BTreeMap<(Handle, StateOwner), [u8; 12]>,
    /// They are remembered until the client frees them.
    revoked: BTreeSet<[u8; 12]>,
}

impl StateTable {
    pub(super) fn revoke_all(&mut self) {
        self.by_owner.clear();
        self.revoked.extend(std::mem::take(&mut self.by_name).into_keys());
    }

    pub(super) fn revoked(&self) -> usize {
        self.revoked.len()
    }

    pub(super) fn test(&self, id: &StateId) -> Outcome<()> {
        match self.by_name.contains_key(&id.name) {
            true => Ok(()),
            false => Err(if self.revoked.contains(&id.name) { ADMIN_REVOKED } else { BAD_STATEID }),
        }
    }

    pub(super) fn free(&mut self, id: &StateId) -> Outcome<()> {
        if self.revoked.remove(&id.name) { Ok(()) } else { self.test(id).and(Err(LOCKS_HELD)) }
    }

    pub(super) fn len(&self) -> usize {
        self.by_name.len()
    }

    pub(super) fn delegations(&self) -> usize {
        self.by_name.values().filter(|state| state.owner == StateOwner::Delegation).count()
    }

    pub(super) fn is_delegated(&self, file: Handle) -> bool {
        self.by_owner.contains_key(&(file, StateOwner::Delegation))
    }

    /// Widens what `owner` has, or else grants it under a name made of the number `fresh`.
    pub(super) fn grant(
        &mut self,
        file: Handle,
        owner: StateOwner,
        access: u32,
        fresh: u64,
    ) -> StateId {
        let mut name = [1; 12];
        name[4..].copy_from_slice(&fresh.to_be_bytes());
        let name = *self.by_owner.entry((file, owner)).or_insert(name);
        let state = self.by_name.entry(name).or_insert(State { file, owner, version: 0, access });
        (state.version, state.access) =
            (state.version.wrapping_add(1).max(1), state.access | access);
        StateId { version: state.version, name }
    }

    fn find(&self, id: &StateId, file: &Handle) -> Outcome<&State> {
        self.test(id)?;
        let state = self.by_name.get(&id.name).filter(|state| state.file == *file);
        match state.filter(|state| id.version <= state.version).ok_or(BAD_STATEID)? {
            state if (1..state.version).contains(&id.version) => Err(OLD_STATEID),
            state => Ok(state),
        }
    }

    /// A file that is open only for writing may be read too, as clients fill their caches so.
    pub(super) fn check_state(&self, id: &StateId, file: &Handle, access: u32) -> Outcome<()> {
        match *id {
            _ if id.is_special() => Ok(()),
            _ if (self.find(id, file)?.access | READING) & access == 0 => Err(OPENMODE),
            _ => Ok(()),
        }
    }

    /// CLOSE releases only an open, and DELEGRETURN only a delegation.
    pub(super) fn release(&mut self, id: &StateId, file: &Handle, op: u32) -> Outcome<()> {
        let owner = self.find(id, file)?.owner;
        if (owner == StateOwner::Delegation) != (op == DELEGRETURN) {
            return Err(BAD_STATEID);
        }
        self.by_owner.remove(&(*file, owner));
        self.by_name.remove(&id.name);
        Ok(())
    }
}
