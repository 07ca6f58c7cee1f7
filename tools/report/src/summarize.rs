//! From the engine's counts to a point's rates and shares.

use std::collections::BTreeMap;

use nfsload_engine::{self as engine, DriverKind, FileSetSize, Samples, ShardStats, TrialStats};
use nfsload_rpc::fs::{Operation, two_maps};
use nfsload_workload::Workload;

use crate::client::Driver;
use crate::number::{fraction, ratio};
use crate::{
    Calls, Client, Conditions, EncodedHistogram, FileSet, Interval, Latency, Limit, OpResult,
    Outage, Point, Truncations, WorkingSet,
};

impl Point {
    /// Summarises a measurement and judges it.
    pub fn of(measured: &TrialStats, conditions: &Conditions, intervals: Vec<Interval>) -> Self {
        Self::with_targets(measured, conditions, &BTreeMap::new(), intervals)
    }

    /// The same for a workload that may have operations which only NFSv4 has. `conditions` has no
    /// room for their target shares.
    pub fn of_workload(
        measured: &TrialStats,
        conditions: &Conditions,
        workload: &Workload,
        intervals: Vec<Interval>,
    ) -> Self {
        let (_, v4_targets) = two_maps::split(measured.target_shares(workload));
        Self::with_targets(measured, conditions, &v4_targets, intervals)
    }

    fn with_targets(
        measured: &TrialStats,
        conditions: &Conditions,
        v4_targets: &BTreeMap<Operation, f64>,
        intervals: Vec<Interval>,
    ) -> Self {
        let calls = calls(measured);
        let targets = two_maps::join(&conditions.target_shares, v4_targets).collect();
        let (ops, v4_ops) = two_maps::split(ops(measured, &targets, calls.sent()));
        let FileSetSize { files, working_files, bytes } = conditions.file_set;
        let mut point = Self {
            requested_ops_per_sec: conditions.rate,
            requested_bytes_per_sec: None,
            achieved_ops_per_sec: per_second(measured.completed, measured.elapsed_ns),
            achieved_ops_per_sec_ci95: None,
            ci95_basis: Default::default(),
            seconds: seconds(measured.elapsed_ns),
            processes: conditions.processes,
            read_bytes_per_sec: per_second(measured.read_bytes, measured.elapsed_ns),
            write_bytes_per_sec: per_second(measured.write_bytes, measured.elapsed_ns),
            uncommitted_bytes: Some(measured.uncommitted_bytes),
            file_set: FileSet { files, working_files, bytes },
            working_set: working_set(measured),
            calls,
            latency_us: Latency::of(&measured.latency()),
            service_us: Latency::of(&measured.service),
            service_histogram: EncodedHistogram::of(&measured.service),
            idle_service_us: measured.idle_service_ns.map(|ns| ns as f64 / 1e3),
            ops,
            v4_ops,
            truncations: Truncations {
                ok: measured.truncations.count(),
                latency_us: Latency::of(&measured.truncations),
                histogram: EncodedHistogram::of(&measured.truncations),
            },
            client: client(measured, conditions.driver),
            failures: measured.failures.clone(),
            incidents: measured.incidents.clone(),
            outages: measured.outages.iter().map(outage).collect(),
            addresses: measured.addresses.iter().map(Into::into).collect(),
            data_servers: (measured.pnfs.iter().flat_map(|it| &it.data_servers))
                .map(data_server)
                .collect(),
            fallback_calls: measured.pnfs.as_ref().map(|it| it.fallback_calls),
            wrong_data: measured.wrong_data,
            upkeep_calls: measured.upkeep_calls,
            wire_calls: measured.wire_calls.clone(),
            slots: measured.slots,
            credits: measured.credits,
            ranks: Vec::new(),
            start_skew_us: None,
            time_shares: None,
            limited_by: Limit::Rate,
            unknown_limit: None,
            valid: true,
            problems: Vec::new(),
            warnings: Vec::new(),
            intervals,
        };
        point.judge(measured, conditions);
        point.with_confidence(measured)
    }
}

impl From<&engine::Interval> for Interval {
    fn from(interval: &engine::Interval) -> Self {
        Self {
            start_seconds: seconds(interval.start_ns),
            seconds: seconds(interval.length_ns),
            ops_per_sec: per_second(interval.outcomes.ok, interval.length_ns),
            read_bytes_per_sec: per_second(interval.read_bytes, interval.length_ns),
            write_bytes_per_sec: per_second(interval.write_bytes, interval.length_ns),
            ok: interval.outcomes.ok,
            failed: interval.outcomes.failed,
            timed_out: interval.outcomes.timed_out,
            incidents: interval.incidents(),
            latency_us: Latency::of(&interval.latency),
            histogram: EncodedHistogram::of(&interval.latency),
        }
    }
}

fn data_server(load: &engine::DataServerLoad) -> crate::DataServer {
    crate::DataServer {
        address: load.address,
        over_rdma: load.netid == nfsload_rpc::Netid::Rdma,
        calls: load.calls,
        read_bytes: load.read_bytes,
        write_bytes: load.write_bytes,
        service_us: ratio(load.service_ns, load.calls).map(|ns| ns / 1e3),
        is_limit: false,
    }
}

