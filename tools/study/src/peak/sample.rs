//! A trial as a point for the latency curve.

/// This multiple of the limit is far over it. In deciding a load's side, and nowhere else, a trial
/// that the server couldn't keep up with counts as at least this.
pub(super) const FAR_OVER: f64 = 2.0;

#[derive(Debug, Clone, Copy)]
pub(super) struct Sample {
    pub(super) ops_per_sec: f64,
    /// Latency over limit, for the limit that is nearer. Infinite if the rate was not held.
    pub(super) ratio: f64,
    /// Its length, as a multiple of the usual one at its rate.
    pub(super) weight: f64,
}

impl Sample {
    pub(super) fn score(&self) -> f64 {
        score(self.ratio)
    }

    pub(super) fn passes(&self) -> bool {
        self.ratio <= 1.0
    }

    pub(super) fn is_far_over(&self) -> bool {
        self.ratio >= FAR_OVER
    }

    pub(super) fn is_far_under(&self) -> bool {
        self.ratio <= 1.0 / FAR_OVER
    }
}

/// Half the ratio's logarithm near the limit, but within -1 and 1, so that a missed trial has a
/// score and no one trial outweighs the rest.
#[inline]
pub(super) fn score(ratio: f64) -> f64 {
    1.0 - 2.0 / (ratio + 1.0)
}
