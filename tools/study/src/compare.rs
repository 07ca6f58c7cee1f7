//! Whether two runs differ by more than their seconds do: Welch's test, on errors that allow for
//! each second resembling the last.

use std::f64::consts::PI;

use statrs::distribution::{ContinuousCDF, StudentsT};

/// A shorter series says too little of its own scatter.
pub const FEWEST_VALUES: usize = 5;
const CONFIDENCE: f64 = 0.95;

/// A positive figure of one run.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Figure {
    value: f64,
    /// The standard error, as a share of the value.
    error: f64,
    freedom: f64,
}

impl Figure {
    /// `value` is as uncertain, for its size, as the mean of `series`.
    ///
    /// Only the slowest swings of a series tell how far its mean can stray, so the variance is
    /// taken from its first few cosine components. These are close to independent however alike
    /// neighbours are, and each gives a degree of freedom. It is the equal-weighted cosine
    /// estimator of the long-run variance.
    pub fn of(value: f64, series: &[f64]) -> Option<Self> {
        let count = series.len() as f64;
        let mean = series.iter().sum::<f64>() / count;
        let components = (0.4 * count.powf(2.0 / 3.0)).floor().max(2.0);
        let power = |component: usize| {
            let wave = |at: usize| (PI * component as f64 * (at as f64 + 0.5) / count).cos();
            let sum: f64 = series.iter().enumerate().map(|(at, x)| (x - mean) * wave(at)).sum();
            2.0 * sum * sum / count
        };
        let long_run = (1..=components as usize).map(power).sum::<f64>() / components;
        let error = (long_run / count).sqrt() / mean;
        let is_sound = value > 0.0 && mean > 0.0 && (value + error).is_finite();
        let figure = Self { value, error, freedom: components };
        (series.len() >= FEWEST_VALUES && is_sound).then_some(figure)
    }

    /// For a figure that is known to no better than this share of itself.
    pub fn with_least_error(self, error: f64) -> Self {
        Self { error: self.error.max(error), ..self }
    }

    /// A part that has no series of its own. The errors given are those that the whole and the
    /// part would have if their calls were independent, as shares of their values. The part has
    /// the whole's variance, plus what its own calls add to that of the whole's.
    pub fn part(self, value: f64, whole_error: f64, part_error: f64) -> Option<Self> {
        let added = (part_error.powi(2) - whole_error.powi(2)).max(0.0);
        let error = (self.error.powi(2) + added).sqrt();
        (value > 0.0 && (value + error).is_finite()).then_some(Self { value, error, ..self })
    }
}

/// The 95% interval of a change, where 0.1 is a rise by a tenth.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Change {
    pub low: f64,
    pub high: f64,
}

impl Change {
    /// The test is on logarithms, so that a change and its reverse are equally significant.
    pub fn between(before: Figure, after: Figure) -> Option<Self> {
        let variance = before.error.powi(2) + after.error.powi(2);
        let weight = |of: Figure| (of.error.powi(2) / variance).powi(2) / of.freedom;
        let t = StudentsT::new(0.0, 1.0, 1.0 / (weight(before) + weight(after))).ok()?;
        let factor = (t.inverse_cdf(0.5 + CONFIDENCE / 2.0) * variance.sqrt()).exp();
        let ratio = after.value / before.value;
        Some(Self { low: ratio / factor - 1.0, high: ratio * factor - 1.0 })
    }

    pub fn is_significant(self) -> bool {
        self.low > 0.0 || self.high < 0.0
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_distr::StandardNormal;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    /// The percentage of 1,000 pairs of AR(1) series that are found to differ. Each has a standard
    /// deviation of 5, about means of 100 and `100 + shift`.
    fn found_percent(length: usize, correlation: f64, shift: f64) -> f64 {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut run = |mean: f64| {
            let mut noise = || 5.0 * random.sample::<f64, _>(StandardNormal);
            let mut last = noise();
            let next = |_| {
                last = correlation * last + (1.0 - correlation.powi(2)).sqrt() * noise();
                mean + last
            };
            let series: Vec<_> = (0..length).map(next).collect();
            Figure::of(series.iter().sum::<f64>() / length as f64, &series).unwrap()
        };
        let changes = (0..1_000).map(|_| Change::between(run(100.0), run(100.0 + shift)).unwrap());
        let percent = changes.filter(|change| change.is_significant()).count() as f64 / 10.0;
        println!("{length} values, correlation {correlation}, shift {shift}: {percent}%");
        percent
    }

    #[test]
    fn equal_runs_seldom_differ_though_their_seconds_are_correlated() {
        // Errors that ignored a correlation of 0.8 would find half of the pairs to differ.
        for (length, correlation, most) in [
            (5, 0.0, 6.0),
            (10, 0.0, 6.0),
            (10, 0.5, 8.0),
            // Ten values hold barely one swing of such a series, so the level is missed.
            (10, 0.8, 20.0),
            (60, 0.0, 7.0),
            (60, 0.5, 8.0),
            (60, 0.8, 13.0),
            (300, 0.8, 9.0),
        ] {
            let found = found_percent(length, correlation, 0.0);
            assert!((1.0..=most).contains(&found), "{length}, {correlation}: {found}%");
        }
    }

    #[test]
    fn real_changes_are_found() {
        for (length, correlation, shift, least) in [
            (10, 0.0, 10.0, 75.0),
            (10, 0.5, 20.0, 90.0),
            (60, 0.5, 5.0, 75.0),
            (300, 0.8, 5.0, 90.0),
        ] {
            assert!(found_percent(length, correlation, shift) >= least);
        }
    }

    #[test]
    fn the_interval_matches_the_table_of_t() {
        let figure = |value, error| Figure { value, error, freedom: 2.0 };
        for (errors, t) in [([0.01, 0.0], 4.3027), ([0.01 / 2_f64.sqrt(); 2], 2.7764)] {
            let change = Change::between(figure(1.0, errors[0]), figure(2.0, errors[1])).unwrap();
            assert!((((change.high + 1.0) / 2.0).ln() - 0.01 * t).abs() < 1e-5, "{change:?}");
        }
        assert_eq!(Change::between(figure(1.0, 0.0), figure(2.0, 0.0)), None);
    }

    #[test]
    fn too_little_gives_no_figure() {
        for series in [&[][..], &[1.0; 4], &[0.0; 9], &[f64::NAN; 9]] {
            assert_eq!(Figure::of(1.0, series), None);
        }
    }

    #[test]
    fn a_part_is_never_surer_than_its_whole_or_its_own_calls() {
        let whole = Figure { value: 1.0, error: 0.04, freedom: 2.0 };
        let error = |whole_error, part| whole.part(1.0, whole_error, part).unwrap().error;
        for (whole, part, expected) in [(0.04, 0.05, 0.05), (0.01, 0.001, 0.04), (0.0, 0.03, 0.05)]
        {
            assert!((error(whole, part) - expected).abs() < 1e-12, "{whole}, {part}");
        }
    }

    #[test]
    fn a_drifting_whole_does_not_hide_a_large_change_in_a_rare_part() {
        let part =
            |value, error| Figure { value, error, freedom: 2.0 }.part(value, 0.01, 0.1).unwrap();
        assert!(Change::between(part(1.0, 0.02), part(118.0, 0.3)).unwrap().is_significant());
    }
}
