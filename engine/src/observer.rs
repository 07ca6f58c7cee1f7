use std::ops::Range;
use std::time::Instant;

use serde::{Deserialize, Serialize};

use crate::stats::{Interval, RawSample};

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
    fn raw_samples(&mut self, _shard: usize, _samples: &[RawSample]) {}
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
