//! The way in: from the transport's events to the protocol.

use std::io;

use nfsload_rpc::message::Refusal;
use nfsload_rpc::xdr::Decoder;
use nfsload_workload::Source;

use super::batching::SAMPLE_EVERY;
use super::client::{CallOf, Stack};
use super::scheduler::Scheduler;
use crate::auth::Auth;
use crate::protocol::{Protocol, Rpc};
use crate::stats::{Cause, Incident};
use crate::transport::{ConnectionId, Events, Rejection, SendQueue};

/// What a turn of the transport reports to.
pub(super) struct Receiver<'r, 'a, K: Stack, S> {
    pub(super) scheduler: &'r mut Scheduler<'a, K, S>,
    pub(super) protocol: &'r mut K::Protocol,
    pub(super) plaintext: &'r mut Vec<u8>,
    /// If the turn lasts past this, the process was stopped.
    pub(super) frozen_after_ns: u64,
}

impl<K: Stack, S: Source> Receiver<'_, '_, K, S> {
    #[inline]
    fn event_at(&mut self, now_ns: u64) {
        self.scheduler.turn.worked = true;
        if now_ns > self.frozen_after_ns {
            self.frozen_after_ns = u64::MAX;
            self.scheduler.client.discount_silence(now_ns);
        }
        if let Some(recorder) = &mut self.scheduler.recorder {
            recorder.advance_to(now_ns);
        }
    }

    #[cold]
    fn refused(&mut self, call: CallOf<K>, cause: Cause, now_ns: u64) {
        if self.scheduler.lose(self.protocol, &call, now_ns) {
            self.scheduler.abandon(&call, cause);
        }
    }

    /// For a reply to no call in the table.
    #[cold]
    fn take_other(&mut self, id: ConnectionId, xid: Option<u32>, now_ns: u64) -> bool {
        let answers_ping = xid.is_some_and(|xid| self.scheduler.client.take_ping(id, xid, now_ns));
        if !answers_ping {
            self.scheduler.note(Incident::StrayReply);
        }
        answers_ping
    }
}

impl<K: Stack, S: Source> Events for Receiver<'_, '_, K, S> {
    fn connected(&mut self, id: ConnectionId, now_ns: u64) {
        self.event_at(now_ns);
        self.scheduler.moderation.forget(id);
        self.scheduler.client.ping(id, now_ns);
    }

    fn sent(&mut self, id: ConnectionId, now_ns: u64) {
        let client = &mut *self.scheduler.client;
        let connection = &mut client.connections[id];
        connection.is_sending = false;
        if !connection.queue.is_empty() {
            connection.unblocked_ns = now_ns;
            client.to_flush.push(id);
        }
    }

    fn awaits_sent(&self, id: ConnectionId) -> bool {
        let connection = &self.scheduler.client.connections[id];
        connection.queue_was_full || !connection.queue.is_empty()
    }

    fn has_calls(&self, id: ConnectionId) -> bool {
        self.scheduler.client.connections[id].in_flight > 0
    }

    #[inline]
    fn received(&mut self, bytes: usize, now_ns: u64) {
        self.event_at(now_ns);
        self.scheduler.turn.read(bytes, now_ns);
        self.scheduler.moderation.received(bytes);
    }

    #[inline(always)]
    fn reply(&mut self, id: ConnectionId, reply: Decoder<'_>, now_ns: u64) -> bool {
        // Shortens its lifetime to that of the plaintext.
        let mut reply = reply;
        if K::Protocol::HAS_BACK_CHANNEL && reply.rest().get(4..8) == Some(&[0; 4]) {
            self.call(id, reply, now_ns);
            return false;
        }
        let Ok(xid) = reply.u32() else { return self.take_other(id, None, now_ns) };
        let scheduler = &mut *self.scheduler;
        let Some(&call) = scheduler.client.calls.remove(xid, id as u32) else {
            return self.take_other(id, Some(xid), now_ns);
        };
        let connection = &mut scheduler.client.connections[id];
        connection.in_flight -= 1;
        scheduler.moderation.unaccounted += 1;
        if xid % SAMPLE_EVERY == 0 && scheduler.moderation.is_on() {
            let service_ns = now_ns.saturating_sub(call.sent_ns);
            scheduler.moderation.sample(call.ticket.operation(), connection.lane, service_ns);
        }
        let outcome = match connection.auth.verify(xid, &mut reply, self.plaintext) {
            Ok(()) => self.protocol.decode(&call, reply, scheduler, now_ns).map_err(Refusal::from),
            refusal => refusal,
        };
        match outcome {
            Ok(()) => _ = scheduler.end_if_control(&call),
            Err(refusal) => self.refused(call, Cause::Refused(refusal), now_ns),
        }
        true
    }

    #[cold]
    fn call(&mut self, id: ConnectionId, call: Decoder<'_>, _: u64) {
        match K::Protocol::HAS_BACK_CHANNEL {
            true => self.protocol.take_callback(id, call, self.scheduler),
            false => self.stray(),
        }
    }

    #[cold]
    fn rejected(&mut self, id: ConnectionId, xid: u32, why: Rejection, now_ns: u64) {
        let Some(&call) = self.scheduler.client.calls.remove(xid, id as u32) else {
            return self.stray();
        };
        self.scheduler.client.connections[id].in_flight -= 1;
        let cause = match why {
            Rejection::Malformed => Cause::Refused(Refusal::Malformed),
            Rejection::Chunks | Rejection::Version => Cause::RdmaError,
        };
        self.refused(call, cause, now_ns);
    }

    fn stray(&mut self) {
        self.scheduler.note(Incident::StrayReply);
    }

    #[inline]
    fn answered(&mut self, id: ConnectionId, now_ns: u64) {
        self.scheduler.turn.batched_ns += self.scheduler.moderation.answered(id, now_ns);
        let client = &mut *self.scheduler.client;
        let connection = &mut client.connections[id];
        let (lane, node) = (&mut client.lanes[connection.lane], &mut client.nodes[connection.node]);
        lane.connect_error = None;
        if let Some(since_ns) = node.heard(now_ns)
            && let Some(recorder) = &mut self.scheduler.recorder
        {
            recorder.outage(lane.target, node.address, since_ns..now_ns, true);
        }
        connection.silence.heard(now_ns, connection.in_flight > 0);
        lane.silence.heard(now_ns, lane.open_calls > lane.parked.len());
        client.offer(id, now_ns);
    }

    fn broken(&mut self, id: ConnectionId) {
        self.scheduler.client.mark_broken(id);
        self.scheduler.note(Incident::BrokenStream);
    }

    fn closed(&mut self, id: ConnectionId, cause: io::Error, now_ns: u64) {
        self.event_at(now_ns);
        self.scheduler.lose_connection(self.protocol, id, cause, now_ns);
    }
}
