//! Bringing connections up, and what becomes of the calls on one that is lost.

use std::io::{self, ErrorKind};

use nfsload_workload::Source;

use super::client::{RpcClient, Stack};
use super::connection::State;
use super::scheduler::Scheduler;
use crate::protocol::{Protocol, Purpose, Rpc};
use crate::stats::Incident;
use crate::transport::{ConnectionId, Transport};

const MS: u64 = 1_000_000;
/// Starting over beats TCP's own back-off, which would add seconds to an outage.
const CONNECT_NS: u64 = 1_500 * MS;
const PING_NS: u64 = 3_000 * MS;
/// A silent connection is replaced after the timeout, but never sooner than this.
const MIN_SILENCE_NS: u64 = 2_000 * MS;

impl<K: Stack> RpcClient<K> {
    pub(super) fn ping(&mut self, id: ConnectionId, now_ns: u64) {
        let (xid, connection) = (self.calls.fresh_xid(), &mut self.connections[id]);
        connection.ping(xid, &mut self.sent);
        connection.state = State::Pinging { xid, deadline_ns: now_ns + PING_NS };
        self.to_flush.push(id);
    }

    /// Returns whether a reply with this XID answers the connection's ping.
    pub(super) fn take_ping(&mut self, id: ConnectionId, xid: u32, now_ns: u64) -> bool {
        let connection = &mut self.connections[id];
        let is_ours = matches!(connection.state, State::Pinging { xid: ours, .. } if ours == xid);
        if is_ours {
            (connection.state, connection.up_since_ns) = (State::Up, now_ns);
            self.lanes[connection.lane].connections_up += usize::from(!connection.is_data);
            self.nodes[connection.node].connections_up += 1;
        }
        is_ours
    }

    fn uncount(&mut self, id: ConnectionId) {
        let connection = &self.connections[id];
        self.lanes[connection.lane].connections_up -=
            usize::from(connection.is_up() && !connection.is_data);
        self.nodes[connection.node].connections_up -= usize::from(connection.is_up());
    }

    pub(super) fn mark_broken(&mut self, id: ConnectionId) {
        self.uncount(id);
        (self.connections[id].state, self.timer_ns) = (State::Broken, 0);
    }

    /// Returns whether it had calls in flight.
    fn mark_down(&mut self, id: ConnectionId, cause: io::Error, now_ns: u64) -> bool {
        self.uncount(id);
        let connection = &mut self.connections[id];
        let (lane, node) = (&mut self.lanes[connection.lane], &mut self.nodes[connection.node]);
        let (had_calls, never_came_up) = (connection.in_flight > 0, !connection.came_up());
        if node.connections_up == 0 && (had_calls || never_came_up) {
            node.holds_up(now_ns);
            node.has_refused |= never_came_up;
        }
        if never_came_up && lane.connections_up == 0 && !connection.is_data {
            lane.silence.asked(now_ns);
            lane.connect_error = Some(cause);
        }
        lane.freed_ns = now_ns;
        self.timer_ns = self.timer_ns.min(connection.go_down(now_ns));
        had_calls
    }
}

impl<K: Stack, S: Source> Scheduler<'_, K, S> {
    /// Deals with a connection that the transport no longer has.
    #[cold]
    pub(super) fn lose_connection(
        &mut self,
        protocol: &mut K::Protocol,
        id: ConnectionId,
        cause: io::Error,
        now_ns: u64,
    ) {
        if !self.client.mark_down(id, cause, now_ns) {
            return;
        }
        self.note(Incident::ConnectionLost);
        let mut cursor = 0;
        while let Some((xid, _)) = self.client.calls.walk(&mut cursor) {
            let Some(&call) = self.client.calls.remove(xid, id as u32) else { continue };
            if call.purpose != Purpose::Control && protocol.replay(&call, now_ns) {
                self.note(Incident::Resend);
            } else if self.lose(protocol, &call, now_ns) {
                self.resend_if_safe(call, now_ns);
            }
        }
    }

    /// Moves the connection on if its time has come, and returns when that next is.
    pub(super) fn check_connection(
        &mut self,
        protocol: &mut K::Protocol,
        transport: &mut K::Transport,
        id: ConnectionId,
        now_ns: u64,
    ) -> u64 {
        let silence_ns = self.timeouts.longest_ns.max(MIN_SILENCE_NS);
        let connection = &mut self.client.connections[id];
        let (due_ns, cause) = match connection.state {
            State::Down { retry_ns } if retry_ns > now_ns => return retry_ns,
            State::Down { .. } if !transport.may_connect(&connection.endpoint) => return now_ns,
            State::Down { .. } => {
                connection.state = State::Connecting { deadline_ns: now_ns + CONNECT_NS };
                self.client.next_to_connect = id + 1;
                if let Err(cause) = transport.connect(id, &connection.endpoint) {
                    self.lose_connection(protocol, id, cause, now_ns);
                }
                return now_ns + CONNECT_NS;
            }
            State::Connecting { deadline_ns } | State::Pinging { deadline_ns, .. } => {
                (deadline_ns, ErrorKind::TimedOut)
            }
            // A new one would be no better.
            State::Up if !K::Transport::IS_RELIABLE => return u64::MAX,
            State::Up => {
                // Only a new connection gets back the credits of calls that are never answered.
                let is_overdue = transport.unanswered_calls(id) > connection.in_flight;
                connection.overdue.since_ns =
                    is_overdue.then(|| connection.overdue.since_ns.unwrap_or(now_ns));
                let waits = [connection.silence, connection.overdue].map(|it| it.since_ns);
                let since_ns = waits.into_iter().flatten().min();
                (since_ns.map_or(u64::MAX, |since_ns| since_ns + silence_ns), ErrorKind::TimedOut)
            }
            State::Broken => (now_ns, ErrorKind::InvalidData),
        };
        if due_ns <= now_ns {
            transport.close(id);
            self.lose_connection(protocol, id, cause.into(), now_ns);
        }
        due_ns
    }
}
