//! Whether two figures differ by more than their seconds do, or than their repeats do: Welch's
//! test, on errors that allow for each second resembling the last.

use crate::series::{Hypothesis, Spectrum, half_width, times_up_to};

/// A shorter series says too little of its own scatter.
pub const FEWEST_VALUES: usize = 5;
const CONFIDENCE: f64 = 0.95;
/// A short series can't show that its values are independent. So correlation times up to this are
/// always tried, and longer ones are favoured by this power of their length. Both are chosen so
/// that five or more values that correlate at 0.8 keep to the confidence.
const LONGEST_TIME: f64 = 10.0;
const PRIOR_EXPONENT: f64 = 0.35;

/// A positive figure of one run.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Figure {
    value: f64,
    /// Of its series, as shares of their mean.
    spectrum: Spectrum,
    /// Variances, of a share of the value.
    least: f64,
    added: f64,
}

impl Figure {
    /// `value` is as uncertain, for its size, as the mean of `series`.
    pub fn of(value: f64, series: &[f64]) -> Option<Self> {
        let mean = series.iter().sum::<f64>() / series.len() as f64;
        let spectrum = Spectrum::of(&series.iter().map(|it| it / mean).collect::<Vec<_>>())?;
        let is_valid = value > 0.0 && value.is_finite() && mean > 0.0;
        let figure = Self { value, spectrum, least: 0.0, added: 0.0 };
        (series.len() >= FEWEST_VALUES && is_valid).then_some(figure)
    }

    /// For a figure that is known to no better than this share of itself.
    pub fn with_least_error(self, error: f64) -> Self {
        Self { least: self.least.max(error.powi(2)), ..self }
    }

    /// A part that has no series of its own. The errors given are those that the whole and the
    /// part would have if their calls were independent, as shares of their values. The part has
    /// the whole's variance, plus what its own calls add to that of the whole's.
    pub fn part(self, value: f64, whole_error: f64, part_error: f64) -> Option<Self> {
        let more = (part_error.powi(2) - whole_error.powi(2)).max(0.0);
        let part = Self { value, least: self.least + more, added: self.added + more, ..self };
        (value > 0.0 && (value + more).is_finite()).then_some(part)
    }

    fn hypothesis(&self, time: f64) -> Hypothesis {
        let found = self.spectrum.hypothesis(time);
        Hypothesis { variance: (found.variance + self.added).max(self.least), ..found }
    }
}

/// The interval of a change, at 95% or more, where 0.1 is a rise by a tenth.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Change {
    pub low: f64,
    pub high: f64,
}

impl Change {
    /// The test is on logarithms, so that a change and its reverse are equally significant.
    pub fn between(before: Figure, after: Figure) -> Option<Self> {
        Self::one_of(1, before, after)
    }

    /// The same for one of several `tests`, which together must err no more often than one.
    #[doc(hidden)]
    pub fn one_of(tests: usize, before: Figure, after: Figure) -> Option<Self> {
        // The two are taken to correlate alike, as they do if nothing has changed.
        let both = |time: f64| {
            let both = difference(before.hypothesis(time), after.hypothesis(time));
            Hypothesis { log_likelihood: both.log_likelihood + PRIOR_EXPONENT * time.ln(), ..both }
        };
        let quarter = before.spectrum.length.max(after.spectrum.length) as f64 / 4.0;
        let hypotheses = times_up_to(quarter.max(LONGEST_TIME)).map(both);
        Self::about(after.value / before.value, &hypotheses, tests)
    }

    /// Between the geometric means of separate runs. A side of one run is taken to scatter as the
    /// other does. No side is known to better than `least_error`, a share of it.
    #[doc(hidden)]
    pub fn of_repeats(tests: usize, sides: [&[f64]; 2], least_error: f64) -> Option<Self> {
        let [before, after] = sides.map(geometric_mean);
        let hypothesis = |values: &[f64], share: f64| {
            let (mean, freedom) = (geometric_mean(values), values.len() as f64 - 1.0);
            let squares: f64 = values.iter().map(|value| (value / mean).ln().powi(2)).sum();
            let variance = (squares / freedom * share).max(least_error.powi(2));
            Hypothesis { log_likelihood: 0.0, variance, freedom }
        };
        let share = |values: &[f64]| 1.0 / values.len() as f64;
        let hypothesis = match sides {
            [[_], many] | [many, [_]] => hypothesis(many, 1.0 + share(many)),
            [a, b] => difference(hypothesis(a, share(a)), hypothesis(b, share(b))),
        };
        Self::about(after / before, &[hypothesis], tests)
    }

