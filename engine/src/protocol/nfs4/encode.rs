//! From a call to its COMPOUND.

use nfsload_rpc::fs::Request;
use nfsload_rpc::nfs41::{Compound, StateId, WRITE_TRAILER};
use nfsload_rpc::xdr::Encoder;

use super::Nfs4;
use super::call::{Call, Kind, is_cached};
use super::opens::Access;
use super::sessions::Sessions;
use crate::protocol::{Encoded, Goal};

/// What a listing's reply holds besides its entries, at most.
const LISTING_HEAD_BYTES: u32 = 1024;
/// How soon a call looks again whether its file has been closed.
const CLOSE_WAIT_NS: u64 = 100_000;

/// Starts a COMPOUND on the call's own slot, or else on a free one, of which there must be one.
#[inline(always)]
fn sequenced<'e, 'b>(
    out: &'e mut Encoder<'b>,
    sessions: &mut Sessions,
    call: &mut Call,
) -> Compound<'e, 'b> {
    if !call.state.keeps_slot {
        call.state.slot = sessions.take();
    }
    let (slot, mut compound) = (call.state.slot, Compound::new(out));
    compound.sequence(&sessions.sequence(slot), sessions.highest(slot), is_cached(call));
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
        let client = &mut self.clients[self.client_indices[call.connection()]];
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
                if !matches!(open.access, Access::Open(_)) && client.releases.is_closing(file) {
                    return Encoded::Parked { wake_ns: now_ns + CLOSE_WAIT_NS };
                }
                open.users += 1;
                (call.state.kind, call.state.item) = (Kind::Io, index);
                let Access::Open(opened) = open.access else {
                    (open.access, call.state.kind) = (Access::Opening, Kind::Open);
                    return self.encode_other(call, out);
                };
                stateid = opened.latest();
            }
            Request::Readdir(page) | Request::Readdirplus(page) => {
                let room_bytes = client.channel.max_reply_bytes.saturating_sub(LISTING_HEAD_BYTES);
                page.max_bytes = page.max_bytes.min(room_bytes);
            }
            _ => {}
        }
        sequenced(out, &mut client.sessions, call).request(&request, number, stateid);
        Encoded::Request { trailer: &WRITE_TRAILER }
    }

    /// A call that the client has chosen to send.
    #[inline(never)]
    pub(super) fn encode_other(&mut self, call: &mut Call, out: &mut Encoder<'_>) -> Encoded {
        let (kind, item) = (call.state.kind, call.state.item);
        let client = self.client_of(call.connection());
        let mut compound = match kind.has_slot() {
            true => sequenced(out, &mut client.sessions, call),
            false => Compound::new(out),
        };
        let (number, writes) = (client.number(), client.opens_for_writing);
        let release = || &client.releases.all[item as usize];
        match (kind, client.id, client.ended_sessions.front()) {
            (Kind::Open, ..) => {
                compound.open(client.opens.file(item).handle.bytes(), number, writes)
            }
            (Kind::Reclaim, ..) => {
                compound.reclaim(client.opens.file(item).handle.bytes(), number, writes)
            }
            (Kind::TestStateid, ..) => {
                if let Access::Open(stateid) = client.opens.file(item).access {
                    compound.test_stateid(stateid.latest());
                }
            }
            (Kind::FreeStateid, ..) => compound.free_stateid(release().stateid.latest()),
            (Kind::Close | Kind::CloseCreated, ..) => {
                compound.close(release().handle.bytes(), release().stateid)
            }
            (Kind::ReturnDelegation, ..) => {
                compound.return_delegation(release().handle.bytes(), release().stateid)
            }
            (Kind::ExchangeId, ..) => compound.exchange_id(&client.owner, client.verifier),
            (Kind::CreateSession, Some(id), _) => compound.create_session(id, client.channel),
            (Kind::ReclaimComplete, ..) => compound.reclaim_complete(),
            (Kind::BindConnection, _, Some(ended)) => compound.bind_connection(ended.session),
            (Kind::DestroySession, _, Some(ended)) => compound.destroy_session(ended.session),
            (Kind::DestroyClient, ..) => compound.destroy_client(number),
            _ => {}
        }
        Encoded::Other(kind as usize)
    }
}
