//! A healthy measurement for tests to spoil.

use nfsload_engine::{
    DriverKind, FileSetSize, OpMeasurement, Outcomes, Poll, Samples, ShardStats, TrialStats,
};
use nfsload_pacing::Arrivals;
use nfsload_rpc::fs::{Op, Operation};
use nfsload_rpc::{Transport, Version};
use nfsload_workload::Workload;

use crate::{Auth, Conditions, Config, Host, Point, Report};

pub(crate) const SECOND_NS: u64 = 1_000_000_000;

pub(crate) struct Case {
    pub(crate) measured: TrialStats,
    pub(crate) conditions: Conditions,
    /// Of the calls' time.
    pub(crate) client_share: f64,
}

pub(crate) fn all_taking(ns: u64) -> Samples {
    let mut samples = Samples::fine();
    samples.record(ns, 50_000);
    samples
}

/// A run of two loads from two hosts that keeps the run rules of SFS 1.1.
pub(crate) fn by_the_rules() -> Report {
    let config = Config {
        open_files: None,
        network: None,
        spread: Vec::new(),
        bind: Vec::new(),
        command_line: Vec::new(),
        targets: vec!["filer:/vol".into()],
        built_in_server: false,
        nfs: Version::V2,
        transport: Transport::Udp,
        retries: 0,
        verify: false,
        auth: Auth::None,
        rates: vec![Some(100.0), Some(200.0)],
        arrivals: Arrivals::Laddis,
        processes: Some(8),
        duration_seconds: 600.0,
        warmup_seconds: 60.0,
        timeout_seconds: None,
        latency_limit_us: None,
        shards: 1,
        cpus: vec![0],
        connections: 4,
        depth: 32,
        driver: DriverKind::Uring,
        poll: Poll::Sleep,
        zero_copy: false,
        busy_poll_us: None,
        seed: 1,
        keep: false,
        workload: Workload::built_in("laddis").unwrap(),
    };
    let [name, kernel, cpu, nfsload_version] = ["a", "b", "c", "1.0"].map(String::from);
    let mut hosts =
        vec![Host { cpus: vec![0], connections: 4, name, kernel, cpu, nfsload_version }; 2];
    hosts[1].name.push('2');
    let mut report = Report::new("2026-01-01T00:00:00Z".into(), config, hosts);
    report.points = vec![Case::paced().point(); 2];
    report.validated = Some(true);
    report
}

impl Case {
    /// 100,000 READs and WRITEs in 10 s. Each takes 1 ms, ten times what the idle server needs.
    pub(crate) fn paced() -> Self {
        let half = OpMeasurement {
            outcomes: Outcomes { ok: 50_000, failed: 0, timed_out: 0 },
            latency: all_taking(1_000_000),
        };
        let mut shard = ShardStats::default();
        (shard.cpu_ns, shard.busy_ns) = (SECOND_NS, SECOND_NS);
        (shard.syscalls, shard.calls) = (50_000, 100_000);
        let mut measured = <TrialStats>::default();
        (measured.elapsed_ns, measured.completed) = (10 * SECOND_NS, 100_000);
        measured.ops = [(Operation::Read, half.clone()), (Operation::Write, half)].into();
        (measured.service, measured.send_lag) = (all_taking(1_000_000), all_taking(1_000));
        (measured.idle_service_ns, measured.shards) = (Some(100_000), vec![shard]);
        let conditions = Conditions {
            rate: Some(10_000.0),
            target_shares: [(Op::Read, 50.0), (Op::Write, 50.0)].into(),
            driver: DriverKind::Uring,
            window: 128,
            processes: None,
            file_set: FileSetSize { files: 100, working_files: 10, bytes: 1 << 20 },
            network: None,
            interrupted: false,
        };
        Self { measured, conditions, client_share: 0.0 }
    }

    pub(crate) fn closed_loop() -> Self {
        let mut case = Self::paced();
        case.conditions.rate = None;
        case
    }

    pub(crate) fn outcomes(&mut self, op: Operation) -> &mut Outcomes {
        &mut self.measured.ops.get_mut(&op).unwrap().outcomes
    }

    /// A lone shard is given the whole of the counts and times.
    pub(crate) fn point(&self) -> Point {
        let mut measured = self.measured.clone();
        let Outcomes { ok, failed, timed_out } = measured.outcomes();
        if let [shard] = &mut measured.shards[..] {
            (shard.ok, shard.completed, shard.unsent) = (ok, measured.completed, measured.unsent);
            shard.scheduled = ok + failed + timed_out + measured.unsent;
            let time = &mut shard.time;
            (time.unanswered, time.unanswered_ns) = (timed_out, (timed_out * SECOND_NS) as f64);
            time.answered = ok + failed;
            time.total_ns = measured.service.mean_ns() * time.answered as f64 + time.unanswered_ns;
            time.client_ns = self.client_share * time.total_ns;
        }
        Point::of(&measured, &self.conditions, Vec::new())
    }
}
