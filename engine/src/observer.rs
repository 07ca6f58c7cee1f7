use std::ops::Range;
use std::time::Instant;

use nfsload_rpc::fs::Op;
use serde::{Deserialize, Serialize};

use crate::stats::{Interval, RawCall};

/// Is told what a session is doing, on the thread that called the session.
pub trait Observer {
    /// Something that the user should know, such as a setting that had to give way.
    fn note(&mut self, text: &str);

    /// `done` of `total` files exist, or have been removed. The total may be unknown.
    fn progress(&mut self, task: Task, done: u64, total: Option<u64>);

    /// The task that was reporting progress is over.
    fn finished(&mut self, task: Task);

    /// A load is about to start, and will be measured over this time.
    fn will_measure(&mut self, _time: Range<Instant>) {}

    /// One more second of load, merged over the shards. Its start counts from that of its phase.
    fn interval(&mut self, warming_up: bool, interval: &Interval);

    /// Some calls of one shard, if the trial asks for them.
    fn raw_calls(&mut self, shard: usize, calls: &[RawCall]) {
        self.raw_samples(shard, &calls.iter().map(RawSample::of).collect::<Vec<_>>());
    }

    /// The same in the released form, unless `raw_calls` is overridden.
    fn raw_samples(&mut self, _shard: usize, _samples: &[RawSample]) {}
}

/// A [`RawCall`] in which the nearest procedure stands in for an operation that only NFSv4 has.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct RawSample {
    pub op: Op,
    pub bytes: u32,
    pub due_ns: u64,
    pub latency_ns: u64,
    pub service_ns: u64,
}

impl RawSample {
    fn of(&RawCall { op, bytes, due_ns, latency_ns, service_ns }: &RawCall) -> Self {
        Self { op: op.nearest(), bytes, due_ns, latency_ns, service_ns }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Task {
    Populate,
    /// Finding the working files, and making what only one load needs.
    Prepare,
    Clean,
    /// Finding the files that are there already.
    Walk,
}
