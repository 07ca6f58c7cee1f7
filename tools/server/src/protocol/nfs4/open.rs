//! The operations that grant, test and take back stateids.

use nfsload_rpc::fs::Status;
use nfsload_rpc::xdr::Decoder;

use super::attributes::{sattr, write_bitmap};
use super::compound::{Compound, Context};
use super::error::{BADXDR, OpError, OpResult, SYMLINK, WRONG_TYPE};
use super::names::checked;
use super::opcode::{CLOSE, DELEGRETURN, OPEN, OPEN_DOWNGRADE};
use super::sessionless::{Numbered, Whose, since};
use super::state::{MAX_OWNER_BYTES, READING, StateId, StateOwner, WRITING};
use crate::backend::{FileSystem, Handle, Kind, New, Sattr};
use crate::output::Output;

/// The bits of `share_access` that say which delegation is wanted.
const WANTS: u32 = 0xff00;
const CLAIM_NULL: u32 = 0;
const CLAIM_PREVIOUS: u32 = 1;
const CLAIM_FH: u32 = 4;
const RESULT_CONFIRM: u32 = 2;
const RESULT_LOCKTYPE_POSIX: u32 = 4;

/// How an OPEN names its file.
enum Claim<'a> {
    Name(&'a [u8]),
    Previous,
    Handle,
    /// Under a delegation, which is never recalled.
    Other,
}

fn claim<'a>(input: &mut Decoder<'a>, minor_version: u32) -> OpResult<Claim<'a>> {
    Ok(match input.u32()? {
        CLAIM_NULL => Claim::Name(input.opaque(usize::MAX)?),
        CLAIM_PREVIOUS => input.u32().map(|_delegation| Claim::Previous)?,
        CLAIM_FH.. if minor_version == 0 => return Err(OpError(BADXDR)),
        CLAIM_FH => Claim::Handle,
        _ => Claim::Other,
    })
}

