//! One shard's account of one trial.

use std::mem;
use std::net::IpAddr;
use std::ops::Range;
use std::sync::Arc;

use nfsload_rpc::fs::Operation;
use nfsload_workload::{Failure, Ticket};

use super::batches::BatchClock;
use super::counters::{Cause, Failures, Incident, Incidents};
use super::intervals::IntervalQueues;
use super::measurement::{OpMeasurement, Outage, Outcomes, RawCall, TrialStats};
use super::raw::{RawQueues, RawWriter};
use super::samples::{RunLengths, Samples};

const INTERVAL_NS: u64 = 1_000_000_000;
const LAST_INSTANTS_NS: u64 = 50_000_000;
const OUTAGES_KEPT: usize = 1024;

/// When a trial's warm-up starts, when measuring starts, and when it ends.
#[derive(Debug, Clone, Copy)]
pub struct Timeline {
    pub start_ns: u64,
    pub measure_ns: u64,
    pub end_ns: u64,
}

pub struct Recorder {
    pub(crate) timeline: Timeline,
    /// With one call in flight, or 0 if that is not known.
    pub idle_service_ns: u64,
    /// Each one's `ok` is left to its latency to count.
    ops: [OpMeasurement<RunLengths>; Operation::COUNT],
    service: RunLengths,
    send_lag: RunLengths,
    truncations: RunLengths,
    batch: BatchClock,
    failures: Failures,
    incidents: Incidents,
    raw: Option<RawWriter>,
    /// The plain counts go straight in here.
    pub(crate) totals: TrialStats,

    queues: Arc<IntervalQueues>,
    /// Where the open interval starts. From the end of the trial on, none is open.
    interval_ns: u64,
    interval_end_ns: u64,
    outcomes: Outcomes,
    interval_incidents: Incidents,
    read_bytes: u64,
    write_bytes: u64,
    latency: RunLengths,
}

impl Recorder {
    pub fn new(timeline: Timeline, queues: Arc<IntervalQueues>) -> Self {
        let mut recorder = Self {
            timeline,
            idle_service_ns: 0,
            ops: std::array::from_fn(|_| Default::default()),
            service: RunLengths::default(),
            send_lag: RunLengths::default(),
            truncations: RunLengths::default(),
            batch: BatchClock::new(timeline.measure_ns, timeline.end_ns),
            failures: Failures::new(),
            incidents: Incidents::default(),
            raw: None,
            totals: TrialStats {
                outages: Vec::with_capacity(OUTAGES_KEPT),
                ..TrialStats::default()
            },
            queues,
            interval_ns: timeline.start_ns,
            interval_end_ns: 0,
            outcomes: Outcomes::default(),
            interval_incidents: Incidents::default(),
            read_bytes: 0,
            write_bytes: 0,
            latency: RunLengths::new(Samples::coarse()),
        };
        recorder.place_interval_end();
        recorder
    }

    /// Has each counted call that succeeds sent through `queues` too.
    pub(crate) fn send_raw_samples(&mut self, queues: Arc<RawQueues>) {
        self.raw = Some(RawWriter::new(queues));
    }

    /// Ends the trial early.
    pub(crate) fn cut_short(&mut self, end_ns: u64) {
        let timeline = &mut self.timeline;
        timeline.end_ns = timeline.end_ns.min(end_ns.max(self.interval_ns));
        timeline.measure_ns = timeline.measure_ns.min(timeline.end_ns);
        self.place_interval_end();
    }

    fn place_interval_end(&mut self) {
        let Timeline { measure_ns, end_ns, .. } = self.timeline;
        self.interval_end_ns = match self.interval_ns {
            start_ns if start_ns < measure_ns => measure_ns.min(start_ns + INTERVAL_NS),
            start_ns if start_ns < end_ns => end_ns.min(start_ns + INTERVAL_NS),
            _ => u64::MAX,
        };
    }

    pub(crate) fn interval_end_ns(&self) -> u64 {
        self.interval_end_ns
    }

    /// Must see each new time before anything that happened then is recorded.
    #[inline]
    pub(crate) fn advance_to(&mut self, now_ns: u64) {
        while now_ns >= self.interval_end_ns {
            self.close_interval();
        }
        while now_ns >= self.batch.end_ns {
            self.close_batch();
        }
    }

    #[cold]
    fn close_batch(&mut self) {
        if self.batch.end_ns > self.timeline.end_ns {
            self.batch.end_ns = u64::MAX;
            return;
        }
        let length_ns = self.batch.tick();
        let completed = self.totals.completed + self.latency.samples().count();
        self.service.samples().end_batch(length_ns, completed);
        let ops = self.ops.iter_mut().map(|op| &mut op.latency);
        for times in ops.chain([&mut self.send_lag, &mut self.truncations]) {
            times.samples().end_batch(length_ns, 0);
        }
    }

