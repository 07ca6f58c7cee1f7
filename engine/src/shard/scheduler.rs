//! A phase's calls, between their sources and the protocol: how each ends, or waits to go again.

use nfsload_rpc::fs::{Body, Op, Reply};
use nfsload_workload::{Source, Verdict};

use super::batching::Moderation;
use super::client::{CallOf, RpcClient, Stack};
use super::connection::Connection;
use super::encode::enqueue;
use super::meter::{Meter, Turn};
use super::pace::Pace;
use super::set_up_source::SetUpSource;
use super::timeout_policy::TimeoutPolicy;
use crate::protocol::{Backoff, Call, DataServerPlan, Protocol, Purpose, Rpc};
use crate::stats::{Cause, Incident, Recorder};
use crate::transport::{ConnectionId, SendQueue, Transport};

/// For a call that waits for state of ours to be made again.
const RECOVERY_BACKOFF: Backoff = Backoff { first_ns: 5_000_000, longest_ns: 640_000_000 };
/// No wait is longer than this part of a timeout, so that a short one still leaves a call some tries.
const LEAST_TRIES: u64 = 4;

/// `sources` and `paces` have one entry for each lane.
pub(super) struct Scheduler<'a, K: Stack, S> {
    pub(super) client: &'a mut RpcClient<K>,
    pub(super) sources: &'a mut [S],
    pub(super) paces: &'a mut [Pace],
    pub(super) recorder: Option<&'a mut Recorder>,
    /// What the calls that are now falling due are for.
    pub(super) purpose: Purpose,
    /// The most data that one WRITE copies into its queue.
    pub(super) inline_bytes: usize,
    pub(super) timeouts: TimeoutPolicy,
    pub(super) meter: Meter,
    pub(super) moderation: Moderation,
    /// The one in progress.
    pub(super) turn: Turn,
}

impl<K: Stack, S: Source> Scheduler<'_, K, S> {
    /// Queues a call of the table's out of its lane's turn. Returns whether it is on its way.
    #[inline(never)]
    pub(super) fn enqueue(&mut self, protocol: &mut K::Protocol, xid: u32, now_ns: u64) -> bool {
        let RpcClient { calls, connections, lanes, to_flush, data, sent, .. } = &mut *self.client;
        let (id, op) = (calls.call(xid).connection(), calls.call(xid).ticket.op);
        let connection = &mut connections[id];
        if connection.queue.is_empty() && !connection.is_sending {
            to_flush.push(id);
        }
        let lane = connection.lane;
        let source: &mut dyn Source =
            if op == Op::Null { &mut SetUpSource(None) } else { &mut self.sources[lane] };
        enqueue(
            (xid, now_ns),
            (calls, &mut lanes[lane]),
            connection,
            protocol,
            source,
            (data, sent),
        )
    }

    /// For a call that has left the table with no usable reply. Returns whether a source waits for it.
    #[cold]
    pub(super) fn lose(
        &mut self,
        protocol: &mut K::Protocol,
        call: &CallOf<K>,
        now_ns: u64,
    ) -> bool {
        protocol.lost(call, self, now_ns) & !self.end_if_control(call)
    }

    #[inline(always)]
    pub(super) fn end_if_control(&mut self, call: &CallOf<K>) -> bool {
        let is_control = call.purpose == Purpose::Control;
        if is_control {
            let lane = &mut self.client.lanes[self.client.connections[call.connection()].lane];
            (lane.open_calls, lane.control_calls) = (lane.open_calls - 1, lane.control_calls - 1);
        }
        is_control
    }

    /// A new verifier means that the server restarted, and may have lost unstable writes.
    /// Each connection is compared with itself: another may lag behind, or lead to another node.
    #[inline]
    fn check_verifier(&mut self, id: ConnectionId, verifier: u64) {
        let connection = &mut self.client.connections[id];
        if connection.write_verifier.replace(verifier).is_some_and(|old| old != verifier)
            && self.client.lanes[connection.lane].reported_verifier.replace(verifier)
                != Some(verifier)
        {
            self.note(Incident::VerifierChanged);
        }
    }
}

