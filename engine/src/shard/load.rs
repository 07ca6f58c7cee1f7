//! The phase of a load: its warm-up, the measurement and the drain.

use nfsload_workload::{Load, Source};

use super::client::Stack;
use super::event_loop::{EventLoop, ShardState, Unreachable};
use super::halt::Halt;
use super::pace::Pace;
use crate::buffer::DataPool;
use crate::protocol::{Protocol, Purpose};
use crate::shard_plan::{PhaseSizes, ShardPlan};
use crate::stats::AddressLoad;
use crate::stats::{Incident, Recorder, Timeline};
use crate::transport::Transport;

/// Asking for dropped datagrams takes a system call for each socket, so it is done once in an
/// interval, this long before its end.
const DROPS_LEAD_NS: u64 = 5_000_000;

impl<K: Stack> EventLoop<'_, K, Load> {
    fn recorder(&mut self) -> &mut Recorder {
        self.scheduler.recorder.as_deref_mut().expect("a load is recorded")
    }

    fn sum_of_loads(&self, count: fn(&Load) -> u64) -> u64 {
        self.scheduler.sources.iter().map(count).sum()
    }

    /// `recorded` is the transport's count, as far as it has been.
    fn record_drops(&mut self, recorded: &mut u64) {
        let earlier = std::mem::replace(recorded, self.transport.telemetry().dropped_datagrams());
        self.recorder().incidents(Incident::SocketBufferDrop, recorded.saturating_sub(earlier));
    }

    /// Runs until the time that `end_of` picks from the timeline, which a halt may bring forward.
    fn run_until(
        &mut self,
        end_of: fn(&Timeline) -> u64,
        halt: &Halt,
        drops: &mut u64,
    ) -> Result<u64, Unreachable> {
        let mut drops_recorded_until_ns = 0;
        *drops = self.transport.telemetry().dropped_datagrams();
        loop {
            let now_ns = self.now_ns;
            if self.has_failed() {
                halt.request(now_ns);
            }
            let recorder = self.recorder();
            if let Some(halt_ns) = halt.time_ns(now_ns) {
                recorder.cut_short(halt_ns);
            }
            recorder.advance_to(now_ns);
            let (end_ns, mut limit_ns) = (end_of(&recorder.timeline), recorder.interval_end_ns());
            if now_ns >= end_ns {
                return Ok(end_ns);
            }
            if !K::Transport::IS_RELIABLE && drops_recorded_until_ns < limit_ns {
                if now_ns + DROPS_LEAD_NS < limit_ns {
                    limit_ns -= DROPS_LEAD_NS;
                } else {
                    drops_recorded_until_ns = limit_ns;
                    self.record_drops(drops);
                }
            }
            self.issue(now_ns);
            self.turn(limit_ns.min(end_ns))?;
        }
    }

    pub(super) fn run_load(&mut self, halt: &Halt) -> Result<(), Unreachable> {
        let (start_ns, mut drops) = (self.recorder().timeline.start_ns, 0);
        while self.now_ns < start_ns {
            self.turn(start_ns)?;
        }
        let (client, now_ns) = (&mut *self.scheduler.client, self.now_ns);
        client.lanes.iter_mut().for_each(|lane| lane.freed_ns = now_ns);
        for node in client.nodes.iter_mut().filter(|node| node.connections_up == 0) {
            node.holds_up(now_ns);
        }
        self.scheduler.purpose = Purpose::WarmUp;
        self.run_until(|timeline| timeline.measure_ns, halt, &mut drops)?;

        let [forgotten, waived] =
            [Load::forgotten_bytes, Load::waived_commits].map(|it| self.sum_of_loads(it));
        let sent_before = self.scheduler.client.sent;
        self.scheduler.meter.start(self.transport.telemetry(), sent_before.total(), self.now_ns);
        self.protocol.take_fewest_slots();
        self.transport.take_fewest_credits();
        self.protocol.take_pnfs_load();
        self.scheduler.purpose = Purpose::Measured;
        self.scheduler.paces.iter_mut().for_each(|pace| pace.start_measuring(self.now_ns));
        let end_ns = self.run_until(|timeline| timeline.end_ns, halt, &mut drops)?;

        // Calls that fell due in the last instants still go out, if there is room.
        self.scheduler.paces.iter_mut().for_each(Pace::end_if_closed);
        self.issue(end_ns.saturating_sub(1));
        self.scheduler.flush(self.transport);
        let sent = self.scheduler.client.sent;
        let mut stats =
            self.scheduler.meter.stop(self.transport.telemetry(), sent.total(), self.now_ns);
        self.recorder().totals.pnfs = self.protocol.take_pnfs_load();
        let uncommitted = self.sum_of_loads(Load::uncommitted_bytes).saturating_sub(forgotten);
        let waived = self.sum_of_loads(Load::waived_commits) - waived;
        let unsent = self.scheduler.paces.iter_mut().map(|pace| pace.end(end_ns)).sum();
        self.drain(halt)?;
        self.record_drops(&mut drops);

        self.scheduler.meter.add_unanswered(&mut stats.time);
        stats.hold_ns = self.hold.length_ns;
        let client = &self.scheduler.client;
        let recorder = self.scheduler.recorder.as_deref_mut().expect("a load is recorded");
        (recorder.totals.unsent, recorder.totals.shards) = (unsent, vec![stats]);
        (recorder.totals.uncommitted_bytes, recorder.totals.waived_commits) = (uncommitted, waived);
        recorder.totals.wire_calls = sent.since::<K::Protocol>(&sent_before);
        recorder.totals.is_v4 = K::Protocol::VERSION == 4;
        recorder.totals.slots = self.protocol.take_fewest_slots().map(|slots| slots as u64);
        recorder.totals.credits = self.transport.take_fewest_credits().map(|it| it as u64);
        for node in &client.nodes {
            let (target, address) = (client.lanes[node.lane].target, node.address);
            if let Some(since_ns) = node.down_since_ns(self.now_ns) {
                recorder.outage(target, address, since_ns..self.now_ns, false);
            }
            let (connections, calls) = (node.connections, node.measured_calls);
            if !node.is_data_server {
                recorder.totals.add_address(AddressLoad { target, address, connections, calls });
            }
        }
        Ok(())
    }
}

impl<K: Stack> ShardState<K> {
    /// Makes the loads' buffers. Returns the most data that one WRITE copies into its queue.
    pub(super) fn prepare_load(&mut self, loads: &[Load]) -> usize {
        let ShardPlan { read_bytes, write_bytes, entropy, .. } = self.client.plan;
        let verifies = loads.iter().any(Source::has_own_data);
        let is_inline = verifies || loads.iter().any(Source::has_fresh_data);
        if !is_inline && write_bytes > 0 {
            self.client.data.pool.get_or_insert_with(|| DataPool::new(write_bytes, entropy));
        }
        let listing_bytes = loads.iter().map(Load::listing_bytes).max().unwrap_or(0);
        let inline_bytes = if is_inline { write_bytes } else { 0 };
        let kept_bytes = listing_bytes.max(if verifies { read_bytes } else { 0 });
        self.size_buffers(PhaseSizes::of_load(kept_bytes, inline_bytes));
        inline_bytes
    }
}