    #[cold]
    fn close_interval(&mut self) {
        let Timeline { start_ns, measure_ns, .. } = self.timeline;
        let warming_up = self.interval_ns < measure_ns;
        let mut interval = self.queues.take_empty();
        interval.start_ns = self.interval_ns - if warming_up { start_ns } else { measure_ns };
        interval.length_ns = self.interval_end_ns - self.interval_ns;
        mem::swap(&mut interval.latency, self.latency.samples());
        interval.outcomes =
            Outcomes { ok: interval.latency.count(), ..mem::take(&mut self.outcomes) };
        interval.incidents = mem::take(&mut self.interval_incidents);
        interval.read_bytes = mem::take(&mut self.read_bytes);
        interval.write_bytes = mem::take(&mut self.write_bytes);
        if !warming_up {
            self.totals.completed += interval.outcomes.ok;
            self.totals.read_bytes += interval.read_bytes;
            self.totals.write_bytes += interval.write_bytes;
        }
        self.queues.publish(warming_up, interval);
        self.interval_ns = self.interval_end_ns;
        self.place_interval_end();
    }

    #[inline(always)]
    pub(crate) fn sent(&mut self, lag_ns: u64) {
        self.send_lag.record(lag_ns);
    }

    #[inline]
    pub(crate) fn moved(&mut self, read_bytes: u32, write_bytes: u32) {
        self.read_bytes += u64::from(read_bytes);
        self.write_bytes += u64::from(write_bytes);
    }

    /// `counted` says that the call was due while measuring.
    #[inline(always)]
    pub(crate) fn ok(
        &mut self,
        ticket: &Ticket,
        counted: bool,
        [due_ns, latency_ns, service_ns]: [u64; 3],
    ) {
        self.latency.record(latency_ns);
        if counted {
            self.ops[ticket.operation() as usize].latency.record(latency_ns);
            self.service.record(service_ns);
            if ticket.truncates() {
                self.truncations.record(latency_ns);
            }
            if let Some(raw) = &mut self.raw {
                let (op, bytes) = (ticket.operation(), ticket.data_bytes());
                let due_ns = due_ns.saturating_sub(self.timeline.measure_ns);
                raw.push(RawCall { op, bytes, due_ns, latency_ns, service_ns });
            }
        }
    }

    #[cold]
    pub(crate) fn failed(&mut self, op: Operation, counted: bool, cause: Cause) {
        // Wrong data spoils a trial whenever it comes.
        self.totals.wrong_data += u64::from(cause == Cause::Failed(Failure::WrongData));
        let record = &mut self.ops[op as usize].outcomes;
        if cause == Cause::TimedOut {
            self.outcomes.timed_out += 1;
            record.timed_out += u64::from(counted);
        } else {
            self.outcomes.failed += 1;
            record.failed += u64::from(counted);
            if counted {
                self.failures.add(cause);
            }
        }
    }

    #[cold]
    pub(crate) fn incidents(&mut self, incident: Incident, count: u64) {
        self.interval_incidents.add(incident, count);
        if self.interval_ns >= self.timeline.measure_ns {
            self.incidents.add(incident, count);
        }
    }

    #[cold]
    pub(crate) fn outage(
        &mut self,
        target: usize,
        address: IpAddr,
        time_ns: Range<u64>,
        ended: bool,
    ) {
        let Range { start: from_ns, end: until_ns } = time_ns;
        let measure_ns = self.timeline.measure_ns;
        // Over UDP, a drain that waits for lost datagrams is a silence from the very end on.
        let is_in_time = from_ns + LAST_INSTANTS_NS < self.timeline.end_ns;
        if is_in_time && until_ns > measure_ns && self.totals.outages.len() < OUTAGES_KEPT {
            let from_ns = from_ns.max(measure_ns);
            let outage = Outage {
                target,
                address,
                start_ns: from_ns - measure_ns,
                length_ns: until_ns - from_ns,
                ended,
            };
            self.totals.outages.push(outage);
        }
    }

    pub fn finish(self) -> TrialStats {
        let ops = Operation::ALL.into_iter().zip(self.ops).filter_map(|(op, record)| {
            let latency = record.latency.finish();
            let outcomes = Outcomes { ok: latency.count(), ..record.outcomes };
            (outcomes != Outcomes::default()).then_some((op, OpMeasurement { outcomes, latency }))
        });
        let mut stats = TrialStats {
            elapsed_ns: self.timeline.end_ns - self.timeline.measure_ns,
            ops: ops.collect(),
            service: self.service.finish(),
            send_lag: self.send_lag.finish(),
            truncations: self.truncations.finish(),
            failures: self.failures.by_code(),
            incidents: self.incidents.by_code(),
            met_grace: self.incidents.has(Incident::Grace),
            raw_samples_dropped: self.raw.map_or(0, RawWriter::finish),
            ..self.totals
        };
        let Outcomes { ok, failed, timed_out } = stats.outcomes();
        for shard in &mut stats.shards {
            (shard.ok, shard.completed, shard.unsent) = (ok, stats.completed, stats.unsent);
            shard.scheduled = ok + failed + timed_out + stats.unsent;
        }
        stats
    }
}