impl<K: Stack, S: Source> Rpc<K::Protocol> for Scheduler<'_, K, S> {
    #[inline]
    fn is_up(&self, id: ConnectionId) -> bool {
        self.client.connections.get(id).is_some_and(Connection::is_up)
    }

    fn is_failing(&self, id: ConnectionId) -> bool {
        self.client.connections.get(id).is_some_and(|it| !it.is_worth_awaiting())
    }

    fn add_connections(&mut self, plan: DataServerPlan) -> Vec<ConnectionId> {
        self.client.plan_data_connections(plan)
    }

    fn answer(&mut self, id: ConnectionId, reply: &[u8]) -> bool {
        let connection = &mut self.client.connections[id];
        if connection.queue.is_empty() && !connection.is_sending {
            self.client.to_flush.push(id);
        }
        connection.queue.push_answer(reply)
    }

    #[inline]
    fn checks_data(&self, id: ConnectionId) -> bool {
        self.sources[self.client.connections[id].lane].has_own_data()
    }

    #[inline]
    fn has_room(&self, id: ConnectionId) -> bool {
        let RpcClient { connections, plan, calls, data_window, .. } = &*self.client;
        connections.get(id).is_some_and(|it| {
            let is_shallow =
                it.in_flight < plan.depth && (!it.is_data || calls.live() < *data_window);
            it.is_up() && is_shallow && it.queue_has_room(self.inline_bytes)
        })
    }

    #[inline]
    fn send(&mut self, protocol: &mut K::Protocol, call: CallOf<K>, now_ns: u64) {
        let xid = self.client.calls.insert(call);
        if self.enqueue(protocol, xid, now_ns) {
            let connection = &mut self.client.connections[call.connection()];
            let lane = &mut self.client.lanes[connection.lane];
            connection.in_flight += 1;
            lane.open_calls += usize::from(call.purpose == Purpose::Control);
            lane.control_calls += usize::from(call.purpose == Purpose::Control);
            if connection.is_data {
                self.client.nodes[connection.node].asked(now_ns);
            }
        }
    }

    #[inline(always)]
    fn complete(&mut self, call: &CallOf<K>, reply: &Reply<'_>, now_ns: u64) {
        let lane = self.client.connections[call.connection()].lane;
        let verdict = self.sources[lane].complete(&call.ticket, reply);
        let (read_bytes, write_bytes) = match reply.body {
            Body::Read { len, .. } => (len, 0),
            Body::Written { len, verifier, .. } => {
                self.check_verifier(call.connection(), verifier);
                (0, len)
            }
            Body::Committed { verifier } => {
                self.check_verifier(call.connection(), verifier);
                (0, 0)
            }
            _ => (0, 0),
        };
        match verdict {
            Verdict::Continue(ticket) => self.park(Call { ticket, ..*call }, now_ns),
            Verdict::Stale(ticket) => {
                self.retry_later(Call { ticket, ..*call }, Incident::StaleHandle, now_ns)
            }
            _ => self.client.lanes[lane].open_calls -= 1,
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
                return recorder.failed(call.ticket.operation(), counted, Cause::Failed(failure));
            }
            Verdict::Continue(_) | Verdict::Stale(_) => {}
        }
        recorder.moved(read_bytes, write_bytes);
    }

    #[cold]
    fn abandon(&mut self, call: &CallOf<K>, cause: Cause) {
        let lane = self.client.connections[call.connection()].lane;
        self.client.lanes[lane].open_calls -= 1;
        self.client.last_loss = Some(cause);
        self.sources[lane].lost(&call.ticket);
        if let Some(recorder) = self.recorder.as_mut().filter(|_| call.purpose != Purpose::Upkeep) {
            recorder.failed(call.ticket.operation(), call.purpose == Purpose::Measured, cause);
        }
    }

    fn park(&mut self, call: CallOf<K>, wake_ns: u64) {
        self.client.lanes[self.client.connections[call.connection()].lane].park(call, wake_ns);
    }

    fn resend_if_safe(&mut self, call: CallOf<K>, now_ns: u64) {
        let is_unsafe = call.ticket.op.changes_names() || call.ticket.truncates();
        let is_unwanted = !K::Transport::IS_RELIABLE && self.timeouts.resends == 0;
        if call.was_sent && (is_unsafe || is_unwanted) {
            return self.abandon(&call, Cause::ConnectionLost);
        }
        self.note(Incident::Resend);
        self.park(call, now_ns);
    }

    #[cold]
    fn retry_later(&mut self, call: CallOf<K>, why: Incident, now_ns: u64) {
        self.note(why);
        let is_busy = matches!(why, Incident::Jukebox | Incident::Grace);
        let backoff = if is_busy { K::Protocol::BUSY_BACKOFF } else { RECOVERY_BACKOFF };
        let longest_ns = backoff.longest_ns.min(self.timeouts.total_ns(&call) / LEAST_TRIES);
        let wait_ns = (backoff.first_ns << call.retries.min(16)).min(longest_ns);
        self.park(Call { retries: call.retries.saturating_add(1), ..call }, now_ns + wait_ns);
    }

    #[cold]
    fn note(&mut self, incident: Incident) {
        if let Some(recorder) = &mut self.recorder {
            recorder.incidents(incident, 1);
        }
    }

    fn deadline_ns(&self, call: &CallOf<K>) -> u64 {
        self.timeouts.deadline_ns(call)
    }
}
