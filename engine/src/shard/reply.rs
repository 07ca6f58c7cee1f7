//! The way in: from a reply to the source and the statistics.

use nfsload_rpc::Codec;
use nfsload_rpc::fs::{Body, Reply, Status};
use nfsload_rpc::message::{Refusal, accept_reply};
use nfsload_rpc::xdr::Decoder;
use nfsload_workload::{Source, Verdict};

use super::calls::{Call, Purpose};
use super::lane::Parked;
use super::nfs41::{Step, has_sessions};
use super::traffic::Traffic;
use crate::driver::LinkId;
use crate::stats::{Cause, Incident};

const FIRST_RETRY_WAIT_NS: u64 = 5_000_000;
/// The wait doubles up to 640 ms.
const RETRY_DOUBLINGS: u8 = 7;

impl<C: Codec, S: Source> Traffic<'_, C, S> {
    /// [`Self::take_reply`] for the places where a copy of its code would not pay.
    #[inline(never)]
    pub(super) fn take_one_reply(&mut self, id: LinkId, message: Decoder<'_>, now_ns: u64) -> bool {
        self.take_reply(id, message, now_ns)
    }

    /// Returns whether the message answered a call.
    #[inline(always)]
    pub(super) fn take_reply(&mut self, id: LinkId, mut message: Decoder<'_>, now_ns: u64) -> bool {
        let xid = message.u32().ok();
        let Some(call) = xid.and_then(|xid| self.wire.calls.remove(xid, id as u32)) else {
            return self.take_other_reply(id, xid, now_ns);
        };
        let link = &mut self.wire.links[id];
        link.in_flight -= 1;
        let lane = link.lane;
        if has_sessions::<C>() && call.leg.step != Step::Plain {
            self.take_compound(&call, message, now_ns);
            return true;
        }
        if let Err(refusal) = accept_reply(&mut message) {
            self.abandon(lane, &call, Cause::Refused(refusal));
            return true;
        }
        match C::decode_stable_from(call.ticket.op, call.ticket.stable_from(), &mut message) {
            Ok(reply) if reply.status == Status::JUKEBOX => {
                self.retry_later(lane, call, Incident::Jukebox, now_ns)
            }
            Ok(mut reply) => {
                if let (true, Body::Written { len, .. }) = (C::WRITES_WHOLE, &mut reply.body) {
                    *len = call.ticket.data_bytes();
                }
                self.conclude(lane, &call, &reply, now_ns)
            }
            Err(_) => self.abandon(lane, &call, Cause::Refused(Refusal::Malformed)),
        }
        true
    }

    #[inline(always)]
    pub(super) fn conclude(&mut self, lane: usize, call: &Call, reply: &Reply<'_>, now_ns: u64) {
        let verdict = self.sources[lane].complete(&call.ticket, reply);
        let (read_bytes, write_bytes) = match reply.body {
            Body::Read { len, .. } => (len, 0),
            Body::Written { len, verifier, .. } => {
                self.check_verifier(call.link as usize, verifier);
                (0, len)
            }
            Body::Committed { verifier } => {
                self.check_verifier(call.link as usize, verifier);
                (0, 0)
            }
            _ => (0, 0),
        };
        match verdict {
            Verdict::Continue(ticket) => self.park(lane, Call { ticket, ..*call }, now_ns),
            Verdict::Stale(ticket) => {
                self.retry_later(lane, Call { ticket, ..*call }, Incident::StaleHandle, now_ns)
            }
            _ => self.wire.lanes[lane].open_calls -= 1,
        }
        let Some(recorder) = self.recorder.as_mut().filter(|_| call.purpose != Purpose::Upkeep)
        else {
            return;
        };
        let counted = call.purpose == Purpose::Measured;
        match verdict {
            Verdict::Done => {
                let since = |time_ns| now_ns.saturating_sub(time_ns);
                let times_ns = [call.due_ns, since(call.due_ns), since(call.sent_ns)];
                recorder.ok(&call.ticket, counted, times_ns);
            }
            Verdict::Failed(failure) => {
                return recorder.failed(call.ticket.op, counted, Cause::Failed(failure));
            }
            Verdict::Continue(_) | Verdict::Stale(_) => {}
        }
        recorder.moved(read_bytes, write_bytes);
    }

    /// A new verifier means that the server restarted, and may have lost unstable writes.
    /// Each link is compared with itself: another may lag behind, or lead to another node.
    #[inline]
    fn check_verifier(&mut self, id: LinkId, verifier: u64) {
        let link = &mut self.wire.links[id];
        if link.write_verifier.replace(verifier).is_some_and(|old| old != verifier)
            && self.wire.lanes[link.lane].reported_verifier.replace(verifier) != Some(verifier)
        {
            self.note(Incident::VerifierChanged);
        }
    }

    #[cold]
    pub(super) fn retry_later(&mut self, lane: usize, call: Call, why: Incident, now_ns: u64) {
        self.note(why);
        let wait_ns = FIRST_RETRY_WAIT_NS << call.retries.min(RETRY_DOUBLINGS);
        self.park(lane, Call { retries: call.retries.saturating_add(1), ..call }, now_ns + wait_ns);
    }

    pub(super) fn park(&mut self, lane: usize, call: Call, wake_ns: u64) {
        self.wire.lanes[lane].parked.push(Parked { wake_ns, call });
    }

    /// Ends a call that has no usable reply.
    #[cold]
    pub(super) fn abandon(&mut self, lane: usize, call: &Call, cause: Cause) {
        self.wire.lanes[lane].open_calls -= 1;
        self.wire.last_loss = Some(cause);
        self.sources[lane].lost(&call.ticket);
        if let Some(recorder) = self.recorder.as_mut().filter(|_| call.purpose != Purpose::Upkeep) {
            recorder.failed(call.ticket.op, call.purpose == Purpose::Measured, cause);
        }
    }

    /// Does once for a piece of the stream what all its replies call for.
    #[inline]
    pub(super) fn heard_from(&mut self, id: LinkId, now_ns: u64) {
        let link = &mut self.wire.links[id];
        let lane = &mut self.wire.lanes[link.lane];
        let node = &mut self.wire.nodes[link.node];
        lane.connect_error = None;
        if let Some(since_ns) = node.heard(now_ns)
            && let Some(recorder) = &mut self.recorder
        {
            recorder.outage(lane.target, node.address, since_ns..now_ns, true);
        }
        link.silence.heard(now_ns, link.in_flight > 0);
        lane.silence.heard(now_ns, lane.open_calls > lane.parked.len());
        self.wire.offer(id, now_ns);
    }
}
