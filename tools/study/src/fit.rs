//! The Kolmogorov-Smirnov test of a sample against an exponential distribution.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Fit {
    /// The largest difference between the two cumulative distributions, from 0 to 1.
    pub distance: f64,
    /// The chance of such a distance in a sample that does come from the distribution.
    pub p_value: f64,
}

impl Fit {
    /// Below this the approximation of the p-value is poor.
    const FEWEST_VALUES: usize = 20;

    /// `mean` must be known beforehand: one taken from the sample would flatter the fit.
    pub fn exponential(values: &[f64], mean: f64) -> Option<Self> {
        let cumulative = |value: f64| 1.0 - (-value / mean).exp();
        let mut shares: Vec<_> = values.iter().map(|&value| cumulative(value)).collect();
        shares.sort_by(f64::total_cmp);
        let count = shares.len() as f64;
        let at_step = |(index, share): (usize, &f64)| {
            (share - index as f64 / count).max((index + 1) as f64 / count - share)
        };
        let distance = shares.iter().enumerate().map(at_step).fold(0.0, f64::max);
        // Stephens's correction for a finite sample.
        let scaled = distance * (count.sqrt() + 0.12 + 0.11 / count.sqrt());
        (shares.len() >= Self::FEWEST_VALUES)
            .then(|| Self { distance, p_value: kolmogorov_tail(scaled) })
    }
}

fn kolmogorov_tail(x: f64) -> f64 {
    // The series converges slowly here, and its sum is 1 to twelve places.
    if x < 0.2 {
        return 1.0;
    }
    let term = |k: i32| (-1_f64).powi(k - 1) * (-2.0 * (f64::from(k) * x).powi(2)).exp();
    (2.0 * (1..=100).map(term).sum::<f64>()).clamp(0.0, 1.0)
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    #[test]
    fn the_tail_matches_the_table_of_critical_values() {
        for (x, tail) in [(0.1, 1.0), (0.8276, 0.5), (1.2238, 0.1), (1.3581, 0.05), (1.6276, 0.01)]
        {
            assert!((kolmogorov_tail(x) - tail).abs() < 1e-4, "{x}");
        }
    }

    #[test]
    fn equal_gaps_are_at_their_known_distance() {
        for (gap, distance) in [(5.0, 1.0 - (-1_f64).exp()), (0.0, 1.0)] {
            let fit = Fit::exponential(&[gap; 100], 5.0).unwrap();
            assert!((fit.distance - distance).abs() < 1e-12 && fit.p_value < 1e-9, "{fit:?}");
        }
        assert_eq!(Fit::exponential(&[5.0; 19], 5.0), None);
    }

    #[test]
    fn the_right_mean_is_refused_once_in_twenty_and_a_wrong_one_always() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut refused = |mean: f64| {
            let mut fit = || {
                let gaps: Vec<_> = (0..300).map(|_| -(1.0 - random.random::<f64>()).ln()).collect();
                Fit::exponential(&gaps, mean).unwrap()
            };
            (0..1_000).filter(|_| fit().p_value < 0.05).count()
        };
        assert!((30..=70).contains(&refused(1.0)));
        assert_eq!(refused(2.0), 1_000);
    }
}
