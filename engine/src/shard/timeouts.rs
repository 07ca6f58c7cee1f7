//! Sending unanswered calls again, and giving them up.

use nfsload_workload::Source;

use super::client::Stack;
use super::scheduler::Scheduler;
use crate::protocol::{Protocol, Rpc};
use crate::stats::{Cause, Incident};

/// Walking the call table is not free, so timeouts are found in batches.
const TIMER_GAP_NS: u64 = 1_000_000;

impl<K: Stack, S: Source> Scheduler<'_, K, S> {
    #[cold]
    pub(super) fn run_timers(
        &mut self,
        protocol: &mut K::Protocol,
        transport: &mut K::Transport,
        now_ns: u64,
    ) {
        self.client.timer_ns = u64::MAX;
        self.client.make_data_connections(transport);
        let mut next_ns = self.expire(protocol, now_ns, now_ns);
        // In turns, since a transport may let only a few connect at once.
        let first = self.client.next_to_connect;
        for id in (first..self.client.connections.len()).chain(0..first) {
            next_ns = next_ns.min(self.check_connection(protocol, transport, id, now_ns));
        }
        self.client.timer_ns = self.client.timer_ns.min(next_ns).max(now_ns + TIMER_GAP_NS);
    }

    /// Deals with each call whose deadline is by `cutoff_ns`, and returns the next deadline.
    /// A cutoff of `u64::MAX` ends every call.
    pub(super) fn expire(
        &mut self,
        protocol: &mut K::Protocol,
        cutoff_ns: u64,
        now_ns: u64,
    ) -> u64 {
        let (policy, mut next_ns, mut cursor) = (self.timeouts, u64::MAX, 0);
        while let Some((xid, mut call)) = self.client.calls.walk(&mut cursor) {
            let (id, is_overdue) = (call.connection(), policy.deadline_ns(&call) <= cutoff_ns);
            if is_overdue && let Some(recorder) = &self.recorder {
                let sent_ns = policy.last_sent_ns(&call);
                self.meter.unanswered(sent_ns, now_ns.min(recorder.timeline.end_ns));
            }
            if is_overdue && (call.resends >= policy.resends || cutoff_ns == u64::MAX) {
                self.client.calls.remove(xid, call.connection);
                self.client.connections[id].in_flight -= 1;
                self.client.offer(id, now_ns);
                if self.lose(protocol, &call, now_ns) {
                    self.abandon(&call, Cause::TimedOut);
                }
                continue;
            }
            if is_overdue {
                call.resends += 1;
                *self.client.calls.call(xid) = call;
                // The XID stays the same, so that a server that has run the call only repeats its
                // answer. With no room, the call fares as if the network had lost it.
                if self.client.connections[id].queue_has_room(self.inline_bytes) {
                    self.enqueue(protocol, xid, now_ns);
                    self.note(Incident::Resend);
                }
            }
            next_ns = next_ns.min(policy.deadline_ns(&call));
        }
        for lane in 0..self.client.lanes.len() {
            let mut parked = std::mem::take(&mut self.client.lanes[lane].parked);
            parked.retain(|parked| {
                let deadline_ns = parked.call.sent_ns + policy.total_ns(&parked.call);
                if deadline_ns <= cutoff_ns {
                    self.client.lanes[lane].freed_ns = now_ns;
                    self.abandon(&parked.call, Cause::TimedOut);
                } else {
                    next_ns = next_ns.min(deadline_ns);
                }
                deadline_ns > cutoff_ns
            });
            self.client.lanes[lane].parked = parked;
        }
        next_ns.min(protocol.expire(self, cutoff_ns, now_ns))
    }
}
