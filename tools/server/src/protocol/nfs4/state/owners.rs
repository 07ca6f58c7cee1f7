//! One NFSv4.0 client's open owners and lock owners: their sequence numbers and last replies.

use std::collections::{BTreeMap, BTreeSet};

use nfsload_rpc::fs::Status;

use super::{Name, StateId, StateOwner, StateTable};
use crate::backend::{Handle, Outcome};
use crate::protocol::nfs4::error::{BAD_SEQID, BAD_STATEID};

/// An owner that holds nothing may be forgotten once the others have made this many calls.
const IDLE_CALLS: u64 = 1 << 16;

/// What an owner's call came to.
#[derive(Clone)]
pub(crate) struct Reply {
    /// Tells a retry from another call that has the same number by mistake.
    pub digest: u64,
    pub status: Status,
    pub body: Vec<u8>,
    pub current: Option<Handle>,
}

#[derive(Default)]
struct Owner {
    sequence: u32,
    is_confirmed: bool,
    reply: Option<Reply>,
    /// The stateid in its last call, which a CLOSE has ended but its retry will name.
    last_state: Option<Name>,
    used_at: u64,
}

#[derive(Default)]
pub(super) struct Owners {
    all: BTreeMap<StateOwner, Owner>,
    by_last_state: BTreeMap<Name, StateOwner>,
    calls: u64,
    /// How many were left by the last walk over them.
    kept: usize,
}

impl Owners {
    pub(super) fn len(&self) -> usize {
        self.all.len()
    }

    pub(super) fn is_unconfirmed(&self, owner: StateOwner) -> bool {
        self.all.get(&owner).is_some_and(|it| !it.is_confirmed)
    }

    pub(super) fn forget(&mut self, owner: StateOwner) {
        if let Some(name) = self.all.remove(&owner).and_then(|it| it.last_state) {
            self.by_last_state.remove(&name);
        }
    }
}

impl StateTable {
    /// Whose sequence a call with this stateid belongs to.
    pub(crate) fn owner_of(&self, id: &StateId) -> Outcome<StateOwner> {
        let held = self.by_name.get(&id.name).map(|state| state.owner);
        match held.or_else(|| self.owners.by_last_state.get(&id.name).copied()) {
            Some(owner @ (StateOwner::Open(_) | StateOwner::Lock(_))) => Ok(owner),
            _ => self.test(id).and(Err(BAD_STATEID)),
        }
    }

    /// Returns the reply to send again, if the call is a retry (RFC 7530, section 9.1.7).
    pub(crate) fn begin_call(
        &mut self,
        (owner, sequence): (StateOwner, u32),
        digest: u64,
        is_open: bool,
    ) -> Outcome<Option<Reply>> {
        let Some(known) = self.owners.all.get(&owner) else { return Ok(None) };
        let repeated = known.reply.as_ref().filter(|it| it.digest == digest);
        if sequence == known.sequence && repeated.is_some() {
            return Ok(repeated.cloned());
        } else if is_open && !known.is_confirmed {
            // The owner starts afresh, and loses what it never confirmed (section 16.18.5).
            if let Some(name) = known.last_state {
                self.remove(&name);
            }
            self.owners.forget(owner);
        } else if sequence != known.sequence.wrapping_add(1) {
            return Err(BAD_SEQID);
        }
        Ok(None)
    }

    /// Notes a call that used up its number, and the state that it named or made.
    pub(crate) fn end_call(
        &mut self,
        (owner, sequence): (StateOwner, u32),
        state: Option<Name>,
        reply: Option<Reply>,
    ) {
        let Owners { all, by_last_state, calls, kept } = &mut self.owners;
        *calls += 1;
        let known = all.entry(owner).or_default();
        known.is_confirmed |= matches!(owner, StateOwner::Lock(_));
        (known.sequence, known.reply, known.used_at) = (sequence, reply, *calls);
        if let Some(old) = std::mem::replace(&mut known.last_state, state) {
            by_last_state.remove(&old);
        }
        by_last_state.extend(state.map(|name| (name, owner)));
        if all.len() > 2 * *kept + IDLE_CALLS as usize {
            self.forget_idle_owners();
        }
    }

    fn forget_idle_owners(&mut self) {
        let busy: BTreeSet<_> = self.by_name.values().map(|state| state.owner).collect();
        let Owners { all, by_last_state, calls, kept } = &mut self.owners;
        all.retain(|owner, known| busy.contains(owner) || *calls - known.used_at < IDLE_CALLS);
        by_last_state.retain(|_, owner| all.contains_key(owner));
        *kept = all.len();
    }

    pub(crate) fn is_confirmed(&self, owner: StateOwner) -> bool {
        self.owners.all.get(&owner).is_some_and(|it| it.is_confirmed)
    }

    pub(crate) fn confirm_owner(&mut self, owner: StateOwner) {
        self.owners.all.entry(owner).or_default().is_confirmed = true;
    }

    pub(crate) fn confirm_open(&mut self, id: &StateId, file: &Handle) -> Outcome<StateId> {
        let owner = self.find_even_unconfirmed(id, file)?.owner;
        if !self.owners.is_unconfirmed(owner) {
            return Err(BAD_STATEID);
        }
        self.confirm_owner(owner);
        self.advance(id.name).ok_or(BAD_STATEID)
    }
}
