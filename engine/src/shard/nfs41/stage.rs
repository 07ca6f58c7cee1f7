//! From a source's call to a COMPOUND in a link's batch.

use nfsload_rpc::fs::{Op, Request};
use nfsload_rpc::nfs41::{COMPOUND, Compound, StateId, WRITE_TRAILER};
use nfsload_rpc::record::{MARK_BYTES, mark};
use nfsload_rpc::xdr::{Encoder, padded};
use nfsload_workload::Source;

use super::opens::Access;
use super::{Leg, Nfs41, Step};
use crate::shard::calls::CallTable;
use crate::shard::lane::{Lane, Parked};
use crate::shard::link::Link;
use crate::shard::stage::{Supplies, add_data, stage};

/// What a listing's reply holds besides its entries, at most.
const LISTING_HEAD_BYTES: u32 = 1024;
/// How soon a call looks again whether its file has been closed.
const CLOSE_WAIT_NS: u64 = 100_000;

impl Link {
    /// Appends a COMPOUND, of which `following_bytes` are yet to come. With a slot if its step has one.
    #[inline(always)]
    pub(super) fn encode_compound(
        &mut self,
        header: &nfsload_rpc::message::CallHeader,
        (xid, leg): (u32, &mut Leg),
        (is_cached, following_bytes): (bool, usize),
        operations: impl FnOnce(&mut Compound<'_, '_>),
    ) {
        let mut out = Encoder::new(self.batch.spare());
        out.reserve(MARK_BYTES);
        header.encode(xid, COMPOUND, &mut out);
        let mut compound = Compound::new(&mut out);
        if leg.step.has_slot() {
            let (session, sequence, highest_slot) = self.sessions.take();
            (leg.session, leg.slot) = (session, sequence.slot as u8);
            compound.sequence(&sequence, highest_slot, is_cached);
        }
        operations(&mut compound);
        let len = out.position();
        out.patch(0, mark(len - MARK_BYTES + following_bytes));
        self.batch.advance(len);
        self.staged.push(xid);
    }
}

/// The link must have a free slot. Returns false if the call has left the table, to wait for an OPEN
/// or a CLOSE.
#[inline(always)]
pub(in crate::shard) fn stage_compound(
    (xid, now_ns): (u32, u64),
    calls: &mut CallTable,
    link: &mut Link,
    lane: &mut Lane,
    source: &mut impl Source,
    supplies: &mut Supplies,
) -> bool {
    let call = calls.get(xid).expect("it was just inserted");
    let op = call.ticket.op;
    if op == Op::Null {
        call.leg = Leg::default();
        stage::<Nfs41>(xid, &call.ticket, link, lane, source, supplies);
        return true;
    }
    call.leg = Leg { step: Step::Own, ..Leg::default() };
    let (client, mut state) = (&mut lane.clients[link.client], StateId::ANONYMOUS);
    let (number, mut request) = (client.number(), source.request(&call.ticket));
    match &mut request {
        Request::Read { file, .. } | Request::Write { file, .. }
            if supplies.opens_files && client.opens.is_in_use() =>
        {
            let close = |handle, state| {
                client.releases.add(Step::Close, handle, state);
                supplies.has_control_work = true;
            };
            let index = client.opens.find(file, close);
            let open = client.opens.file(index);
            if open.access == Access::Opening {
                let (link, waiter) = (call.link, *call);
                calls.remove(xid, link);
                client.waiters.push((index, waiter));
                return false;
            }
            // An OPEN that overtook the file's CLOSE would make that fail, or be undone by it.
            if open.access == Access::Closed && client.releases.is_closing(file) {
                let parked = Parked { wake_ns: now_ns + CLOSE_WAIT_NS, call: *call };
                calls.remove(xid, parked.call.link);
                lane.parked.push(parked);
                return false;
            }
            open.users += 1;
            (call.leg.uses_open, call.leg.item) = (true, index);
            let Access::Open(open_state) = open.access else {
                (open.access, call.leg.step) = (Access::Opening, Step::Open);
                supplies.steps_sent[Step::Open as usize] += 1;
                let open =
                    |compound: &mut Compound| compound.open(file, number, client.opens_for_writing);
                link.encode_compound(&lane.header, (xid, &mut call.leg), (true, 0), open);
                return true;
            };
            state = open_state.latest();
        }
        Request::Readdir(page) | Request::Readdirplus(page) => {
            let room_bytes = client.channel.max_reply_bytes.saturating_sub(LISTING_HEAD_BYTES);
            page.max_bytes = page.max_bytes.min(room_bytes);
        }
        _ => {}
    }
    supplies.calls_sent[op as usize] += 1;
    let data_bytes =
        if let Request::Write { len, .. } = request { Some(len as usize) } else { None };
    let following_bytes = data_bytes.map_or(0, |len| padded(len) + WRITE_TRAILER.len());
    // As on Linux, a WRITE is safe to repeat and so not worth the server's cache.
    let is_cached = op.modifies() && op != Op::Write;
    link.encode_compound(
        &lane.header,
        (xid, &mut call.leg),
        (is_cached, following_bytes),
        #[inline(always)]
        |compound| compound.request(&request, number, state),
    );
    if let Some(len) = data_bytes {
        add_data(len, &call.ticket, link, source, supplies);
        link.batch.append(&WRITE_TRAILER);
    }
    true
}