fn working_set(measured: &TrialStats) -> WorkingSet {
    let TrialStats { working_bytes, peak_working_bytes, .. } = *measured;
    let growth = ratio(peak_working_bytes.saturating_sub(working_bytes), working_bytes);
    WorkingSet {
        bytes: working_bytes,
        peak_bytes: peak_working_bytes,
        growth_percent: growth.map(|growth| 100.0 * growth),
    }
}

fn calls(measured: &TrialStats) -> Calls {
    let engine::Outcomes { ok, failed, timed_out } = measured.outcomes();
    let unsent = measured.unsent;
    Calls { scheduled: ok + failed + timed_out + unsent, ok, failed, timed_out, unsent }
}

/// Lists each procedure that was asked for or sent, so that neither kind of miss can hide.
fn ops(
    measured: &TrialStats,
    targets: &BTreeMap<Operation, &f64>,
    all_sent: u64,
) -> BTreeMap<Operation, OpResult> {
    let no_samples = Samples::coarse();
    let result = |op: Operation| {
        let target_percent = targets.get(&op).map_or(0.0, |&&percent| percent);
        let found = measured.ops.get(&op);
        let engine::Outcomes { ok, failed, timed_out } =
            found.map(|found| found.outcomes).unwrap_or_default();
        let latency = found.map_or(&no_samples, |found| &found.latency);
        let sent = ok + failed + timed_out;
        (target_percent > 0.0 || sent > 0).then(|| OpResult {
            target_percent,
            actual_percent: 100.0 * fraction(sent, all_sent),
            ok,
            failed,
            timed_out,
            latency_us: Latency::of(latency),
            histogram: EncodedHistogram::of(latency),
        })
    };
    Operation::ALL.into_iter().filter_map(|op| Some((op, result(op)?))).collect()
}

fn client(measured: &TrialStats, driver: DriverKind) -> Client {
    let total = |field: fn(&ShardStats) -> u64| measured.shards.iter().map(field).sum::<u64>();
    let worst_fraction = |field: fn(&ShardStats) -> u64| {
        let worst_ns = measured.shards.iter().map(field).max().unwrap_or(0);
        fraction(worst_ns, measured.elapsed_ns).min(1.0)
    };
    let calls = total(|shard| shard.calls);
    let batched_ns: f64 = measured.shards.iter().map(|shard| shard.time.batched_ns).sum();
    Client {
        driver,
        stored_driver: measured.credits.map_or(driver.into(), |_| Driver::Verbs),
        unknown_driver: None,
        cpu_ns_per_call: ratio(total(|shard| shard.cpu_ns), calls),
        busy_fraction: worst_fraction(|shard| shard.busy_ns),
        paused_fraction: worst_fraction(|shard| shard.paused_ns),
        calls_per_syscall: ratio(calls, total(|shard| shard.syscalls)),
        send_lag_us: Latency::of(&measured.send_lag),
        batch_delay_us: (batched_ns > 0.0)
            .then(|| batched_ns / 1e3 / total(|shard| shard.time.answered).max(1) as f64),
    }
}

fn outage(outage: &engine::Outage) -> Outage {
    Outage {
        target: outage.target,
        address: outage.address,
        start_seconds: seconds(outage.start_ns),
        seconds: seconds(outage.length_ns),
        ended: outage.ended,
    }
}

fn per_second(count: u64, elapsed_ns: u64) -> f64 {
    if elapsed_ns == 0 { 0.0 } else { count as f64 / seconds(elapsed_ns) }
}

fn seconds(ns: u64) -> f64 {
    ns as f64 / 1e9
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixture::Case;

    #[test]
    fn the_rate_leaves_out_drained_calls_and_the_shares_count_failed_ones() {
        let mut case = Case::paced();
        case.measured.completed = 90_000;
        case.measured.read_bytes = 4_096_000;
        case.measured.unsent = 7;
        case.outcomes(Operation::Read).failed = 20_000;
        case.outcomes(Operation::Read).timed_out = 5_000;
        let point = case.point();
        assert_eq!(point.achieved_ops_per_sec, 9_000.0);
        assert_eq!(point.read_bytes_per_sec, 409_600.0);
        assert_eq!(point.calls.scheduled, 125_007);
        assert_eq!(point.operation(Operation::Read).unwrap().actual_percent, 60.0);
    }

    #[test]
    fn costs_are_summed_over_shards_and_busy_is_the_busiest() {
        let mut case = Case::paced();
        let shard = |cpu_ns, busy_ns, calls| {
            let mut shard = ShardStats::default();
            (shard.cpu_ns, shard.busy_ns, shard.calls, shard.syscalls) =
                (cpu_ns, busy_ns, calls, 10);
            shard
        };
        case.measured.shards =
            vec![shard(1_000, 1_000_000_000, 10), shard(3_000, 4_000_000_000, 90)];
        let client = case.point().client;
        assert_eq!(client.cpu_ns_per_call, Some(40.0));
        assert_eq!(client.busy_fraction, 0.4);
        assert_eq!(client.calls_per_syscall, Some(5.0));
    }

    #[test]
    fn points_survive_json_even_when_empty() {
        let empty = Case { measured: TrialStats::default(), ..Case::paced() };
        for point in [Case::paced().point(), empty.point()] {
            let json = serde_json::to_string(&point).unwrap();
            assert_eq!(serde_json::from_str::<Point>(&json).unwrap(), point);
        }
        assert_eq!(empty.point().latency_us, None);
    }
}
