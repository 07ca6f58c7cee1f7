//! The phase of a load: its warm-up, the measurement and the drain.

use nfsload_rpc::{Codec, Transport};
use nfsload_workload::Load;

use super::calls::Purpose;
use super::nfs41::has_sessions;
use super::stage::Supplies;
use super::turns::Phase;
use super::{Halt, Pace, Shard, Unreachable};
use crate::stats::{AddressLoad, Incident, Recorder, Timeline};

/// Asking for dropped datagrams takes a system call for each socket, so it is done once in an
/// interval, this long before its end.
const DROPS_LEAD_NS: u64 = 5_000_000;

impl<C: Codec> Phase<'_, C, Load> {
    fn sum_of_loads(&self, count: fn(&Load) -> u64) -> u64 {
        self.listener.traffic.sources.iter().map(count).sum()
    }

    fn calls_sent(&self) -> u64 {
        self.listener.traffic.wire.supplies.sent().iter().sum()
    }

    fn record_drops(&mut self) {
        let earlier = std::mem::replace(&mut self.drops, self.driver.dropped_datagrams());
        if let Some(recorder) = &mut self.listener.traffic.recorder {
            recorder.incidents(Incident::SocketBufferDrop, self.drops.saturating_sub(earlier));
        }
    }

    /// Runs until the time that `end_of` picks from the timeline, which a halt may bring forward.
    fn run_until(&mut self, end_of: fn(&Timeline) -> u64, halt: &Halt) -> Result<u64, Unreachable> {
        let is_udp = self.listener.traffic.wire.plan.transport == Transport::Udp;
        let mut drops_recorded_until_ns = 0;
        self.drops = self.driver.dropped_datagrams();
        loop {
            if self.has_failed() {
                halt.call(self.now_ns);
            }
            let recorder =
                self.listener.traffic.recorder.as_deref_mut().expect("a load is recorded");
            if let Some(halt_ns) = halt.time_ns(self.now_ns) {
                recorder.cut_short(halt_ns);
            }
            recorder.advance_to(self.now_ns);
            let (end_ns, mut limit_ns) = (end_of(&recorder.timeline), recorder.interval_end_ns());
            if self.now_ns >= end_ns {
                return Ok(end_ns);
            }
            if is_udp && drops_recorded_until_ns < limit_ns {
                if self.now_ns + DROPS_LEAD_NS < limit_ns {
                    limit_ns -= DROPS_LEAD_NS;
                } else {
                    drops_recorded_until_ns = limit_ns;
                    self.record_drops();
                }
            }
            self.issue(self.now_ns);
            self.turn(limit_ns.min(end_ns))?;
        }
    }

    fn run_load(&mut self, halt: &Halt) -> Result<(), Unreachable> {
        let start_ns = self
            .listener
            .traffic
            .recorder
            .as_ref()
            .map_or(0, |recorder| recorder.timeline.start_ns);
        while self.now_ns < start_ns {
            self.turn(start_ns)?;
        }
        for lane in &mut self.listener.traffic.wire.lanes {
            lane.freed_ns = self.now_ns;
        }
        for node in self.listener.traffic.wire.nodes.iter_mut().filter(|node| node.links_up == 0) {
            node.holds_up(self.now_ns);
        }
        self.listener.traffic.purpose = Purpose::WarmUp;
        self.run_until(|timeline| timeline.measure_ns, halt)?;

        let [forgotten, waived] =
            [Load::forgotten_bytes, Load::waived_commits].map(|it| self.sum_of_loads(it));
        let calls = self.calls_sent();
        self.listener.traffic.meter.start(self.driver, calls, self.now_ns);
        let wire = &mut *self.listener.traffic.wire;
        let sent_before = wire.supplies.sent();
        wire.fewest_slots = wire.usable_slots();
        self.listener.traffic.purpose = Purpose::Measured;
        self.listener.traffic.paces.iter_mut().for_each(|pace| pace.start_measuring(self.now_ns));
        let end_ns = self.run_until(|timeline| timeline.end_ns, halt)?;

        // Calls that fell due in the last instants still go out, if there is room.
        self.listener.traffic.paces.iter_mut().for_each(Pace::end_if_closed);
        self.issue(end_ns.saturating_sub(1));
        self.listener.traffic.flush(self.driver);
        let calls = self.calls_sent();
        let mut stats = self.listener.traffic.meter.stop(self.driver, calls, self.now_ns);
        let sent = self.listener.traffic.wire.supplies.sent();
        let uncommitted = self.sum_of_loads(Load::uncommitted_bytes).saturating_sub(forgotten);
        let waived = self.sum_of_loads(Load::waived_commits) - waived;
        let unsent = self.listener.traffic.paces.iter_mut().map(|pace| pace.end(end_ns)).sum();
        self.drain(halt)?;
        self.record_drops();

        let traffic = &mut self.listener.traffic;
        traffic.meter.add_unanswered(&mut stats.time);
        let recorder = traffic.recorder.as_deref_mut().expect("a load is recorded");
        (recorder.totals.unsent, recorder.totals.shards) = (unsent, vec![stats]);
        (recorder.totals.uncommitted_bytes, recorder.totals.waived_commits) = (uncommitted, waived);
        recorder.totals.wire_calls = Supplies::sent_between(&sent_before, &sent);
        let fewest_slots = traffic.wire.fewest_slots.min(traffic.wire.usable_slots());
        recorder.totals.slots = has_sessions::<C>().then_some(fewest_slots as u64);
        for node in &traffic.wire.nodes {
            let (target, address) = (traffic.wire.lanes[node.lane].target, node.address);
            if let Some(since_ns) = node.down_since_ns(self.now_ns) {
                recorder.outage(target, address, since_ns..self.now_ns, false);
            }
            let (connections, calls) = (node.links, node.measured_calls);
            recorder.totals.add_address(AddressLoad { target, address, connections, calls });
        }
        Ok(())
    }
}

impl<C: Codec> Shard<C> {
    pub(super) fn drive_load(
        &mut self,
        loads: &mut [Load],
        paces: &mut [Pace],
        recorder: &mut Recorder,
        inline_bytes: usize,
        halt: &Halt,
    ) -> Result<(), Unreachable> {
        self.phase((loads, paces), Some(recorder), inline_bytes, |phase| phase.run_load(halt))
    }
}
