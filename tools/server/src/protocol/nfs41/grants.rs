//! One client's opens and delegations.

use std::collections::BTreeMap;

use nfsload_rpc::xdr::{Decoder, Malformed};

use super::error::{BAD_STATEID, OLD_STATEID, OPENMODE};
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

    #[inline(always)]
    pub(super) fn read(input: &mut Decoder<'_>) -> Result<Self, Malformed> {
        Ok(Self { version: input.u32()?, name: *input.array()? })
    }

    pub(super) fn write(self, out: &mut Output<'_>) {
        out.u32(self.version).bytes(&self.name);
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Holder {
    /// An open's owner, hashed so that each takes the same room.
    Owner(u64),
    Delegate,
}

struct Grant {
    file: Handle,
    holder: Holder,
    version: u32,
    access: u32,
}

#[derive(Default)]
pub(super) struct Grants {
    by_name: BTreeMap<[u8; 12], Grant>,
    by_holder: BTreeMap<(Handle, Holder), [u8; 12]>,
}

impl Grants {
    pub(super) fn len(&self) -> usize {
        self.by_name.len()
    }

    pub(super) fn delegations(&self) -> usize {
        self.by_name.values().filter(|grant| grant.holder == Holder::Delegate).count()
    }

    pub(super) fn is_delegated(&self, file: Handle) -> bool {
        self.by_holder.contains_key(&(file, Holder::Delegate))
    }

    /// Widens what `holder` has, or else grants it under a name made of the number `fresh`.
    pub(super) fn grant(
        &mut self,
        file: Handle,
        holder: Holder,
        access: u32,
        fresh: u64,
    ) -> StateId {
        let mut name = [1; 12];
        name[4..].copy_from_slice(&fresh.to_be_bytes());
        let name = *self.by_holder.entry((file, holder)).or_insert(name);
        let grant = self.by_name.entry(name).or_insert(Grant { file, holder, version: 0, access });
        (grant.version, grant.access) =
            (grant.version.wrapping_add(1).max(1), grant.access | access);
        StateId { version: grant.version, name }
    }

    fn find(&self, state: &StateId, file: &Handle) -> Outcome<&Grant> {
        let grant = self.by_name.get(&state.name).filter(|grant| grant.file == *file);
        match grant.filter(|grant| state.version <= grant.version).ok_or(BAD_STATEID)? {
            grant if (1..grant.version).contains(&state.version) => Err(OLD_STATEID),
            grant => Ok(grant),
        }
    }

    /// A file that is open only for writing may be read too, as clients fill their caches so.
    pub(super) fn permit(&self, state: &StateId, file: &Handle, access: u32) -> Outcome<()> {
        match *state {
            StateId::ANONYMOUS | StateId::READ_BYPASS => Ok(()),
            _ if (self.find(state, file)?.access | READING) & access == 0 => Err(OPENMODE),
            _ => Ok(()),
        }
    }

    /// CLOSE releases only an open, and DELEGRETURN only a delegation.
    pub(super) fn release(&mut self, state: &StateId, file: &Handle, op: u32) -> Outcome<()> {
        let holder = self.find(state, file)?.holder;
        if (holder == Holder::Delegate) != (op == DELEGRETURN) {
            return Err(BAD_STATEID);
        }
        self.by_holder.remove(&(*file, holder));
        self.by_name.remove(&state.name);
        Ok(())
    }
}
