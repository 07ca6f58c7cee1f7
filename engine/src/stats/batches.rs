//! A measurement cut into equal stretches of time, which show how its figures wandered.

use serde::{Deserialize, Serialize};

/// How many a whole measurement has. One that was cut short has at least half as many.
const BATCHES: u64 = 128;
/// A long measurement starts with batches about this short, in case it is cut short.
const FIRST_LENGTH_NS: u64 = 10_000_000;

#[doc(hidden)]
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Batch {
    /// Of the samples that were recorded meanwhile.
    pub count: u64,
    pub sum_ns: f64,
    /// Kept with the service times only: the calls that succeeded meanwhile, whenever they were due.
    pub completed: u64,
}

/// The running totals at the end of each batch, so that recording a call costs nothing more.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Batches {
    pub(super) length_ns: u64,
    totals: Vec<Batch>,
}

impl Batches {
    pub(super) fn with_room() -> Self {
        Self { length_ns: 0, totals: Vec::with_capacity(BATCHES as usize) }
    }

    pub(super) fn push(&mut self, length_ns: u64, totals: Batch) {
        self.lengthen_to(length_ns);
        self.totals.push(totals);
    }

    /// Joins neighbours. Lengths differ only by powers of two.
    fn lengthen_to(&mut self, length_ns: u64) {
        let each = (length_ns / self.length_ns.max(1)).max(1);
        if each > 1 {
            let mut number = 0u64;
            self.totals.retain(|_| {
                number += 1;
                number.is_multiple_of(each)
            });
        }
        self.length_ns = self.length_ns.max(length_ns);
    }

    /// Keeps the batches that both saw to their end.
    pub(super) fn merge(&mut self, other: &Self) {
        if self.length_ns == 0 {
            self.clone_from(other);
        } else if other.length_ns > 0 {
            let mut other = other.clone();
            other.lengthen_to(self.length_ns);
            self.lengthen_to(other.length_ns);
            self.totals.truncate(other.totals.len());
            for (ours, theirs) in self.totals.iter_mut().zip(other.totals) {
                ours.count += theirs.count;
                ours.sum_ns += theirs.sum_ns;
                ours.completed += theirs.completed;
            }
        }
    }

    /// Each batch by itself. The last takes the samples that came later, up to these totals.
    pub(super) fn each(&self, count: u64, sum_ns: f64) -> Vec<Batch> {
        let mut totals = self.totals.clone();
        if let Some(last) = totals.last_mut() {
            (last.count, last.sum_ns) = (count, sum_ns);
        }
        let starts = [Batch::default()].into_iter().chain(totals.iter().copied());
        let between = |(start, end): (Batch, &Batch)| Batch {
            count: end.count.saturating_sub(start.count),
            sum_ns: (end.sum_ns - start.sum_ns).max(0.0),
            completed: end.completed.saturating_sub(start.completed),
        };
        starts.zip(&totals).map(between).collect()
    }
}

/// When batches end. Their length doubles each time that there are [`BATCHES`] of them.
pub(super) struct BatchClock {
    start_ns: u64,
    length_ns: u64,
    final_length_ns: u64,
    /// Of the open batch. `u64::MAX` after the last.
    pub(super) end_ns: u64,
}

impl BatchClock {
    pub(super) fn new(start_ns: u64, end_ns: u64) -> Self {
        let even_ns = end_ns.saturating_sub(start_ns) / BATCHES;
        let doublings = (even_ns / FIRST_LENGTH_NS).max(1).ilog2();
        let length_ns = even_ns >> doublings;
        let end_ns = if length_ns == 0 { u64::MAX } else { start_ns + length_ns };
        Self { start_ns, length_ns, final_length_ns: length_ns << doublings, end_ns }
    }

    /// Ends the open batch, and returns its length.
    pub(super) fn tick(&mut self) -> u64 {
        let ended_ns = self.length_ns;
        let are_all_used = self.end_ns - self.start_ns == BATCHES * ended_ns;
        self.length_ns <<= u32::from(are_all_used);
        let is_over = self.length_ns > self.final_length_ns;
        self.end_ns = if is_over { u64::MAX } else { self.end_ns + self.length_ns };
        ended_ns
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: u64 = 1_000_000;

    /// One call a millisecond, each taking 2 ns, until `stop_ms`.
    fn recorded(planned_ms: u64, stop_ms: u64) -> Batches {
        let (mut clock, mut batches) = (BatchClock::new(0, planned_ms * MS), Batches::with_room());
        while clock.end_ns <= stop_ms * MS {
            let count = clock.end_ns / MS;
            batches
                .push(clock.tick(), Batch { count, sum_ns: 2.0 * count as f64, completed: count });
        }
        assert_eq!(batches.totals.capacity(), 128, "a shard must not allocate");
        batches
    }

    #[test]
    fn a_run_has_equal_batches_and_enough_of_them_wherever_it_stops() {
        for (planned_ms, stop_ms, expected) in [
            (128, 128, 128),
            (10_000, 11_000, 128),
            (3_600_000, 3_600_000, 128),
            (3_600_000, 5_000, 91),
            (0, 9, 0),
        ] {
            let batches = recorded(planned_ms, stop_ms);
            let each = batches.each(0, 0.0);
            assert_eq!(each.len(), expected, "{planned_ms}, {stop_ms}");
            assert!(each.iter().all(|it| it.completed.abs_diff(batches.length_ns / MS) <= 1));
        }
    }

    #[test]
    fn shards_that_stop_on_each_side_of_a_doubling_merge_and_lose_no_call() {
        for stops_ms in [[1_279, 1_300], [1_300, 1_279]] {
            let mut all = Batches::default();
            stops_ms.iter().for_each(|&stop_ms| all.merge(&recorded(5_120, stop_ms)));
            all.merge(&Batches::default());
            let each = all.each(2_579, 5_158.0);
            assert_eq!((all.length_ns, each.len()), (20 * MS, 63));
            assert_eq!(each[61], Batch { count: 40, sum_ns: 80.0, completed: 40 });
            assert_eq!(each[62], Batch { count: 99, sum_ns: 198.0, completed: 40 });
        }
    }
}
