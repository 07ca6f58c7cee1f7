//! The operations on byte-range locks. Nobody waits: a lock that is in the way gets DENIED.

use nfsload_rpc::fs::Status;
use nfsload_rpc::xdr::Decoder;

use super::compound::{Compound, Context};
use super::error::{BAD_SEQID, BADXDR, DENIED, OpError, OpResult};
use super::opcode::{LOCK, LOCKU};
use super::sessionless::{Numbered, Whose, since};
use super::state::{LockRange, MAX_OWNER_BYTES, StateId, StateOwner};
use crate::backend::{FileSystem, Handle};
use crate::output::Output;

const READ_LT: u32 = 1;
const WRITE_LT: u32 = 2;
const READW_LT: u32 = 3;
const WRITEW_LT: u32 = 4;
const TO_THE_END: u64 = u64::MAX;

fn is_exclusive(input: &mut Decoder<'_>) -> OpResult<bool> {
    match input.u32()? {
        READ_LT | READW_LT => Ok(false),
        WRITE_LT | WRITEW_LT => Ok(true),
        _ => Err(OpError(BADXDR)),
    }
}

/// Its error is for after the sequence number has been taken.
fn range(is_exclusive: bool, first: u64, length: u64) -> OpResult<LockRange> {
    let last = match length {
        0 => None,
        TO_THE_END => Some(u64::MAX),
        _ => first.checked_add(length).map(|end| end - 1),
    };
    Ok(LockRange { first, last: last.ok_or(Status::INVAL)?, is_exclusive })
}

impl<F: FileSystem> Compound<'_, '_, F> {
    pub(super) fn lock(&mut self, input: &mut Decoder<'_>, context: &mut Context) -> OpResult {
        let start = input.rest();
        let (is_exclusive, reclaims) = (is_exclusive(input)?, input.bool()?);
        let range = range(is_exclusive, input.u64()?, input.u64()?);
        let (sequence, state, new_owner) = if input.bool()? {
            let (open_sequence, open, lock_sequence) =
                (input.u32()?, context.stateid(input)?, input.u32()?);
            let (_client, owner) = (input.u64()?, input.opaque(MAX_OWNER_BYTES)?);
            (open_sequence, open, Some((owner, lock_sequence)))
        } else {
            let state = context.stateid(input)?;
            (input.u32()?, state, None)
        };
        let (file, whose, arguments) = (*context.current()?, Whose::Of(state), since(start, input));
        let call = Numbered { operation: LOCK, whose, sequence, arguments };
        self.in_sequence(call, context, |this, context, client| {
            let (range, is_numbered) = (range?, context.minor_version == 0);
            let Some(clients) = &mut this.clients else {
                return this.return_state(client, StateId::NULL_LOCK, context, |_| Ok(state));
            };
            clients.may_open(client, reclaims)?;
            let new_owner = new_owner.map(|it| (StateOwner::Lock(clients.digest(it.0)), it));
            let (fresh, states) = (clients.name_for_state(client)?, clients.states(client)?);
            let holder = states.may_lock((&state, &file), new_owner.is_some(), range)?;
            let owner = new_owner.map_or(holder, |(owner, _)| owner);
            if is_numbered && new_owner.is_some() && states.has_state(&file, owner) {
                return Err(OpError(BAD_SEQID));
            }
            this.deny_if_locked((&file, range), (client, owner))?;
            this.return_state(client, state, context, |states| {
                let Some((_, (bytes, sequence))) = new_owner else {
                    return states.set_lock(state.name, range, true);
                };
                let name = states.add_lock_owner(state.name, (owner, bytes), fresh)?;
                if is_numbered {
                    states.end_call((owner, sequence), None, None);
                }
                states.set_lock(name, range, true)
            })
        })
    }

    pub(super) fn lockt(&mut self, input: &mut Decoder<'_>, context: &Context) -> OpResult {
        let range = range(is_exclusive(input)?, input.u64()?, input.u64()?)?;
        let (client, owner) = (input.u64()?, input.opaque(MAX_OWNER_BYTES)?);
        let (client, file) = (self.client_named(client, context)?, context.current()?);
        self.fs.readable(file, 0, 0)?;
        let Some(clients) = &self.clients else { return Ok(()) };
        clients.refuse_in_grace()?;
        let owner = StateOwner::Lock(clients.digest(owner));
        self.deny_if_locked((file, range), (client, owner))
    }

    pub(super) fn locku(&mut self, input: &mut Decoder<'_>, context: &mut Context) -> OpResult {
        let start = input.rest();
        let (is_exclusive, sequence, state) =
            (is_exclusive(input)?, input.u32()?, context.stateid(input)?);
        let range = range(is_exclusive, input.u64()?, input.u64()?);
        let (file, whose, arguments) = (*context.current()?, Whose::Of(state), since(start, input));
        let call = Numbered { operation: LOCKU, whose, sequence, arguments };
        self.in_sequence(call, context, |this, context, client| {
            let range = range?;
            this.return_state(client, state, context, |states| states.unlock(&state, &file, range))
        })
    }

    pub(super) fn release_lockowner(
        &mut self,
        input: &mut Decoder<'_>,
        context: &Context,
    ) -> OpResult {
        let (client, owner) = (input.u64()?, input.opaque(MAX_OWNER_BYTES)?);
        let client = self.client_named(client, context)?;
        self.with_clients(|clients| {
            let owner = StateOwner::Lock(clients.digest(owner));
            clients.change_states(client, |states| states.release_lock_owner(owner))
        })
    }

    fn deny_if_locked(
        &mut self,
        wanted: (&Handle, LockRange),
        asker: (u64, StateOwner),
    ) -> OpResult {
        let mut clients = self.clients.iter().flat_map(|clients| &clients.clients);
        let conflict = clients.find_map(|(&id, client)| {
            Some((id, client.states.conflict(wanted, (id == asker.0).then_some(asker.1))?))
        });
        let Some((client, (held, owner))) = conflict else { return Ok(()) };
        let length = if held.last == u64::MAX { TO_THE_END } else { held.last - held.first + 1 };
        let out = &mut Output::new(&mut self.error_body);
        out.u64(held.first).u64(length).u32(if held.is_exclusive { WRITE_LT } else { READ_LT });
        out.u64(client).opaque(owner);
        Err(OpError(DENIED))
    }
}
