//! A mean and its confidence interval, from a few independent repeats.

use serde::{Deserialize, Serialize};
use statrs::distribution::{ContinuousCDF, StudentsT};

/// A mean, with its two-sided 95% interval by Student's t.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Estimate {
    pub mean: f64,
    /// Half the width of the interval.
    pub ci95: f64,
}

impl Estimate {
    /// `None` for fewer than two values, or if one is not finite.
    pub fn of(values: impl IntoIterator<Item = f64>) -> Option<Self> {
        let (mean, ci95) = interval(&values.into_iter().collect::<Vec<_>>(), 0.95)?;
        Some(Self { mean, ci95 })
    }

    pub fn high(self) -> f64 {
        self.mean + self.ci95
    }
}

/// The mean, and half the width of its two-sided interval at this confidence.
pub(crate) fn interval(values: &[f64], confidence: f64) -> Option<(f64, f64)> {
    let count = values.len() as f64;
    let t = StudentsT::new(0.0, 1.0, count - 1.0).ok()?.inverse_cdf(0.5 + confidence / 2.0);
    let mean = values.iter().sum::<f64>() / count;
    let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
    let half = t * (squares / (count - 1.0) / count).sqrt();
    half.is_finite().then_some((mean, half))
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    #[test]
    fn intervals_match_the_table_of_t() {
        // The standard errors are 1 and the root of a half.
        for (values, mean, ci95) in [
            (&[1.0, 3.0][..], 2.0, 12.706),
            (&[1.0, 2.0, 3.0, 4.0, 5.0], 3.0, 2.7764 * 0.5_f64.sqrt()),
        ] {
            let found = Estimate::of(values.iter().copied()).unwrap();
            assert!(found.mean == mean && (found.ci95 - ci95).abs() < 1e-3, "{found:?}");
        }
    }

    #[test]
    fn too_little_gives_no_estimate() {
        for values in [&[][..], &[1.0], &[1.0, f64::NAN], &[1.0, f64::INFINITY]] {
            assert_eq!(Estimate::of(values.iter().copied()), None);
        }
    }

    #[test]
    fn nineteen_in_twenty_intervals_hold_the_true_mean() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut bell = || (0..12).map(|_| random.random::<f64>()).sum::<f64>() - 6.0;
        let estimates = (0..2_000).map(|_| Estimate::of((0..5).map(|_| bell())).unwrap());
        let held = estimates.filter(|found| found.mean.abs() <= found.ci95).count();
        assert!((1_865..=1_935).contains(&held), "{held}");
    }
}
