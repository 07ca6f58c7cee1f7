//! How far ahead of a paced call a sleeping shard wakes. A sleep ends late, so the rest is polled.

use crate::driver::WAKE_EARLY_NS;

/// Polling takes at most about one part in this many of the time.
const PARTS: u64 = 8;
/// The mean gap is over about this many.
const GAPS: u64 = 16;

pub(super) struct WakeLead {
    last_due_ns: u64,
    mean_gap_ns: u64,
}

impl WakeLead {
    pub(super) fn new() -> Self {
        Self { last_due_ns: 0, mean_gap_ns: PARTS * WAKE_EARLY_NS }
    }

    #[inline]
    pub(super) fn wake_ns(&mut self, due_ns: u64) -> u64 {
        if due_ns != self.last_due_ns && due_ns != u64::MAX {
            let gap_ns = due_ns.saturating_sub(self.last_due_ns).min(4 * PARTS * WAKE_EARLY_NS);
            self.mean_gap_ns = (self.mean_gap_ns * (GAPS - 1) + gap_ns) / GAPS;
            self.last_due_ns = due_ns;
        }
        due_ns.saturating_sub(WAKE_EARLY_NS.min(self.mean_gap_ns / PARTS))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lead_is_whole_at_a_low_rate_and_an_eighth_of_the_gap_at_a_high_one() {
        for (gap_ns, expected_ns) in [(10_000_000, WAKE_EARLY_NS), (48_000, 6_000)] {
            let mut lead = WakeLead::new();
            let leads = (1..=400).map(|call| call * gap_ns - lead.wake_ns(call * gap_ns));
            let lead_ns = leads.fold(0, |_, last| last);
            assert!(lead_ns.abs_diff(expected_ns) < 10, "{lead_ns}");
        }
    }
}
