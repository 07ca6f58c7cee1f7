//! How well a thread on this host can tell the time, and keep to it.

use std::hint::black_box;
use std::thread;
use std::time::Duration;

use crate::clock::now_ns;
use crate::stats::Samples;

const SLEEP: Duration = Duration::from_micros(200);

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Timing {
    /// The cost of reading the clock.
    pub read_ns: f64,
    /// The smallest step seen between two readings.
    pub step_ns: Option<u64>,
    /// The share of its time that a spinning thread lost in pauses.
    pub paused_fraction: f64,
    pub longest_pause_ns: u64,
    /// How late a sleeping thread woke.
    pub oversleep: Samples,
}

impl Timing {
    /// A gap between two readings of the clock counts as a pause from this length on.
    pub const PAUSE_NS: u64 = 10_000;

    /// Spins for half of `length` and sleeps for the rest, on the calling thread.
    pub fn measure(length: Duration) -> Self {
        let half_ns = (length.as_nanos() as u64 / 2).max(1);
        let start_ns = now_ns();
        let (mut last_ns, mut step_ns, mut paused_ns, mut longest_pause_ns) =
            (start_ns, u64::MAX, 0, 0);
        while last_ns < start_ns + half_ns {
            let gap_ns = now_ns().saturating_sub(last_ns);
            last_ns += gap_ns;
            if gap_ns > 0 {
                step_ns = step_ns.min(gap_ns);
            }
            if gap_ns >= Self::PAUSE_NS {
                paused_ns += gap_ns;
            }
            longest_pause_ns = longest_pause_ns.max(gap_ns);
        }
        Self {
            read_ns: read_cost_ns(),
            step_ns: (step_ns != u64::MAX).then_some(step_ns),
            paused_fraction: paused_ns as f64 / (last_ns - start_ns) as f64,
            longest_pause_ns,
            oversleep: oversleep(now_ns() + half_ns),
        }
    }
}

/// The median of several batches, since a pause spoils the one that it hits.
fn read_cost_ns() -> f64 {
    const READS: u32 = 1_000;
    let mut batches_ns = [0; 21].map(|_| {
        let start_ns = now_ns();
        (0..READS).fold(start_ns, |_, _| black_box(now_ns())) - start_ns
    });
    batches_ns.sort_unstable();
    batches_ns[batches_ns.len() / 2] as f64 / f64::from(READS)
}

fn oversleep(end_ns: u64) -> Samples {
    let mut late = Samples::fine();
    while late.count() == 0 || now_ns() < end_ns {
        let due_ns = now_ns() + SLEEP.as_nanos() as u64;
        thread::sleep(SLEEP);
        late.record(now_ns().saturating_sub(due_ns), 1);
    }
    late
}
