//! Keeping links up, and giving up on calls.

use std::io::{self, ErrorKind};

use nfsload_rpc::fs::{Op, Request};
use nfsload_rpc::{Codec, Transport};
use nfsload_workload::Source;

use super::calls::Call;
use super::link::{LinkState, Silence};
use super::nfs41::has_sessions;
use super::stage::stage;
use super::traffic::Traffic;
use crate::driver::{Driver, LinkId};
use crate::stats::{Cause, Incident};

const MS: u64 = 1_000_000;
/// Starting over beats TCP's own back-off, which would add seconds to an outage.
const CONNECT_NS: u64 = 1_500 * MS;
const GREETING_NS: u64 = 3_000 * MS;
const FIRST_BACK_OFF_NS: u64 = 5 * MS;
/// Bounds how much longer an outage can seem than it was.
const MAX_BACK_OFF_NS: u64 = 160 * MS;
/// A silent link is replaced after the timeout, but never sooner than this.
const MIN_SILENCE_NS: u64 = 2_000 * MS;
/// Walking the call table is not free, so timeouts are found in batches.
const CHORES_GAP_NS: u64 = MS;

impl<C: Codec, S: Source> Traffic<'_, C, S> {
    pub(super) fn greet(&mut self, id: LinkId, now_ns: u64) {
        let wire = &mut *self.wire;
        let (xid, link) = (wire.calls.fresh_xid(), &mut wire.links[id]);
        let (header, transport) = (&wire.lanes[link.lane].header, wire.plan.transport);
        link.encode::<C>(transport, header, xid, Op::Null, &Request::Null);
        link.end_call(transport);
        link.state = LinkState::Greeting { xid, deadline_ns: now_ns + GREETING_NS };
        wire.supplies.calls_sent[Op::Null as usize] += 1;
        wire.to_flush.push(id);
    }

    /// Takes a message that answers no call in the table. Returns whether it was a greeting's reply.
    #[cold]
    pub(super) fn take_other_reply(&mut self, id: LinkId, xid: Option<u32>, now_ns: u64) -> bool {
        let link = &mut self.wire.links[id];
        if matches!(link.state, LinkState::Greeting { xid: ours, .. } if Some(ours) == xid) {
            link.state = LinkState::Up;
            link.up_since_ns = now_ns;
            self.wire.lanes[link.lane].links_up += 1;
            self.wire.nodes[link.node].links_up += 1;
            if has_sessions::<C>() {
                self.wire.client_of(id).wants_sessions = true;
                self.wire.supplies.has_control_work = true;
            }
            return true;
        }
        self.note(Incident::StrayReply);
        false
    }

    #[cold]
    pub(super) fn mark_broken(&mut self, id: LinkId) {
        let link = &mut self.wire.links[id];
        self.wire.lanes[link.lane].links_up -= usize::from(link.state == LinkState::Up);
        self.wire.nodes[link.node].links_up -= usize::from(link.state == LinkState::Up);
        link.state = LinkState::Broken;
        self.wire.chores_ns = 0;
        self.note(Incident::BrokenStream);
    }

    /// Deals with a link that the driver no longer has.
    #[cold]
    pub(super) fn lose_link(&mut self, id: LinkId, cause: io::Error, now_ns: u64) {
        let link = &mut self.wire.links[id];
        let (index, had_calls) = (link.lane, link.in_flight > 0);
        let lane = &mut self.wire.lanes[index];
        let node = &mut self.wire.nodes[link.node];
        lane.links_up -= usize::from(link.state == LinkState::Up);
        node.links_up -= usize::from(link.state == LinkState::Up);
        let never_came_up = !matches!(link.state, LinkState::Up | LinkState::Broken);
        if node.links_up == 0 && (had_calls || never_came_up) {
            node.holds_up(now_ns);
            node.has_refused |= never_came_up;
        }
        if never_came_up {
            if lane.links_up == 0 {
                lane.silence.asked(now_ns);
                lane.connect_error = Some(cause);
            }
        } else if now_ns.saturating_sub(link.up_since_ns) > MAX_BACK_OFF_NS {
            link.failures = 0;
        }
        let back_off_ns = match link.failures {
            0 => 0,
            failures => (FIRST_BACK_OFF_NS << (failures - 1).min(16)).min(MAX_BACK_OFF_NS),
        };
        link.failures = link.failures.saturating_add(1);
        link.state = LinkState::Down { retry_ns: now_ns + back_off_ns };
        (link.in_flight, link.is_sending, link.silence) = (0, false, Silence::default());
        link.batch.clear();
        link.staged.clear();
        lane.freed_ns = now_ns;
        self.wire.chores_ns = self.wire.chores_ns.min(now_ns + back_off_ns);
        if had_calls {
            self.note(Incident::ConnectionLost);
            let mut cursor = 0;
            while let Some((xid, _)) = self.wire.calls.walk(&mut cursor) {
                if let Some(call) = self.wire.calls.remove(xid, id as u32)
                    && self.lose_leg(&call, now_ns)
                {
                    self.resend_if_safe(index, call, now_ns);
                }
            }
        }
    }

    fn resend_if_safe(&mut self, lane: usize, call: Call, now_ns: u64) {
        let is_unsafe = call.ticket.op.changes_names() || call.ticket.truncates();
        let is_unwanted = self.wire.plan.transport == Transport::Udp && self.patience.resends == 0;
        if call.was_sent && (is_unsafe || is_unwanted) {
            return self.abandon(lane, &call, Cause::ConnectionLost);
        }
        self.note(Incident::Resend);
        self.park(lane, call, now_ns);
    }

    /// Times calls out, and moves links on whose time has come.
    #[cold]
    pub(super) fn do_chores(&mut self, driver: &mut dyn Driver, now_ns: u64) {
        self.wire.chores_ns = u64::MAX;
        let mut next_ns = self.expire(now_ns, now_ns);
        for id in 0..self.wire.links.len() {
            next_ns = next_ns.min(self.tend(driver, id, now_ns));
        }
        self.wire.chores_ns = self.wire.chores_ns.min(next_ns).max(now_ns + CHORES_GAP_NS);
    }

    /// Deals with each call whose deadline is by `cutoff_ns`, and returns the next deadline.
    /// A cutoff of `u64::MAX` ends every call.
    pub(super) fn expire(&mut self, cutoff_ns: u64, now_ns: u64) -> u64 {
        let (patience, mut next_ns, mut cursor) = (self.patience, u64::MAX, 0);
        while let Some((xid, mut call)) = self.wire.calls.walk(&mut cursor) {
            let (id, is_overdue) = (call.link as usize, patience.deadline_ns(&call) <= cutoff_ns);
            if is_overdue && let Some(recorder) = &self.recorder {
                let sent_ns = patience.last_sent_ns(&call);
                self.meter.unanswered(sent_ns, now_ns.min(recorder.timeline.end_ns));
            }
            if is_overdue && (call.resends >= patience.resends || cutoff_ns == u64::MAX) {
                self.wire.calls.remove(xid, call.link);
                self.wire.links[id].in_flight -= 1;
                self.wire.offer(id, now_ns);
                if self.lose_leg(&call, now_ns) {
                    self.abandon(self.wire.links[id].lane, &call, Cause::TimedOut);
                }
                continue;
            }
            if is_overdue {
                call.resends += 1;
                self.retransmit(xid, call);
            }
            next_ns = next_ns.min(patience.deadline_ns(&call));
        }
        for lane in 0..self.wire.lanes.len() {
            let mut parked = std::mem::take(&mut self.wire.lanes[lane].parked);
            parked.retain(|parked| {
                let deadline_ns =
                    patience.deadline_ns(&Call { resends: patience.resends, ..parked.call });
                if deadline_ns <= cutoff_ns {
                    self.wire.lanes[lane].freed_ns = now_ns;
                    self.abandon(lane, &parked.call, Cause::TimedOut);
                } else {
                    next_ns = next_ns.min(deadline_ns);
                }
                deadline_ns > cutoff_ns
            });
            self.wire.lanes[lane].parked = parked;
            next_ns = next_ns.min(self.expire_creates(lane, cutoff_ns));
        }
        next_ns
    }

    /// The XID stays the same, so that a server that has run the call only repeats its answer.
    fn retransmit(&mut self, xid: u32, call: Call) {
        *self.wire.calls.get(xid).expect("the call is in flight") = call;
        let (id, wire) = (call.link as usize, &mut *self.wire);
        let link = &mut wire.links[id];
        // With no room, it fares as if the network had lost it.
        if link.batch_has_room(self.inline_bytes) {
            if link.batch.is_empty() && !link.is_sending {
                wire.to_flush.push(id);
            }
            let (lane, source) = (&wire.lanes[link.lane], &mut self.sources[link.lane]);
            stage::<C>(xid, &call.ticket, link, lane, source, &mut wire.supplies);
            self.note(Incident::Resend);
        }
    }

    /// Returns when the link next needs tending.
    fn tend(&mut self, driver: &mut dyn Driver, id: LinkId, now_ns: u64) -> u64 {
        let patience_ns = self.patience.longest_ns.max(MIN_SILENCE_NS);
        let link = &mut self.wire.links[id];
        let (due_ns, cause) = match link.state {
            LinkState::Down { retry_ns } if retry_ns > now_ns => return retry_ns,
            LinkState::Down { .. } => {
                link.state = LinkState::Connecting { deadline_ns: now_ns + CONNECT_NS };
                if let Err(cause) = driver.connect(id, &link.endpoint) {
                    self.lose_link(id, cause, now_ns);
                }
                return now_ns + CONNECT_NS;
            }
            LinkState::Connecting { deadline_ns } | LinkState::Greeting { deadline_ns, .. } => {
                (deadline_ns, ErrorKind::TimedOut)
            }
            // A new socket would be no better.
            LinkState::Up if self.wire.plan.transport == Transport::Udp => return u64::MAX,
            LinkState::Up => (
                link.silence.since_ns.map_or(u64::MAX, |since_ns| since_ns + patience_ns),
                ErrorKind::TimedOut,
            ),
            LinkState::Broken => (now_ns, ErrorKind::InvalidData),
        };
        if due_ns <= now_ns {
            driver.close(id);
            self.lose_link(id, cause.into(), now_ns);
        }
        due_ns
    }
}
