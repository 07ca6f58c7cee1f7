//! The operations that make, use and end clients and sessions.

use nfsload_rpc::fs::Status;
use nfsload_rpc::xdr::{Decoder, Malformed};

use super::Clients;
use super::compound::{Compound, Ran, Stop};
use super::numbers::error::*;
use crate::backend::{FileSystem, Outcome};
use crate::output::Output;
use crate::protocol::rpc::{AUTH_NONE, AUTH_SYS};
use crate::responder::MAX_CALL_BYTES;

const MAX_OWNER_BYTES: usize = 1024;
const MAX_CACHED_BYTES: u32 = 4096;
const MAX_OPERATIONS: u32 = 64;
/// Less would not hold a SEQUENCE and the error of the operation after it.
const MIN_MESSAGE_BYTES: u32 = 128;
const USE_NON_PNFS: u32 = 0x1_0000;
const CONFIRMED: u32 = 0x8000_0000;
const NO_PROTECTION: u32 = 0;
const FORE_CHANNEL: u32 = 1;
const FORE_CHANNEL_OR_BOTH: u32 = 3;

pub(super) type SessionId = [u8; 16];

/// `channel_attrs4`
#[derive(Clone, Copy)]
pub(super) struct Channel {
    call_bytes: u32,
    reply_bytes: u32,
    cached_bytes: u32,
    operations: u32,
    pub slots: u32,
}

impl Channel {
    /// What is asked for, as far as it can be had.
    fn read(input: &mut Decoder<'_>, most_slots: u32) -> Result<Self, Malformed> {
        let _padding = input.u32()?;
        let channel = Self {
            call_bytes: input.u32()?.min(MAX_CALL_BYTES as u32),
            reply_bytes: input.u32()?.min(MAX_CALL_BYTES as u32),
            cached_bytes: input.u32()?.min(MAX_CACHED_BYTES),
            operations: input.u32()?.min(MAX_OPERATIONS),
            slots: input.u32()?.min(most_slots),
        };
        let _rdma_depth = input.bool()?.then(|| input.u32()).transpose()?;
        Ok(channel)
    }

    fn write(self, out: &mut Output<'_>) {
        let (padding, rdma_depths) = (0, 0);
        out.u32(padding).u32(self.call_bytes).u32(self.reply_bytes).u32(self.cached_bytes);
        out.u32(self.operations).u32(self.slots).u32(rdma_depths);
    }

    /// It ends with the highest slot, so SEQUENCE can name that without looking the session up.
    pub(super) fn session_id(self, number: u64) -> SessionId {
        (u128::from(number) << 64 | u128::from(self.slots - 1)).to_be_bytes()
    }
}

/// The slot that a COMPOUND runs on.
pub(super) struct Seat {
    pub client: u64,
    /// Whether it repeats the slot's last call, and so must not run.
    pub is_retry: bool,
    /// Where to keep the reply, or to find it for a retry.
    cache: Option<(SessionId, usize)>,
    reply_bytes: usize,
    cached_bytes: usize,
}

impl Default for Seat {
    #[inline]
    fn default() -> Self {
        let (reply_bytes, cached_bytes) = (MAX_CALL_BYTES, usize::MAX);
        Self { client: 0, is_retry: false, cache: None, reply_bytes, cached_bytes }
    }
}

impl Seat {
    #[inline(always)]
    pub(super) fn allows(&self, reply_bytes: usize) -> Ran {
        match reply_bytes {
            _ if reply_bytes > self.reply_bytes => Err(Stop(REP_TOO_BIG)),
            _ if reply_bytes > self.cached_bytes => Err(Stop(REP_TOO_BIG_TO_CACHE)),
            _ => Ok(()),
        }
    }

    /// Keeps the results from `start` on, or replaces them with those that were kept.
    pub(super) fn vacate(&self, clients: &mut Clients, start: usize, out: &mut Output<'_>) {
        let Some((id, index)) = self.cache else { return };
        let Ok(session) = clients.session(&id) else { return };
        let kept = &mut session.slots[index].reply;
        if !self.is_retry {
            out.settle();
            kept.extend_from_slice(out.since(start));
        } else if !kept.is_empty() {
            out.rewind(start);
            out.bytes(kept);
        }
    }
}

/// SEQUENCE's arguments, and the size of the COMPOUND that it leads.
struct Turn<'a> {
    session: &'a SessionId,
    sequence: u32,
    slot: usize,
    is_cached: bool,
    operations: u32,
    call_bytes: usize,
}

impl Turn<'_> {
    /// A refusal leaves the slot as it was.
    fn take(&self, clients: &mut Clients) -> Outcome<Seat> {
        let session = clients.session(self.session)?;
        let (client, channel) = (session.client, session.channel);
        let slot = session.slots.get_mut(self.slot).ok_or(BADSLOT)?;
        let is_retry = slot.sequence == Some(self.sequence);
        if !is_retry && self.sequence != slot.sequence.unwrap_or(0).wrapping_add(1) {
            return Err(SEQ_MISORDERED);
        } else if self.operations > channel.operations {
            return Err(TOO_MANY_OPS);
        } else if self.call_bytes > channel.call_bytes as usize {
            return Err(REQ_TOO_BIG);
        } else if !is_retry {
            slot.sequence = Some(self.sequence);
            slot.reply.clear();
        }
        clients.renew(client)?;
        let cached_bytes = channel.cached_bytes.max(MIN_MESSAGE_BYTES) as usize;
        Ok(Seat {
            client,
            is_retry,
            cache: (self.is_cached || is_retry).then_some((*self.session, self.slot)),
            reply_bytes: channel.reply_bytes as usize,
            cached_bytes: if self.is_cached { cached_bytes } else { usize::MAX },
        })
    }
}

