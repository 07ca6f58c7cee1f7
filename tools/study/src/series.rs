//! How far the mean of a series can be from the truth, when each value resembles the last.
//!
//! Only the lowest frequencies of a series tell that, so it is reduced to its first cosine components.
//! If the correlation were known, they would give an interval by Student's t. It seldom is, so
//! several correlation times are tried, and each counts by how well it explains the components.

use std::f64::consts::PI;

use statrs::distribution::{ContinuousCDF, StudentsT};

const COMPONENTS: usize = 16;
/// The correlation times tried, each half of the one before.
const TIMES: usize = 7;

/// The lowest frequencies of a series.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Spectrum {
    pub(crate) length: usize,
    powers: [f64; COMPONENTS],
}

/// What follows from one correlation time.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Hypothesis {
    /// But for a constant.
    pub(crate) log_likelihood: f64,
    /// Of the mean.
    pub(crate) variance: f64,
    pub(crate) freedom: f64,
}

impl Spectrum {
    /// `None` for fewer than two values, or if one is not finite.
    pub(crate) fn of(series: &[f64]) -> Option<Self> {
        let length = series.len();
        let powers = std::array::from_fn(|index| match index + 1 {
            number if number < length => cosine_component(series, number).powi(2),
            _ => 0.0,
        });
        (length > 1 && powers.iter().all(|it| it.is_finite())).then_some(Self { length, powers })
    }

    /// As an AR(1) process whose correlation falls by a factor of e in `time` values.
    pub(crate) fn hypothesis(&self, time: f64) -> Hypothesis {
        let (length, correlation) = (self.length as f64, (-1.0 / time).exp());
        let freedom = COMPONENTS.min(self.length - 1) as f64;
        let (mut scale, mut log_likelihood) = (0.0, 0.0);
        for (number, power) in (1..self.length).zip(self.powers) {
            let cosine = (PI * number as f64 / length).cos();
            let damping = 1.0 + correlation * (correlation - 2.0 * cosine);
            scale += power * damping / freedom;
            log_likelihood += damping.ln() / 2.0;
        }
        if scale > 0.0 {
            log_likelihood -= freedom / 2.0 * scale.ln();
        }
        let ends = 2.0 * correlation * (1.0 - (-length / time).exp())
            / (length * (1.0 - correlation.powi(2)));
        let variance = scale / (1.0 - correlation).powi(2) * (1.0 - ends) / length;
        Hypothesis { log_likelihood, variance, freedom }
    }
}

/// The wave of `number` half periods over `length` values, scaled to a sum of squares of 1.
pub(crate) fn cosine(length: usize, number: usize) -> impl Iterator<Item = f64> {
    let (step, scale) = (PI * number as f64 / length as f64, (2.0 / length as f64).sqrt());
    (0..length).map(move |at| scale * (step * (at as f64 + 0.5)).cos())
}

pub(crate) fn cosine_component(series: &[f64], number: usize) -> f64 {
    // The waves sum to zero, but not exactly: so a constant series has no swing at all.
    cosine(series.len(), number).zip(series).map(|(wave, value)| wave * (value - series[0])).sum()
}

pub(crate) fn times_up_to(longest: f64) -> [f64; TIMES] {
    std::array::from_fn(|halvings| longest / f64::from(1 << halvings))
}

/// Half the width of the interval that the hypotheses give together, each by its likelihood.
pub(crate) fn half_width(hypotheses: &[Hypothesis], confidence: f64) -> Option<f64> {
    let best = hypotheses.iter().map(|it| it.log_likelihood).reduce(f64::max)?;
    let part = |it: &Hypothesis| {
        let t = StudentsT::new(0.0, 1.0, it.freedom).ok()?;
        let is_valid = it.variance > 0.0 && it.variance.is_finite();
        is_valid.then(|| ((it.log_likelihood - best).exp(), it.variance.sqrt(), t))
    };
    let parts: Vec<_> = hypotheses.iter().map(part).collect::<Option<_>>()?;
    let allowed = (1.0 - confidence) / 2.0 * parts.iter().map(|it| it.0).sum::<f64>();
    let beyond = |half: f64| -> f64 {
        parts.iter().map(|(weight, error, t)| weight * t.sf(half / error)).sum()
    };
    let errors = || parts.iter().map(|it| it.1);
    // Student's t with one degree of freedom has the longest tail.
    let mut high = errors().fold(0.0, f64::max) / (1.0 - confidence);
    let mut low = errors().fold(high, f64::min) * confidence;
    while high > low * 1.000_01 {
        let middle = (low * high).sqrt();
        *(if beyond(middle) > allowed { &mut low } else { &mut high }) = middle;
    }
    Some(high)
}

/// Half the width of the 95% interval of a positive `mean`, which strays as that of `series` does.
/// `None` if the series is too short for how much it swings: the interval would reach zero.
pub fn ci95(mean: f64, series: &[f64]) -> Option<f64> {
    let spectrum = Spectrum::of(series)?;
    if spectrum.powers == [0.0; COMPONENTS] {
        return Some(0.0);
    }
    let times = times_up_to(series.len() as f64 / 4.0);
    let half = half_width(&times.map(|time| spectrum.hypothesis(time)), 0.95)?;
    // A queue's scatter grows as the square of its mean latency, so a run that came out low also
    // looks surer than it is. This is the scatter at the interval's upper end.
    (3.0 * half < mean).then(|| half / (1.0 - 2.0 * half / mean))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_hypothesis_gives_the_table_of_t() {
        for (freedom, t) in [(1.0, 12.706), (4.0, 2.7764), (1e3, 1.9623)] {
            let only = Hypothesis { log_likelihood: -900.0, variance: 4.0, freedom };
            assert!((half_width(&[only], 0.95).unwrap() / 2.0 - t).abs() < 1e-3, "{freedom}");
        }
    }

    #[test]
    fn without_correlation_the_variance_is_that_of_independent_values() {
        let found = Spectrum::of(&[1.0, 5.0, 2.0, 4.0, 3.0]).unwrap().hypothesis(1e-3);
        assert!((found.variance - 2.5 / 5.0).abs() < 1e-12 && found.freedom == 4.0, "{found:?}");
    }

    #[test]
    fn odd_series_give_no_interval_and_a_constant_one_is_exact() {
        let ramp: Vec<_> = (0..128).map(f64::from).collect();
        for series in [&[][..], &[1.0], &[1.0, f64::NAN], &[1.0, f64::INFINITY], &ramp] {
            assert_eq!(ci95(64.0, series), None);
        }
        assert_eq!(ci95(0.1, &[0.1; 128]), Some(0.0));
    }
}