/// What to make, with which attributes, and their bitmap.
type Creation = (New<'static>, (Sattr, u128));

fn creation(input: &mut Decoder<'_>, minor_version: u32) -> OpResult<Creation> {
    Ok(match input.u32()? {
        0 => (New::File, sattr(input)?),
        1 => (New::GuardedFile, sattr(input)?),
        2 => (New::ExclusiveFile(input.u64()?), Default::default()),
        3 if minor_version > 0 => (New::ExclusiveFile(input.u64()?), sattr(input)?),
        _ => return Err(OpError(BADXDR)),
    })
}

impl<F: FileSystem> Compound<'_, '_, F> {
    pub(super) fn open(&mut self, input: &mut Decoder<'_>, context: &mut Context) -> OpResult {
        let (start, minor_version) = (input.rest(), context.minor_version);
        let (sequence, share, deny) = (input.u32()?, input.u32()?, input.u32()?);
        let (client, owner) = (input.u64()?, input.opaque(MAX_OWNER_BYTES)?);
        // Its error waits for the sequence number to be taken, and leaves the claim unread.
        let creation = input.bool()?.then(|| creation(input, minor_version)).transpose();
        let how = creation.and_then(|creation| Ok((creation, claim(input, minor_version)?)));
        let (whose, arguments) = (Whose::Named(client, owner), since(start, input));
        let call = Numbered { operation: OPEN, whose, sequence, arguments };
        self.in_sequence(call, context, |this, context, client| {
            if share & (READING | WRITING) == 0 || minor_version == 0 && share & WANTS != 0 {
                return Err(OpError(Status::INVAL));
            } else if deny != 0 {
                return Err(OpError(Status::NOTSUPP));
            }
            this.open_for((client, owner), share, how?, context)
        })
    }

    fn open_for(
        &mut self,
        (client, owner): (u64, &[u8]),
        share: u32,
        (creation, claim): (Option<Creation>, Claim<'_>),
        context: &mut Context,
    ) -> OpResult {
        let (start, reclaims) = (context.current()?, matches!(claim, Claim::Previous));
        self.with_clients(|clients| clients.may_open(client, reclaims))?;
        let before = self.change_of(start)?;
        let file = self.find_claimed(claim, start, creation.as_ref())?;
        let (mut state, mut delegation, mut flags) =
            (StateId::NULL_OPEN, None, RESULT_LOCKTYPE_POSIX);
        if let Some(clients) = &mut self.clients {
            (state, delegation) =
                clients.open(client, (file, owner), share & (READING | WRITING))?;
            let owner = StateOwner::Open(clients.digest(owner));
            if context.minor_version == 0 {
                clients.change_states(client, |states| {
                    if reclaims {
                        states.confirm_owner(owner);
                    } else if !states.is_confirmed(owner) {
                        flags |= RESULT_CONFIRM;
                    }
                    Ok(())
                })?;
            }
        }
        state.write(self.out);
        self.write_change(start, before)?;
        write_bitmap(creation.map_or(0, |(_, (_, bits))| bits), self.out.u32(flags));
        write_delegation(delegation, share, self.out);
        (context.current, context.current_state) = (Some(file), Some(state));
        Ok(())
    }

    /// Finds or makes the regular file that an OPEN names.
    fn find_claimed(
        &mut self,
        claim: Claim<'_>,
        start: &Handle,
        creation: Option<&Creation>,
    ) -> OpResult<Handle> {
        let file = match (claim, creation) {
            (Claim::Name(name), Some((new, (set, _)))) => {
                self.fs.create(checked(start, name)?, *new, set, self.caller)?.handle
            }
            (Claim::Name(name), None) => self.fs.lookup(checked(start, name)?)?.handle,
            (Claim::Handle | Claim::Previous, None) => *start,
            (Claim::Handle | Claim::Previous, Some(_)) => return Err(OpError(Status::INVAL)),
            (Claim::Other, _) => return Err(OpError(Status::NOTSUPP)),
        };
        match self.fs.attributes(&file)?.kind {
            Kind::Regular => Ok(file),
            Kind::Directory => Err(OpError(Status::ISDIR)),
            Kind::Symlink => Err(OpError(SYMLINK)),
            _ => Err(OpError(WRONG_TYPE)),
        }
    }

    pub(super) fn downgrade(&mut self, input: &mut Decoder<'_>, context: &mut Context) -> OpResult {
        let start = input.rest();
        let (state, sequence) = (context.stateid(input)?, input.u32()?);
        let (access, _deny, file) = (input.u32()? & !WANTS, input.u32()?, *context.current()?);
        let (whose, arguments) = (Whose::Of(state), since(start, input));
        let call = Numbered { operation: OPEN_DOWNGRADE, whose, sequence, arguments };
        self.in_sequence(call, context, |this, context, client| {
            this.return_state(client, state, context, |states| {
                states.downgrade(&state, &file, access)
            })
        })
    }

    pub(super) fn close(&mut self, input: &mut Decoder<'_>, context: &mut Context) -> OpResult {
        let start = input.rest();
        let (sequence, state, file) = (input.u32()?, context.stateid(input)?, *context.current()?);
        let (whose, arguments) = (Whose::Of(state), since(start, input));
        let ends_layout = self.params.pnfs.is_some_and(|pnfs| pnfs.return_on_close);
        let call = Numbered { operation: CLOSE, whose, sequence, arguments };
        self.in_sequence(call, context, |this, context, client| {
            this.return_state(client, StateId::INVALID, context, |states| {
                states.release(&state, &file, CLOSE)?;
                if ends_layout {
                    states.end_layout_if_closed(&file);
                }
                Ok(StateId::INVALID)
            })
        })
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
        self.with_states(client, |states| states.free(&state))
    }

    pub(super) fn delegreturn(&mut self, input: &mut Decoder<'_>, context: &Context) -> OpResult {
        let (state, file) = (context.stateid(input)?, context.current()?);
        let client = self.client_of(&state, context)?;
        self.with_states(client, |states| states.release(&state, file, DELEGRETURN))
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