    fn about(ratio: f64, hypotheses: &[Hypothesis], tests: usize) -> Option<Self> {
        let factor = half_width(hypotheses, 1.0 - (1.0 - CONFIDENCE) / tests as f64)?.exp();
        let change = Self { low: ratio / factor - 1.0, high: ratio * factor - 1.0 };
        (ratio > 0.0 && ratio.is_finite()).then_some(change)
    }

    pub fn is_significant(self) -> bool {
        self.low > 0.0 || self.high < 0.0
    }
}

#[doc(hidden)]
pub fn geometric_mean(values: &[f64]) -> f64 {
    (values.iter().map(|value| value.ln()).sum::<f64>() / values.len() as f64).exp()
}

/// With Welch's degrees of freedom.
fn difference(a: Hypothesis, b: Hypothesis) -> Hypothesis {
    let variance = a.variance + b.variance;
    let weight = |of: Hypothesis| (of.variance / variance).powi(2) / of.freedom;
    Hypothesis {
        log_likelihood: a.log_likelihood + b.log_likelihood,
        variance,
        freedom: 1.0 / (weight(a) + weight(b)),
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_distr::StandardNormal;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    /// The percentage of 4,000 pairs of AR(1) series that are found to differ. Each has a standard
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
        let changes = (0..4_000).map(|_| Change::between(run(100.0), run(100.0 + shift)).unwrap());
        let percent = changes.filter(|change| change.is_significant()).count() as f64 / 40.0;
        println!("{length} values, correlation {correlation}, shift {shift}: {percent}%");
        percent
    }

    #[test]
    fn equal_runs_seldom_differ_though_their_seconds_are_correlated() {
        // Errors that ignored a correlation of 0.8 would find half of the pairs to differ.
        for length in [5, 10, 20, 60, 300] {
            for correlation in [0.0, 0.5, 0.8] {
                let found = found_percent(length, correlation, 0.0);
                assert!(found <= 5.0, "{length}, {correlation}: {found}%");
            }
        }
    }

    #[test]
    fn real_changes_are_found() {
        for (length, correlation, shift, least) in [
            (10, 0.0, 20.0, 90.0),
            (10, 0.5, 30.0, 90.0),
            (10, 0.8, 30.0, 90.0),
            (60, 0.0, 5.0, 90.0),
            (60, 0.5, 10.0, 90.0),
            (300, 0.8, 5.0, 90.0),
        ] {
            assert!(found_percent(length, correlation, shift) >= least);
        }
    }

    #[test]
    fn the_interval_of_repeats_matches_the_table_of_t() {
        // Three values, with this standard error of their logarithms.
        let three = |value: f64, error: f64| {
            [-1.0, 0.0, 1.0].map(|it| value * (it * error * 3_f64.sqrt()).exp()).to_vec()
        };
        let even = 0.01 / 2_f64.sqrt();
        for (a, b, t) in [
            (three(1.0, 0.01), three(2.0, 0.0), 4.3027),
            (three(1.0, even), three(2.0, even), 2.7764),
            (three(1.0, 0.005), vec![2.0], 4.3027),
        ] {
            let change = Change::of_repeats(1, [&a, &b], 0.0).unwrap();
            assert!((((change.high + 1.0) / 2.0).ln() - 0.01 * t).abs() < 1e-5, "{change:?}");
        }
        for sides in [[&[1.0][..], &[2.0]], [&[], &[1.0, 2.0]], [&[0.0, 1.0], &[1.0, 2.0]]] {
            assert_eq!(Change::of_repeats(1, sides, 0.01), None, "{sides:?}");
        }
    }

    #[test]
    fn too_little_gives_no_figure() {
        for series in [&[][..], &[1.0; 4], &[0.0; 9], &[f64::NAN; 9]] {
            assert_eq!(Figure::of(1.0, series), None);
        }
    }

    fn known_to(value: f64, error: f64) -> Figure {
        Figure::of(value, &[1.0; 10]).unwrap().with_least_error(error)
    }

    #[test]
    fn a_part_is_never_surer_than_its_whole_or_its_own_calls() {
        let error = |whole_error, part| {
            known_to(1.0, 0.04)
                .part(1.0, whole_error, part)
                .unwrap()
                .hypothesis(1.0)
                .variance
                .sqrt()
        };
        for (whole, part, expected) in [(0.04, 0.05, 0.05), (0.01, 0.001, 0.04), (0.0, 0.03, 0.05)]
        {
            assert!((error(whole, part) - expected).abs() < 1e-12, "{whole}, {part}");
        }
    }

    #[test]
    fn a_drifting_whole_does_not_hide_a_large_change_in_a_rare_part() {
        let part = |value, error| known_to(value, error).part(value, 0.01, 0.1).unwrap();
        assert!(Change::between(part(1.0, 0.02), part(118.0, 0.3)).unwrap().is_significant());
    }
}
