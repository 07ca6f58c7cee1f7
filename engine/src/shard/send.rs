//! The way out: from a due call to the transport.

use nfsload_workload::Source;

use super::call_table::CallTable;
use super::client::{RpcClient, Stack};
use super::connection::Connection;
use super::encode::{SentCalls, WriteData, enqueue};
use super::lane::Lane;
use super::meter::Turn;
use super::pace::{Kind, Pace};
use super::scheduler::Scheduler;
use crate::auth::Auth;
use crate::protocol::{Call, Protocol, Purpose};
use crate::transport::{ConnectionId, SendQueue, Transport};

impl<K: Stack, S: Source> Scheduler<'_, K, S> {
    /// Queues every call that is due by `horizon_ns` and has room.
    #[inline]
    pub(super) fn issue(&mut self, protocol: &mut K::Protocol, now_ns: u64, horizon_ns: u64) {
        for lane in 0..self.paces.len() {
            let pace = &mut self.paces[lane];
            if let Kind::Processes(processes) = &mut pace.kind {
                processes.settle(self.sources[lane].open_operations(), now_ns);
            }
            if pace.is_blocked {
                pace.unblocked_ns = self.client.lanes[lane].freed_ns;
            }
            self.issue_on(lane, protocol, now_ns, horizon_ns);
            let pace = &mut self.paces[lane];
            pace.is_blocked = pace.due_ns() <= horizon_ns;
        }
    }

    /// Fills one connection before the next, and starts each turn on another: calls that fall due
    /// together share a send, and over time every connection carries as many.
    #[inline]
    fn issue_on(&mut self, index: usize, protocol: &mut K::Protocol, now_ns: u64, horizon_ns: u64) {
        let RpcClient { connections, lanes, nodes, calls, data, sent, plan, to_flush, .. } =
            &mut *self.client;
        let (lane, pace) = (&mut lanes[index], &mut self.paces[index]);
        let (source, inline_bytes, purpose) =
            (&mut self.sources[index], self.inline_bytes, self.purpose);
        // Those that found no free slot keep their places, so that shared slots go round.
        let mut waiting = 0;
        lane.ran_dry = false;
        for _ in 0..lane.offered.len() {
            let id = lane.offered[waiting];
            let connection = &mut connections[id];
            let room = if connection.is_up() { plan.depth - connection.in_flight } else { 0 };
            let (slots, was_empty) =
                (room.min(protocol.free_slots(id)), connection.queue.is_empty());
            let filling = Filling { id, slots, inline_bytes, purpose, now_ns, horizon_ns };
            let Filled { calls: queued, upkeep_calls, ran_dry } =
                fill(filling, connection, lane, pace, source, protocol, calls, data, sent);
            let node = &mut nodes[connection.node];
            if let (Some(recorder), Purpose::Measured) = (&mut self.recorder, purpose) {
                node.measured_calls += queued as u64;
                recorder.totals.upkeep_calls += upkeep_calls;
            }
            connection.in_flight += queued;
            if queued > 0 {
                node.asked(now_ns);
            }
            if was_empty && queued > 0 && !connection.is_sending {
                to_flush.push(id);
            }
            let keeps_room = ran_dry || (queued == slots && slots < room);
            if keeps_room && queued == 0 {
                waiting += 1;
            } else {
                lane.offered.remove(waiting);
                lane.offered.extend(keeps_room.then_some(id));
            }
            if ran_dry {
                (lane.ran_dry, connection.queue_was_full) = (true, false);
                let due_ns = pace.due_ns();
                if due_ns <= horizon_ns || due_ns == u64::MAX {
                    self.client.await_open_calls(index, now_ns);
                }
                return;
            }
            if connection.in_flight > 0 {
                node.holds_up(now_ns);
            }
            (connection.is_offered, connection.queue_was_full) = (keeps_room, queued < slots);
        }
    }

    pub(super) fn queued_calls(&self) -> usize {
        let RpcClient { connections, to_flush, .. } = &*self.client;
        to_flush.iter().map(|&id| connections[id].queued_xids.len()).sum()
    }

    /// Whether calls are queued, and further ones could join them.
    pub(super) fn batch_may_grow(&self) -> bool {
        let RpcClient { connections, to_flush, .. } = &*self.client;
        let queued = self.queued_calls();
        let has_more = queued < self.client.open_calls()
            || self.paces.iter().any(|pace| pace.wake_ns() < u64::MAX);
        queued > 0 && has_more && to_flush.iter().all(|&id| !connections[id].queue_was_full)
    }

    /// Hands the queued calls to the transport. Their service time starts here.
    #[inline]
    pub(super) fn flush(&mut self, transport: &mut K::Transport) {
        if self.client.to_flush.is_empty() {
            return;
        }
        let (client, now_ns) = (&mut *self.client, transport.telemetry().now_ns());
        let (mut sent, mut total_lag_ns) = (0, 0);
        for index in 0..client.to_flush.len() {
            let id = client.to_flush[index];
            let connection = &mut client.connections[id];
            if connection.is_sending || connection.queue.is_empty() {
                continue;
            }
            if !connection.queued_xids.is_empty() {
                connection.silence.asked(now_ns);
                client.lanes[connection.lane].silence.asked(now_ns);
            }
            for xid in connection.queued_xids.drain(..) {
                let Some(call) = client.calls.get(xid).filter(|call| !call.was_sent) else {
                    continue;
                };
                let lag_ns = now_ns.saturating_sub(call.sent_ns.max(connection.unblocked_ns));
                (sent, total_lag_ns) = (sent + 1, total_lag_ns + lag_ns);
                if call.purpose == Purpose::Measured
                    && let Some(recorder) = &mut self.recorder
                {
                    recorder.sent(lag_ns);
                }
                (call.sent_ns, call.was_sent) = (now_ns, true);
            }
            connection.is_sending = true;
            transport.send(id, &mut connection.queue);
            if connection.queue_was_full {
                client.offer(id, now_ns);
            }
        }
        self.turn = Turn { sent, sent_ns: now_ns, lag_ns: total_lag_ns, worked: true, ..self.turn };
        client.to_flush.clear();
        client.timer_ns = client.timer_ns.min(now_ns + self.timeouts.shortest_ns);
    }
}

