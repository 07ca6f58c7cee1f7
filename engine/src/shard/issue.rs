//! The way out: from a due call to the driver.

use nfsload_rpc::Codec;
use nfsload_rpc::xdr::padded;
use nfsload_workload::{Source, Ticket};

use super::Wire;
use super::calls::{Call, Purpose};
use super::link::LinkState;
use super::pace::Kind;
use super::traffic::Traffic;
use crate::driver::{Driver, LinkId};

/// Being later than this for a call is a pause, rather than the cost of working.
const PAUSE_NS: u64 = 1_000_000;

impl Wire {
    /// Gives the link a turn in its lane, since it may have room now.
    #[inline]
    pub(super) fn offer(&mut self, id: LinkId, now_ns: u64) {
        let link = &mut self.links[id];
        let lane = &mut self.lanes[link.lane];
        lane.freed_ns = now_ns;
        if !std::mem::replace(&mut link.is_listed, true) {
            lane.roomy.push_back(id);
        }
    }
}

impl<C: Codec, S: Source> Traffic<'_, C, S> {
    /// Stages every call that is due by `horizon_ns` and has room. Returns the longest pause
    /// that one of them suffered.
    #[inline]
    pub(super) fn issue(&mut self, now_ns: u64, horizon_ns: u64) -> u64 {
        let mut pause_ns = 0;
        for lane in 0..self.paces.len() {
            let pace = &mut self.paces[lane];
            if let Kind::Processes(processes) = &mut pace.kind {
                processes.settle(self.sources[lane].open_operations(), now_ns);
            }
            if pace.is_blocked {
                pace.unblocked_ns = self.wire.lanes[lane].freed_ns;
            }
            let late_ns = now_ns.saturating_sub(pace.wake_ns().max(pace.unblocked_ns));
            if late_ns > PAUSE_NS {
                pause_ns = pause_ns.max(late_ns);
            }
            self.issue_on(lane, now_ns, horizon_ns);
            let pace = &mut self.paces[lane];
            pace.is_blocked = pace.due_ns() <= horizon_ns;
        }
        pause_ns
    }

    /// Fills one link before the next, and starts each turn on another: calls that fall due
    /// together share a send, and over time every link carries as many.
    #[inline]
    fn issue_on(&mut self, lane: usize, now_ns: u64, horizon_ns: u64) {
        while let Some(&id) = self.wire.lanes[lane].roomy.front() {
            let (link, depth) = (&self.wire.links[id], self.wire.plan.depth);
            let slots = if link.state == LinkState::Up { depth - link.in_flight } else { 0 };
            let (was_empty, mut staged, mut ran_dry) = (link.batch.is_empty(), 0, false);
            while staged < slots && self.wire.links[id].batch_has_room(self.inline_bytes) {
                let Some(call) = self.next_call(lane, now_ns, horizon_ns) else {
                    ran_dry = true;
                    break;
                };
                let xid = self.wire.calls.insert(Call { link: id as u32, ..call });
                self.stage(lane, id, xid, &call.ticket);
                staged += 1;
            }
            let link = &mut self.wire.links[id];
            link.in_flight += staged;
            if was_empty && staged > 0 && !link.is_sending {
                self.wire.to_flush.push(id);
            }
            let roomy = &mut self.wire.lanes[lane].roomy;
            if ran_dry {
                roomy.rotate_left(usize::from(staged > 0));
                return;
            }
            (link.is_listed, link.batch_was_full) = (false, staged < slots);
            roomy.pop_front();
        }
    }

    #[inline(always)]
    fn next_call(&mut self, index: usize, now_ns: u64, horizon_ns: u64) -> Option<Call> {
        let (lane, source, pace) =
            (&mut self.wire.lanes[index], &mut self.sources[index], &mut self.paces[index]);
        if let Some(call) = lane.unpark(now_ns) {
            return Some(call);
        }
        if lane.open_calls >= lane.window.min(pace.limit) || matches!(pace.kind, Kind::Over) {
            return None;
        }
        let call = if let Some(ticket) = source.upkeep() {
            if let Some(recorder) = &mut self.recorder {
                recorder.totals.upkeep_calls += u64::from(self.purpose == Purpose::Measured);
            }
            Call { ticket, due_ns: now_ns, sent_ns: now_ns, ..Call::default() }
        } else {
            let (ticket, due_ns) = pace.take(source, horizon_ns, lane.freed_ns)?;
            let ready_ns = due_ns.max(pace.unblocked_ns);
            Call { ticket, purpose: self.purpose, due_ns, sent_ns: ready_ns, ..Call::default() }
        };
        lane.open_calls += 1;
        Some(call)
    }

    #[inline(always)]
    pub(super) fn stage(&mut self, lane: usize, id: LinkId, xid: u32, ticket: &Ticket) {
        let (wire, source) = (&mut *self.wire, &mut self.sources[lane]);
        let link = &mut wire.links[id];
        link.staged.push(xid);
        wire.calls_sent[ticket.op as usize] += 1;

        let (header, transport) = (&wire.lanes[lane].header, wire.plan.transport);
        let request = source.request(ticket);
        let data_bytes = link.encode::<C>(transport, header, xid, ticket.op, &request);
        if data_bytes > 0 {
            if source.has_own_data() {
                source.fill(ticket, &mut link.batch.spare()[..data_bytes]);
                link.batch.advance(data_bytes);
            } else {
                link.batch.push_pooled(wire.pool.take(data_bytes));
            }
            let padding = padded(data_bytes) - data_bytes;
            link.batch.spare()[..padding].fill(0);
            link.batch.advance(padding);
        }
        link.end_call(transport);
    }

    /// Hands the staged calls to the driver. Their service time starts here.
    #[inline]
    pub(super) fn flush(&mut self, driver: &mut dyn Driver) {
        if self.wire.to_flush.is_empty() {
            return;
        }
        self.worked = true;
        let (wire, now_ns) = (&mut *self.wire, driver.now_ns());
        for index in 0..wire.to_flush.len() {
            let id = wire.to_flush[index];
            let link = &mut wire.links[id];
            if link.is_sending || link.batch.is_empty() {
                continue;
            }
            if !link.staged.is_empty() {
                link.silence.asked(now_ns);
                wire.lanes[link.lane].silence.asked(now_ns);
            }
            for xid in link.staged.drain(..) {
                let Some(call) = wire.calls.get(xid).filter(|call| !call.was_sent) else {
                    continue;
                };
                if call.purpose == Purpose::Measured
                    && let Some(recorder) = &mut self.recorder
                {
                    recorder.sent(now_ns.saturating_sub(call.sent_ns.max(link.unclogged_ns)));
                }
                (call.sent_ns, call.was_sent) = (now_ns, true);
            }
            link.is_sending = true;
            driver.send(id, &mut link.batch);
            if link.batch_was_full {
                wire.offer(id, now_ns);
            }
        }
        wire.to_flush.clear();
        wire.chores_ns = wire.chores_ns.min(now_ns + self.patience.shortest_ns);
    }
}
