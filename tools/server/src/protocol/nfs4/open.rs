//! The operations that grant, test and take back stateids.

use nfsload_rpc::fs::Status;
use nfsload_rpc::xdr::Decoder;

use super::attributes::{sattr, write_bitmap};
use super::compound::{Compound, Context};
use super::error::{BADXDR, OpError, OpResult, SYMLINK, WRONG_TYPE};
use super::names::dirop;
use super::opcode::CLOSE;
use super::state::{READING, StateId, StateTable, WRITING};
use crate::backend::{FileSystem, Handle, Kind, New, Sattr};
use crate::output::Output;

const MAX_OWNER_BYTES: usize = 1024;
/// The bits of `share_access` that say which delegation is wanted.
const WANTS: u32 = 0xff00;
const CLAIM_NULL: u32 = 0;
const CLAIM_PREVIOUS: u32 = 1;
const CLAIM_FH: u32 = 4;

/// What to make, with which attributes, and their bitmap.
type Creation = (New<'static>, (Sattr, u128));

fn creation(input: &mut Decoder<'_>) -> OpResult<Creation> {
    Ok(match input.u32()? {
        0 => (New::File, sattr(input)?),
        1 => (New::GuardedFile, sattr(input)?),
        2 => (New::ExclusiveFile(input.u64()?), Default::default()),
        3 => (New::ExclusiveFile(input.u64()?), sattr(input)?),
        _ => return Err(OpError(BADXDR)),
    })
}

impl<F: FileSystem> Compound<'_, '_, F> {
    pub(super) fn open(&mut self, input: &mut Decoder<'_>, context: &mut Context) -> OpResult {
        let (_sequence, share, deny) = (input.u32()?, input.u32()?, input.u32()?);
        let (_client, owner) = (input.u64()?, input.opaque(MAX_OWNER_BYTES)?);
        let creation = input.bool()?.then(|| creation(input)).transpose()?;
        let (access, start) = (share & (READING | WRITING), context.current()?);
        match (access, deny) {
            (0, _) => return Err(OpError(Status::INVAL)),
            (_, 1..) => return Err(OpError(Status::NOTSUPP)),
            _ => {}
        }
        let reclaims = input.clone().u32()? == CLAIM_PREVIOUS;
        self.with_clients(|clients| clients.may_open(context.slot.client, reclaims))?;
        let before = self.change_of(start)?;
        let file = self.claim(input, start, creation.as_ref())?;
        let (state, delegation) = match &mut self.clients {
            Some(clients) => clients.open(context.slot.client, (file, owner), access)?,
            None => (StateId::NULL_OPEN, None),
        };
        state.write(self.out);
        self.write_change(start, before)?;
        let flags = 0;
        write_bitmap(creation.map_or(0, |(_, (_, bits))| bits), self.out.u32(flags));
        write_delegation(delegation, share, self.out);
        (context.current, context.current_state) = (Some(file), Some(state));
        Ok(())
    }

    /// Finds or makes the regular file that an OPEN names.
    fn claim(
        &mut self,
        input: &mut Decoder<'_>,
        start: &Handle,
        creation: Option<&Creation>,
    ) -> OpResult<Handle> {
        let file = match (input.u32()?, creation) {
            (CLAIM_NULL, Some((new, (set, _)))) => {
                self.fs.create(dirop(start, input)?, *new, set, self.caller)?.handle
            }
            (CLAIM_NULL, None) => self.fs.lookup(dirop(start, input)?)?.handle,
            (CLAIM_FH, None) => *start,
            (CLAIM_PREVIOUS, None) => input.u32().map(|_delegation| *start)?,
            (CLAIM_FH | CLAIM_PREVIOUS, Some(_)) => return Err(OpError(Status::INVAL)),
            _ => return Err(OpError(Status::NOTSUPP)),
        };
        match self.fs.attributes(&file)?.kind {
            Kind::Regular => Ok(file),
            Kind::Directory => Err(OpError(Status::ISDIR)),
            Kind::Symlink => Err(OpError(SYMLINK)),
            _ => Err(OpError(WRONG_TYPE)),
        }
    }

    pub(super) fn downgrade(&mut self, input: &mut Decoder<'_>, context: &mut Context) -> OpResult {
        let (state, _sequence) = (context.stateid(input)?, input.u32()?);
        let (access, _deny, file) = (input.u32()? & !WANTS, input.u32()?, context.current()?);
        let narrow = |states: &mut StateTable| states.downgrade(&state, file, access).map(Some);
        let state = self.with_states(context.slot.client, narrow)?.unwrap_or(state);
        state.write(self.out);
        context.current_state = Some(state);
        Ok(())
    }

    pub(super) fn close(&mut self, input: &mut Decoder<'_>, context: &Context) -> OpResult {
        let _sequence = input.u32()?;
        self.release(input, context, CLOSE)?;
        StateId::INVALID.write(self.out);
        Ok(())
    }

    pub(super) fn test_stateids(&mut self, input: &mut Decoder<'_>, client: u64) -> OpResult {
        let count = input.u32()?;
        self.out.u32(count);
        for _ in 0..count {
            let state = StateId::read(input)?;
            let outcome = self.with_clients(|clients| clients.states(client)?.test(&state));
            self.out.u32(outcome.err().map_or(0, |OpError(status)| status.0));
        }
        Ok(())
    }

    pub(super) fn free_stateid(&mut self, input: &mut Decoder<'_>, client: u64) -> OpResult {
        let state = StateId::read(input)?;
        self.with_clients(|clients| clients.states(client)?.free(&state))
    }

    /// `op` is CLOSE or DELEGRETURN.
    pub(super) fn release(
        &mut self,
        input: &mut Decoder<'_>,
        context: &Context,
        op: u32,
    ) -> OpResult {
        let (state, file) = (context.stateid(input)?, context.current()?);
        let ends_layout = op == CLOSE && self.params.pnfs.is_some_and(|pnfs| pnfs.return_on_close);
        self.with_states(context.slot.client, |states| {
            states.release(&state, file, op)?;
            if ends_layout {
                states.end_layout_if_closed(file);
            }
            Ok(())
        })
    }
}

/// `open_delegation4`
fn write_delegation(delegation: Option<StateId>, share: u32, out: &mut Output<'_>) {
    const NONE: u32 = 0;
    const FOR_READING: u32 = 1;
    const FOR_WRITING: u32 = 2;
    const NONE_AND_WHY: u32 = 3;
    const NOT_WANTED: u32 = 0;
    const NOT_FOR_THIS_TYPE: u32 = 3;
    const WANTS_NONE: u32 = 0x400;
    const LIMIT_SIZE: u32 = 1;
    let Some(state) = delegation else {
        match share & WANTS {
            0 => out.u32(NONE),
            WANTS_NONE => out.u32(NONE_AND_WHY).u32(NOT_WANTED),
            _ => out.u32(NONE_AND_WHY).u32(NOT_FOR_THIS_TYPE),
        };
        return;
    };
    let (writes, is_recalled) = (share & WRITING != 0, false);
    state.write(out.u32(if writes { FOR_WRITING } else { FOR_READING }));
    out.bool(is_recalled);
    if writes {
        out.u32(LIMIT_SIZE).u64(0);
    }
    // An ACE that allows nothing to nobody.
    out.zeros(16);
}
