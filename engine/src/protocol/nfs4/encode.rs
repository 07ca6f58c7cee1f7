//! From a call to its COMPOUND.

use nfsload_rpc::fs::{Op, Request};
use nfsload_rpc::nfs41::{Channel, Compound, StateId, WRITE_TRAILER};
use nfsload_rpc::xdr::Encoder;

use super::Nfs4;
use super::call::{Call, CallState, Kind};
use super::opens::Access;
use super::sessions::Sessions;
use crate::protocol::{Encoded, Goal};

/// What a listing's reply holds besides its entries, at most.
const LISTING_HEAD_BYTES: u32 = 1024;
/// How soon a call looks again whether its file has been closed.
const CLOSE_WAIT_NS: u64 = 100_000;

/// Starts a COMPOUND on a free slot, of which there must be one.
#[inline(always)]
fn sequenced<'e, 'b>(
    out: &'e mut Encoder<'b>,
    sessions: &mut Sessions,
    state: &mut CallState,
    is_cached: bool,
) -> Compound<'e, 'b> {
    let (session, sequence, highest_slot) = sessions.take();
    (state.session, state.slot) = (session, sequence.slot as u8);
    let mut compound = Compound::new(out);
    compound.sequence(&sequence, highest_slot, is_cached);
    compound
}

impl Nfs4 {
    #[inline(always)]
    pub(super) fn encode_request(
        &mut self,
        call: &mut Call,
        mut request: Request<'_>,
        out: &mut Encoder<'_>,
        now_ns: u64,
    ) -> Encoded {
        let (op, sessions) = (call.ticket.op, &mut self.sessions[call.connection()]);
        let client = &mut self.clients[sessions.client];
        let (number, mut stateid) = (client.number(), StateId::ANONYMOUS);
        match &mut request {
            Request::Null => {
                call.state.kind = Kind::Null;
                return Encoded::Request { trailer: &[] };
            }
            Request::Read { file, .. } | Request::Write { file, .. }
                if self.goal != Goal::SetUp && client.opens.is_in_use() =>
            {
                let index = client.opens.find(file, |handle, stateid| {
                    client.releases.add(Kind::Close, handle, stateid);
                    self.has_work = true;
                });
                let open = client.opens.file(index);
                if open.access == Access::Opening {
                    client.waiters.push((index, *call));
                    return Encoded::Held;
                }
                // An OPEN that overtook the file's CLOSE would make that fail, or be undone by it.
                if open.access == Access::Closed && client.releases.is_closing(file) {
                    return Encoded::Parked { wake_ns: now_ns + CLOSE_WAIT_NS };
                }
                open.users += 1;
                (call.state.uses_open, call.state.item) = (true, index);
                let Access::Open(opened) = open.access else {
                    (open.access, call.state.kind) = (Access::Opening, Kind::Open);
                    let mut compound = sequenced(out, sessions, &mut call.state, true);
                    compound.open(file, number, client.opens_for_writing);
                    return Encoded::Other(Kind::Open as usize);
                };
                stateid = opened.latest();
            }
            Request::Readdir(page) | Request::Readdirplus(page) => {
                let room_bytes = client.channel.max_reply_bytes.saturating_sub(LISTING_HEAD_BYTES);
                page.max_bytes = page.max_bytes.min(room_bytes);
            }
            _ => {}
        }
        // As on Linux, a WRITE is safe to repeat and so not worth the server's cache.
        let is_cached = op.modifies() && op != Op::Write;
        sequenced(out, sessions, &mut call.state, is_cached).request(&request, number, stateid);
        Encoded::Request { trailer: &WRITE_TRAILER }
    }

    /// A call that the client has chosen to send.
    #[inline(never)]
    pub(super) fn encode_other(&mut self, call: &mut Call, out: &mut Encoder<'_>) -> Encoded {
        let (kind, sessions) = (call.state.kind, &mut self.sessions[call.connection()]);
        let client = &self.clients[sessions.client];
        let mut compound = match kind.has_slot() {
            true => sequenced(out, sessions, &mut call.state, kind != Kind::Renew),
            false => Compound::new(out),
        };
        let release = || &client.releases.all[call.state.item as usize];
        match (kind, client.id, client.ended_sessions.front()) {
            (Kind::Close | Kind::CloseCreated, ..) => {
                compound.close(release().handle.bytes(), release().stateid)
            }
            (Kind::ReturnDelegation, ..) => {
                compound.return_delegation(release().handle.bytes(), release().stateid)
            }
            (Kind::ExchangeId, ..) => compound.exchange_id(&client.owner, client.verifier),
            (Kind::CreateSession, Some(id), _) => {
                let slots = sessions.lacking_slots(self.depth) as u32;
                compound.create_session(id, Channel { slots, ..client.channel })
            }
            (Kind::ReclaimComplete, ..) => compound.reclaim_complete(),
            (Kind::BindConnection, _, Some(ended)) => compound.bind_connection(ended.session),
            (Kind::DestroySession, _, Some(ended)) => compound.destroy_session(ended.session),
            (Kind::DestroyClient, ..) => compound.destroy_client(client.number()),
            _ => {}
        }
        Encoded::Other(kind as usize)
    }
}
