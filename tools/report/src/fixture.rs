//! A healthy measurement for tests to spoil.

use nfsload_engine::{
    DriverKind, FileSetSize, Measurement, OpMeasurement, Outcomes, Samples, ShardCost,
};
use nfsload_rpc::fs::Op;

use crate::{Conditions, Point};

pub(crate) const SECOND_NS: u64 = 1_000_000_000;

pub(crate) struct Case {
    pub(crate) measured: Measurement,
    pub(crate) conditions: Conditions,
}

pub(crate) fn all_taking(ns: u64) -> Samples {
    [ns; 10].into_iter().collect()
}

impl Case {
    /// 100,000 READs and WRITEs in 10 s. Each takes 1 ms, ten times what the idle server needs.
    pub(crate) fn paced() -> Self {
        let half = OpMeasurement {
            outcomes: Outcomes { ok: 50_000, failed: 0, timed_out: 0 },
            latency: all_taking(1_000_000),
        };
        let shard = ShardCost {
            cpu_ns: SECOND_NS,
            busy_ns: SECOND_NS,
            paused_ns: 0,
            syscalls: 50_000,
            calls: 100_000,
        };
        let measured = Measurement {
            elapsed_ns: 10 * SECOND_NS,
            ops: [(Op::Read, half.clone()), (Op::Write, half)].into(),
            completed: 100_000,
            service: all_taking(1_000_000),
            send_lag: all_taking(1_000),
            idle_service_ns: Some(100_000),
            shards: vec![shard],
            ..Measurement::default()
        };
        let conditions = Conditions {
            rate: Some(10_000.0),
            target_shares: [(Op::Read, 50.0), (Op::Write, 50.0)].into(),
            driver: DriverKind::Uring,
            window: 128,
            file_set: FileSetSize { files: 100, working_files: 10, bytes: 1 << 20 },
            interrupted: false,
        };
        Self { measured, conditions }
    }

    pub(crate) fn closed_loop() -> Self {
        let mut case = Self::paced();
        case.conditions.rate = None;
        case
    }

    pub(crate) fn outcomes(&mut self, op: Op) -> &mut Outcomes {
        &mut self.measured.ops.get_mut(&op).unwrap().outcomes
    }

    pub(crate) fn point(&self) -> Point {
        Point::new(&self.measured, &self.conditions, Vec::new())
    }
}
