use rand::Rng;
use rand_distr::{Distribution, Exp1, Poisson};
use rand_xoshiro::Xoshiro256PlusPlus;

/// Times are kept in 2^-32 ns, so that rounding can't bend even the highest rate.
const FRACTION_BITS: u32 = 32;
const TICKS_PER_NS: f64 = (1u64 << FRACTION_BITS) as f64;

/// An open loop's endless list of due times. A backlog is only a position in it.
#[derive(Debug, Clone)]
pub struct Schedule {
    due_ticks: u128,
    mean_gap_ns: f64,
    gaps: Gaps,
}

#[derive(Debug, Clone)]
enum Gaps {
    Exponential(Xoshiro256PlusPlus),
    Equal { ticks: u128 },
}

impl Schedule {
    /// Poisson arrivals at `rate` a second, from `start_ns` on.
    pub fn poisson(rate: f64, start_ns: u64, random: Xoshiro256PlusPlus) -> Self {
        let gaps = Gaps::Exponential(random);
        let mut schedule = Self { due_ticks: ticks(start_ns), mean_gap_ns: gap_ns(rate), gaps };
        schedule.advance();
        schedule
    }

    /// Even arrivals, the first `phase` (0 to 1) of a gap after `start_ns`.
    /// Schedules with evenly spread phases add up to one even schedule.
    pub fn uniform(rate: f64, start_ns: u64, phase: f64) -> Self {
        let mean_gap_ns = gap_ns(rate);
        // Rounded up, or a call due exactly at the end of a run would slip inside it.
        let gap_ticks = (mean_gap_ns * TICKS_PER_NS * (1.0 + f64::EPSILON)).ceil();
        let due_ticks = ticks(start_ns) + (gap_ticks * phase) as u128;
        Self { due_ticks, mean_gap_ns, gaps: Gaps::Equal { ticks: gap_ticks as u128 } }
    }

    /// When the first call that has not been taken is due.
    #[inline]
    pub fn due_ns(&self) -> u64 {
        (self.due_ticks >> FRACTION_BITS) as u64
    }

    /// Takes that call.
    #[inline]
    pub fn advance(&mut self) {
        self.due_ticks += match &mut self.gaps {
            Gaps::Equal { ticks } => *ticks,
            Gaps::Exponential(random) => {
                let gap_ns = random.sample::<f64, _>(Exp1) * self.mean_gap_ns;
                // Through 64 bits, whose conversion is one instruction: 1/1024 ns is fine enough.
                u128::from((gap_ns * 1024.0 + 0.5) as u64) << (FRACTION_BITS - 10)
            }
        };
    }

    /// Ends the schedule, and returns how many calls were still due before `end_ns`.
    /// It takes constant time, however large the backlog.
    pub fn backlog_before(self, end_ns: u64) -> u64 {
        let Some(span_ticks) = ticks(end_ns).checked_sub(self.due_ticks + 1) else { return 0 };
        1 + match self.gaps {
            Gaps::Equal { ticks } => (span_ticks / ticks) as u64,
            Gaps::Exponential(mut random) => {
                let expected = span_ticks as f64 / TICKS_PER_NS / self.mean_gap_ns;
                Poisson::new(expected).map_or(expected, |count| count.sample(&mut random)) as u64
            }
        }
    }
}

fn ticks(time_ns: u64) -> u128 {
    u128::from(time_ns) << FRACTION_BITS
}

/// A rate of zero becomes a gap of some months, which keeps the arithmetic finite.
fn gap_ns(rate: f64) -> f64 {
    (1e9 / rate).min(1e16)
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    const SECOND_NS: u64 = 1_000_000_000;

    fn poisson(rate: f64, seed: u64) -> Schedule {
        Schedule::poisson(rate, 0, Xoshiro256PlusPlus::seed_from_u64(seed))
    }

    fn times_before(mut schedule: Schedule, end_ns: u64) -> Vec<u64> {
        let take = || {
            let due_ns = schedule.due_ns();
            schedule.advance();
            (due_ns < end_ns).then_some(due_ns)
        };
        std::iter::from_fn(take).collect()
    }

    #[test]
    fn uniform_arrivals_are_exact_at_any_rate() {
        for rate in [1, 3, 7, 1_000, 333_333, 3_000_001] {
            let schedule = Schedule::uniform(rate as f64, 0, 0.0);
            assert_eq!(times_before(schedule.clone(), SECOND_NS).len() as u64, rate);
            assert_eq!(schedule.backlog_before(SECOND_NS), rate);
        }
    }

    #[test]
    fn phases_interleave_uniform_schedules() {
        let part = |phase| times_before(Schedule::uniform(2.0, 0, phase), SECOND_NS);
        assert_eq!(part(0.0), [0, 500_000_000]);
        assert_eq!(part(0.5), [250_000_000, 750_000_000]);
    }

    #[test]
    fn poisson_gaps_pass_a_kolmogorov_smirnov_test() {
        for rate in [1.0, 50_000.0, 2_000_000.0] {
            let times = times_before(poisson(rate, 1), (20_000.0 * 1e9 / rate) as u64);
            let mut gaps: Vec<u64> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
            gaps.sort_unstable();
            let count = gaps.len() as f64;
            let distance = gaps.iter().enumerate().map(|(rank, &gap_ns)| {
                (1.0 - (-(gap_ns as f64) * rate / 1e9).exp() - rank as f64 / count).abs()
            });
            assert!(distance.fold(0.0, f64::max) < 1.63 / count.sqrt(), "at {rate} a second");
        }
    }

    #[test]
    fn the_seed_decides_the_schedule() {
        let times = |seed| times_before(poisson(100.0, seed), SECOND_NS);
        assert_eq!(times(7), times(7));
        assert_ne!(times(7), times(8));
    }

    #[test]
    fn a_vast_backlog_is_counted_without_walking_it() {
        let backlog = poisson(1e9, 3).backlog_before(1_000 * SECOND_NS);
        assert!((backlog as f64 - 1e12).abs() < 5e6, "{backlog}");
        assert_eq!(poisson(0.0, 3).backlog_before(1_000 * SECOND_NS), 0);
    }
}