/// One connection's turn to be filled.
#[derive(Clone, Copy)]
struct Filling {
    id: ConnectionId,
    slots: usize,
    inline_bytes: usize,
    purpose: Purpose,
    now_ns: u64,
    horizon_ns: u64,
}

#[derive(Default)]
struct Filled {
    calls: usize,
    upkeep_calls: u64,
    /// The lane had no further call, although the connection had room.
    ran_dry: bool,
}

#[inline(never)]
#[expect(clippy::too_many_arguments, reason = "parts that can't overlap stay in registers")]
fn fill<P: Protocol>(
    filling: Filling,
    connection: &mut Connection<impl Auth, impl SendQueue>,
    lane: &mut Lane<P::State>,
    pace: &mut Pace,
    source: &mut impl Source,
    protocol: &mut P,
    calls: &mut CallTable<P::State>,
    data: &mut WriteData,
    sent: &mut SentCalls,
) -> Filled {
    let Filling { id, now_ns, purpose, .. } = filling;
    let (window, mut filled) = (lane.window.min(pace.limit), Filled::default());
    while filled.calls < filling.slots && connection.queue_has_room(filling.inline_bytes) {
        let is_full = lane.open_calls >= window || matches!(pace.kind, Kind::Over);
        // Parked calls may be waiting for upkeep, so they must not keep it out.
        let may_keep_up =
            !is_full || (!lane.parked.is_empty() && lane.open_calls < window + lane.parked.len());
        let xid = if let Some(call) = lane.unpark(now_ns) {
            calls.insert(Call { connection: id as u32, state: P::State::default(), ..call })
        } else if may_keep_up && let Some(ticket) = source.upkeep() {
            filled.upkeep_calls += 1;
            lane.open_calls += 1;
            calls.insert(Call::new(ticket, Purpose::Upkeep, id, now_ns))
        } else if !is_full
            && let Some(xid) = calls.insert_with(
                #[inline(always)]
                |call| {
                    let due_ns =
                        pace.take(source, filling.horizon_ns, lane.freed_ns, &mut call.ticket);
                    let Some(due_ns) = due_ns else { return false };
                    (call.purpose, call.connection, call.due_ns) = (purpose, id as u32, due_ns);
                    (call.sent_ns, call.was_sent) = (due_ns.max(pace.unblocked_ns), false);
                    (call.retries, call.resends, call.state) = (0, 0, P::State::default());
                    true
                },
            )
        {
            lane.open_calls += 1;
            xid
        } else {
            filled.ran_dry = true;
            break;
        };
        let is_queued =
            enqueue((xid, now_ns), (calls, lane), connection, protocol, source, (data, sent));
        filled.calls += usize::from(is_queued);
    }
    filled
}
