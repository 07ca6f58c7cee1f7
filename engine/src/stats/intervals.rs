//! The way by which each second's figures leave a shard, and meet those of the others.

use std::collections::BTreeMap;

use crossbeam::queue::ArrayQueue;

use super::measurement::Interval;
use super::samples::Addend;

const SPARES: usize = 8;
/// How many seconds the control thread may fall behind before the timeline has a gap.
const BACKLOG: usize = 3600;

/// Full snapshots go to the control thread, and come back empty.
pub struct IntervalQueues {
    full: ArrayQueue<(bool, Box<Interval>)>,
    empty: ArrayQueue<Box<Interval>>,
}

impl Default for IntervalQueues {
    fn default() -> Self {
        let queues = Self { full: ArrayQueue::new(BACKLOG), empty: ArrayQueue::new(SPARES) };
        while queues.empty.push(Box::default()).is_ok() {}
        queues
    }
}

impl IntervalQueues {
    /// Allocates only if the control thread is stuck, as on a terminal that has been paused.
    pub(super) fn take_empty(&self) -> Box<Interval> {
        self.empty.pop().unwrap_or_default()
    }

    pub(super) fn publish(&self, warming_up: bool, interval: Box<Interval>) {
        self.full.force_push((warming_up, interval));
    }

    /// Shows each finished interval, with whether it was of the warm-up.
    pub fn drain(&self, mut visit: impl FnMut(bool, &Interval)) {
        while let Some((warming_up, mut interval)) = self.full.pop() {
            visit(warming_up, &interval);
            // A shard overwrites everything else.
            interval.latency.clear();
            let _surplus = self.empty.push(interval);
        }
    }
}

/// Intervals that not every shard or rank has reported yet: by whether measured, then by start.
#[derive(Default)]
pub struct IntervalMerger(BTreeMap<(bool, u64), (Interval, usize)>);

impl IntervalMerger {
    pub fn add(&mut self, warming_up: bool, interval: &Interval<impl Addend>) {
        let (merged, reports) = self.0.entry((!warming_up, interval.start_ns)).or_default();
        merged.merge(interval);
        *reports += 1;
    }

    /// Shows, in order, each interval that has `quorum` reports, with whether it was of the warm-up.
    pub fn drain(&mut self, quorum: usize, mut visit: impl FnMut(bool, &Interval)) {
        while let Some(entry) = self.0.first_entry().filter(|entry| entry.get().1 >= quorum) {
            let ((measured, _), (interval, _)) = entry.remove_entry();
            visit(!measured, &interval);
        }
    }
}
