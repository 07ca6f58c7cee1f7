//! Starting the ranks together, without trusting their wall clocks to agree.
//!
//! Each rank reports the time on its own monotonic clock. It read that clock between rank 0's request
//! and the reply's arrival, which bounds the difference between the two clocks.

use std::time::{Duration, Instant};

pub(super) use nfsload_engine::internals::now_ns;

/// Or now, if that time has passed.
pub(super) fn instant_at(time_ns: u64) -> Instant {
    Instant::now() + Duration::from_nanos(time_ns.saturating_sub(now_ns()))
}

/// How far a rank's clock is ahead of rank 0's, at least and at most.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Offset {
    least_ns: i64,
    most_ns: i64,
}

impl Offset {
    pub(super) const NONE: Self = Self { least_ns: 0, most_ns: 0 };
    pub(super) const UNKNOWN: Self = Self { least_ns: i64::MIN / 4, most_ns: i64::MAX / 4 };

    pub(super) fn narrow(&mut self, sent_ns: u64, read_ns: u64, received_ns: u64) {
        self.least_ns = self.least_ns.max(read_ns as i64 - received_ns as i64);
        self.most_ns = self.most_ns.min(read_ns as i64 - sent_ns as i64);
    }

    /// A time of rank 0's on the other clock.
    pub(super) fn convert(self, time_ns: u64) -> u64 {
        time_ns.saturating_add_signed(self.least_ns.midpoint(self.most_ns))
    }

    /// How far that may be off, either way.
    pub(super) fn uncertainty_ns(self) -> u64 {
        self.most_ns.abs_diff(self.least_ns).div_ceil(2)
    }
}

/// The most by which two ranks can have started apart, from each one's uncertainty and lateness.
pub(super) fn skew_ns(ranks: &[(u64, u64)]) -> u64 {
    let latest =
        ranks.iter().map(|&(uncertainty_ns, late_ns)| (late_ns + uncertainty_ns) as i64).max();
    let earliest =
        ranks.iter().map(|&(uncertainty_ns, late_ns)| late_ns as i64 - uncertainty_ns as i64).min();
    latest.zip(earliest).map_or(0, |(latest, earliest)| latest.abs_diff(earliest))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::tests::seeded())]

        #[test]
        fn the_true_time_is_within_the_uncertainty(
            ahead_ns in -1_000_000_000_i64..1 << 50,
            trips_ns in proptest::collection::vec((0..1_000_000_u64, 0..1_000_000_u64), 1..9),
        ) {
            let (mut offset, mut time_ns) = (Offset::UNKNOWN, 1_000_000_000_u64);
            for &(out_ns, back_ns) in &trips_ns {
                let read_ns = (time_ns + out_ns).saturating_add_signed(ahead_ns);
                offset.narrow(time_ns, read_ns, time_ns + out_ns + back_ns);
                time_ns += out_ns + back_ns;
            }
            let error_ns = offset.convert(time_ns).abs_diff(time_ns.saturating_add_signed(ahead_ns));
            prop_assert!(error_ns <= offset.uncertainty_ns());
            prop_assert!(trips_ns.iter().all(|(out, back)| offset.uncertainty_ns() <= (out + back).div_ceil(2)));
        }
    }

    #[test]
    fn a_late_rank_widens_the_skew() {
        assert_eq!(skew_ns(&[(0, 0), (30, 0), (10, 0)]), 60);
        assert_eq!(skew_ns(&[(0, 0), (30, 0), (10, 500)]), 540);
    }
}
