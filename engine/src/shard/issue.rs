//! The way out: from a due call to the driver.

use nfsload_rpc::Codec;
use nfsload_workload::Source;

use super::Wire;
use super::calls::Purpose;
use super::link::LinkState;
use super::meter::Turn;
use super::nfs41::has_sessions;
use super::pace::Kind;
use super::stage::{Filled, Filling, fill};
use super::traffic::Traffic;
use crate::driver::{Driver, LinkId};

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

    /// The lane can send nothing until one of its calls in flight is answered.
    fn await_open_calls(&mut self, lane: usize, now_ns: u64) {
        for link in &self.links[self.lanes[lane].links.clone()] {
            if link.in_flight > 0 {
                self.nodes[link.node].holds_up(now_ns);
            }
        }
    }
}

impl<C: Codec, S: Source> Traffic<'_, C, S> {
    /// Stages every call that is due by `horizon_ns` and has room.
    #[inline]
    pub(super) fn issue(&mut self, now_ns: u64, horizon_ns: u64) {
        for lane in 0..self.paces.len() {
            let pace = &mut self.paces[lane];
            if let Kind::Processes(processes) = &mut pace.kind {
                processes.settle(self.sources[lane].open_operations(), now_ns);
            }
            if pace.is_blocked {
                pace.unblocked_ns = self.wire.lanes[lane].freed_ns;
            }
            self.issue_on(lane, now_ns, horizon_ns);
            let pace = &mut self.paces[lane];
            pace.is_blocked = pace.due_ns() <= horizon_ns;
        }
    }

    /// Fills one link before the next, and starts each turn on another: calls that fall due
    /// together share a send, and over time every link carries as many.
    #[inline]
    fn issue_on(&mut self, lane: usize, now_ns: u64, horizon_ns: u64) {
        while let Some(&id) = self.wire.lanes[lane].roomy.front() {
            let Wire { links, lanes, nodes, calls, supplies, plan, to_flush, .. } = &mut *self.wire;
            let (link, pace, source) =
                (&mut links[id], &mut self.paces[lane], &mut self.sources[lane]);
            let mut slots =
                if link.state == LinkState::Up { plan.depth - link.in_flight } else { 0 };
            if has_sessions::<C>() {
                let is_ready = lanes[lane].clients[link.client].is_ready
                    && supplies.only_client.is_none_or(|only| only == link.client);
                slots = if is_ready { slots.min(link.sessions.free_slots()) } else { 0 };
            }
            let (was_empty, inline_bytes, purpose) =
                (link.batch.is_empty(), self.inline_bytes, self.purpose);
            let filling =
                Filling { link: id as u32, slots, inline_bytes, purpose, now_ns, horizon_ns };
            let Filled { calls: staged, upkeep_calls, ran_dry } =
                fill::<C>(filling, link, &mut lanes[lane], pace, source, calls, supplies);
            let node = &mut nodes[link.node];
            if let (Some(recorder), Purpose::Measured) = (&mut self.recorder, purpose) {
                node.measured_calls += staged as u64;
                recorder.totals.upkeep_calls += upkeep_calls;
            }
            link.in_flight += staged;
            if staged > 0 {
                node.asked(now_ns);
            }
            if was_empty && staged > 0 && !link.is_sending {
                to_flush.push(id);
            }
            let roomy = &mut lanes[lane].roomy;
            if ran_dry {
                roomy.rotate_left(usize::from(staged > 0));
                let due_ns = pace.due_ns();
                if due_ns <= horizon_ns || due_ns == u64::MAX {
                    self.wire.await_open_calls(lane, now_ns);
                }
                return;
            }
            if link.in_flight > 0 {
                node.holds_up(now_ns);
            }
            (link.is_listed, link.batch_was_full) = (false, staged < slots);
            roomy.pop_front();
        }
    }

    /// Hands the staged calls to the driver. Their service time starts here.
    #[inline]
    pub(super) fn flush(&mut self, driver: &mut dyn Driver) {
        if self.wire.to_flush.is_empty() {
            return;
        }
        let (wire, now_ns) = (&mut *self.wire, driver.now_ns());
        let (mut sent, mut total_lag_ns) = (0, 0);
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
                let lag_ns = now_ns.saturating_sub(call.sent_ns.max(link.unclogged_ns));
                (sent, total_lag_ns) = (sent + 1, total_lag_ns + lag_ns);
                if call.purpose == Purpose::Measured
                    && let Some(recorder) = &mut self.recorder
                {
                    recorder.sent(lag_ns);
                }
                (call.sent_ns, call.was_sent) = (now_ns, true);
            }
            link.is_sending = true;
            driver.send(id, &mut link.batch);
            if link.batch_was_full {
                wire.offer(id, now_ns);
            }
        }
        self.turn = Turn { sent, sent_ns: now_ns, lag_ns: total_lag_ns, worked: true, ..self.turn };
        wire.to_flush.clear();
        wire.chores_ns = wire.chores_ns.min(now_ns + self.patience.shortest_ns);
    }
}
