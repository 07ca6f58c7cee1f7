//! The operations that make, use and end clients and sessions.

use super::operation::*;
use super::results::{Error, outcome};
use super::{Compound, Results};
use crate::fs::Status;
use crate::message::AUTH_NONE;
use crate::xdr::{Decoder, Encoder, Malformed, u32_at};

pub(super) const CALLBACK_PROGRAM: u32 = 0x4000_0000;
/// What the back channel is made for: CB_SEQUENCE, and one more.
pub(super) const CALLBACK_OPERATIONS: u32 = 2;
const BACK_CHANNEL: Channel = Channel {
    max_call_bytes: 4096,
    max_reply_bytes: 4096,
    max_operations: CALLBACK_OPERATIONS,
    slots: 1,
};
const CONN_BACK_CHAN: u32 = 2;
const FORE_OR_BOTH: u32 = 3;
/// Holds the reply to any call that changes something.
const CACHED_REPLY_BYTES: u32 = 2048;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct SessionId(u128);

impl SessionId {
    #[inline(always)]
    pub(super) fn decode(input: &mut Decoder<'_>) -> Result<Self, Malformed> {
        Ok(Self(u128::from_ne_bytes(*input.array()?)))
    }

    pub(super) fn bytes(self) -> [u8; 16] {
        self.0.to_ne_bytes()
    }
}

/// What a server knows a client by.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ClientId {
    pub id: u64,
    /// The number that its next CREATE_SESSION must carry.
    pub sequence: u32,
}

/// The limits of a session's calls. Sizes are those of whole RPC messages.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Channel {
    pub max_call_bytes: u32,
    pub max_reply_bytes: u32,
    pub max_operations: u32,
    pub slots: u32,
}

impl Channel {
    /// Those of the longest call, a LINK, are the least that will do.
    pub const OPERATIONS_NEEDED: u32 = 7;

    fn encode(self, out: &mut Encoder<'_>) {
        let (padding, rdma_depths) = (0, 0);
        out.u32(padding).u32(self.max_call_bytes).u32(self.max_reply_bytes);
        out.u32(CACHED_REPLY_BYTES).u32(self.max_operations).u32(self.slots).u32(rdma_depths);
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self, Malformed> {
        let words = input.array::<24>()?;
        let [max_call_bytes, max_reply_bytes, max_operations, slots] =
            [4, 8, 16, 20].map(|at| u32_at(words, at));
        Ok(Self { max_call_bytes, max_reply_bytes, max_operations, slots })
    }
}

/// What a server is asked to be.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    NonPnfs = 0x1_0000,
    MetadataServer = 0x2_0000,
    DataServer = 0x4_0000,
}

/// A new session.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Granted {
    pub session: SessionId,
    pub channel: Channel,
}

/// A call's place in its session.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Sequence {
    pub session: SessionId,
    pub number: u32,
    pub slot: u32,
}

/// Which slots a server wants used from now on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SlotHints {
    pub highest: u32,
    pub target_highest: u32,
}

impl Compound<'_, '_> {
    /// A new `verifier` for the same `owner` ends all the state that it had.
    pub fn exchange_id(&mut self, owner: &[u8], verifier: u64) {
        self.exchange_id_with(Role::NonPnfs, owner, verifier);
    }

    #[doc(hidden)]
    pub fn exchange_id_with(&mut self, role: Role, owner: &[u8], verifier: u64) {
        let (no_protection, implementations) = (0, 0);
        let out = self.operation(EXCHANGE_ID).u64(verifier).opaque(owner).u32(role as u32);
        out.u32(no_protection).u32(implementations);
    }

    pub fn create_session(&mut self, client: ClientId, asked: Channel) {
        self.create_session_with(false, client, asked);
    }

    /// With `back_channel`, the server's calls come on this connection.
    #[doc(hidden)]
    pub fn create_session_with(&mut self, back_channel: bool, client: ClientId, asked: Channel) {
        let flags = if back_channel { CONN_BACK_CHAN } else { 0 };
        let out = self.operation(CREATE_SESSION).u64(client.id).u32(client.sequence).u32(flags);
        asked.encode(out);
        BACK_CHANNEL.encode(out);
        out.u32(CALLBACK_PROGRAM).u32(1).u32(AUTH_NONE);
    }

    /// With `is_cached`, the server keeps its reply for a client that repeats the call.
    #[inline(always)]
    pub fn sequence(&mut self, sequence: &Sequence, highest_slot: u32, is_cached: bool) {
        let out =
            self.operation(SEQUENCE).fixed(&sequence.session.0.to_ne_bytes()).u32(sequence.number);
        out.u32(sequence.slot).u32(highest_slot).bool(is_cached);
    }

    pub fn reclaim_complete(&mut self) {
        let for_one_file_system = false;
        self.operation(RECLAIM_COMPLETE).bool(for_one_file_system);
    }

    pub fn bind_connection(&mut self, session: SessionId) {
        let fore_channel = 1;
        self.bind(session, fore_channel);
    }

    #[doc(hidden)]
    pub fn bind_back_channel(&mut self, session: SessionId) {
        self.bind(session, FORE_OR_BOTH);
    }

    fn bind(&mut self, session: SessionId, direction: u32) {
        let uses_rdma = false;
        self.operation(BIND_CONN_TO_SESSION).fixed(&session.bytes()).u32(direction).bool(uses_rdma);
    }

    /// The connection must have carried one of the session's calls, or have been bound to it.
    pub fn destroy_session(&mut self, session: SessionId) {
        self.operation(DESTROY_SESSION).fixed(&session.0.to_ne_bytes());
    }

    pub fn destroy_client(&mut self, client: u64) {
        self.operation(DESTROY_CLIENTID).u64(client);
    }
}

impl Results<'_> {
    pub fn client_id(&mut self) -> Result<Result<ClientId, Status>, Malformed> {
        let read =
            |input: &mut Decoder<'_>| Ok(ClientId { id: input.u64()?, sequence: input.u32()? });
        outcome(self.expect(EXCHANGE_ID).and_then(read))
    }

    pub fn granted(&mut self) -> Result<Result<Granted, Status>, Malformed> {
        outcome(self.expect(CREATE_SESSION).and_then(|input| {
            let (session, _sequence_and_flags) = (SessionId::decode(input)?, input.array::<8>()?);
            let channel = Channel::decode(input)?;
            if channel.slots == 0 {
                Err(Error::Malformed)
            } else {
                Ok(Granted { session, channel })
            }
        }))
    }

    /// A reply that names another place than `sent` is malformed. After a refusal, nothing ran.
    #[inline(always)]
    pub fn sequence(&mut self, sent: &Sequence) -> Result<Result<SlotHints, Status>, Malformed> {
        Ok(self.sequence_and_flags(sent)?.map(|(hints, _)| hints))
    }

    #[doc(hidden)]
    #[inline(always)]
    pub fn sequence_and_flags(
        &mut self,
        sent: &Sequence,
    ) -> Result<Result<(SlotHints, u32), Status>, Malformed> {
        let input = match self.expect(SEQUENCE) {
            Ok(input) => input,
            Err(stop) => return outcome(Err(stop)),
        };
        let (session, words) = (SessionId::decode(input)?, input.array::<20>()?);
        if *sent != (Sequence { session, number: u32_at(words, 0), slot: u32_at(words, 4) }) {
            return Err(Malformed);
        }
        let hints = SlotHints { highest: u32_at(words, 8), target_highest: u32_at(words, 12) };
        Ok(Ok((hints, u32_at(words, 16))))
    }
}