impl<F: FileSystem> Compound<'_, '_, F> {
    #[inline(always)]
    pub(super) fn sequence(
        &mut self,
        operations: u32,
        input: &mut Decoder<'_>,
        seat: &mut Seat,
    ) -> Ran {
        let (place, _highest_slot, is_cached) = (input.array::<24>()?, input.u32()?, input.bool()?);
        if let Some(clients) = &mut self.clients {
            let place = &mut Decoder::new(place);
            let (session, sequence, slot) = (place.array()?, place.u32()?, place.u32()? as usize);
            let call_bytes = self.call_bytes;
            *seat = Turn { session, sequence, slot, is_cached, operations, call_bytes }
                .take(clients)?;
        }
        // The session, sequence and slot; the highest slot, twice; and no status flag.
        let mut result = [0; 36];
        result[..24].copy_from_slice(place);
        result[24..28].copy_from_slice(&place[12..16]);
        result[28..32].copy_from_slice(&place[12..16]);
        self.out.bytes(&result);
        Ok(())
    }

    pub(super) fn exchange_id(&mut self, input: &mut Decoder<'_>) -> Ran {
        let (verifier, owner, _flags) =
            (input.u64()?, input.opaque(MAX_OWNER_BYTES)?, input.u32()?);
        if input.u32()? != NO_PROTECTION {
            return Err(Stop(Status::INVAL));
        }
        let names_its_implementation = input.bool()?;
        if names_its_implementation {
            let _domain_and_name = (input.opaque(usize::MAX)?, input.opaque(usize::MAX)?);
            let _date = input.array::<12>()?;
        }
        let (id, sequence, is_confirmed) = match &mut self.clients {
            Some(clients) => clients.exchange_id(owner, verifier)?,
            None => (rand::random(), 1, false),
        };
        let flags = USE_NON_PNFS | if is_confirmed { CONFIRMED } else { 0 };
        let (name, minor_name, implementations) = (self.terms.identity.to_be_bytes(), 0, 0);
        self.out.u64(id).u32(sequence).u32(flags).u32(NO_PROTECTION);
        // The server's name serves as its scope too.
        self.out.u64(minor_name).opaque(&name).opaque(&name).u32(implementations);
        Ok(())
    }

    pub(super) fn create_session(&mut self, input: &mut Decoder<'_>) -> Ran {
        let (client, sequence, _flags) = (input.u64()?, input.u32()?, input.u32()?);
        let (asked, back) = (Channel::read(input, self.terms.slots)?, Channel::read(input, 1)?);
        skip_callback(input)?;
        if asked.slots == 0 || asked.call_bytes.min(asked.reply_bytes) < MIN_MESSAGE_BYTES {
            return Err(Stop(Status::TOOSMALL));
        }
        let (session, fore) = match &mut self.clients {
            Some(clients) => clients.create_session((client, sequence), asked)?,
            None => (asked.session_id(rand::random()), asked),
        };
        let flags = 0;
        fore.write(self.out.bytes(&session).u32(sequence).u32(flags));
        back.write(self.out);
        Ok(())
    }

    /// Without state protection, any connection may serve any session.
    pub(super) fn bind_connection(&mut self, input: &mut Decoder<'_>) -> Ran {
        let (session, direction, _uses_rdma) = (input.array()?, input.u32()?, input.bool()?);
        self.with_clients(|clients| clients.session(session).map(drop))?;
        if !matches!(direction, FORE_CHANNEL | FORE_CHANNEL_OR_BOTH) {
            return Err(Stop(Status::INVAL));
        }
        self.out.bytes(session).u32(FORE_CHANNEL).bool(false);
        Ok(())
    }

    pub(super) fn destroy_session(&mut self, input: &mut Decoder<'_>) -> Ran {
        let session = input.array()?;
        self.with_clients(|clients| clients.destroy_session(session))
    }

    pub(super) fn destroy_client(&mut self, input: &mut Decoder<'_>) -> Ran {
        let client = input.u64()?;
        self.with_clients(|clients| clients.destroy_client(client))
    }

    pub(super) fn reclaim_complete(&mut self, input: &mut Decoder<'_>, seat: &Seat) -> Ran {
        let is_for_one_file_system = input.bool()?;
        if is_for_one_file_system {
            return Ok(());
        }
        self.with_clients(|clients| clients.reclaim_complete(seat.client))
    }

    fn with_clients(&mut self, work: impl FnOnce(&mut Clients) -> Outcome<()>) -> Ran {
        Ok(self.clients.as_deref_mut().map_or(Ok(()), work)?)
    }
}

/// The program and the credentials for calls that this server never makes.
fn skip_callback(input: &mut Decoder<'_>) -> Ran {
    let _program = input.u32()?;
    for _ in 0..input.u32()? {
        match input.u32()? {
            AUTH_NONE => {}
            AUTH_SYS => {
                let _stamp_and_machine = (input.u32()?, input.opaque(usize::MAX)?);
                let (_user_and_group, groups) = (input.u64()?, input.u32()?);
                input.fixed(4 * groups as usize)?;
            }
            _ => return Err(Stop(Status::NOTSUPP)),
        }
    }
    Ok(())
}
