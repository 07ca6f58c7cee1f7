//! Where the level of a series changed, and whether its own wandering could have done that.

use std::ops::Range;

use crate::series::{cosine, cosine_component};

/// A drift is made of this many of the slowest cosines.
const DRIFT_COSINES: usize = 4;

/// The step, and the drift, that fit a series best.
#[derive(Debug, Clone, PartialEq)]
pub struct Shift {
    /// The stretch that differs most from the rest. It and the rest are each a tenth or more.
    pub step: Range<usize>,
    /// The step fits better than the drift.
    pub is_step: bool,
    /// The lowest eighth of the series and the highest, in order of time. Then the quarters.
    pub extremes: [[Range<usize>; 2]; 2],
    /// Twice the logarithm of how much likelier the better fit is than a steady AR(1) process.
    pub evidence: f64,
    /// What the better fit leaves unexplained.
    pub residuals: Vec<f64>,
}

impl Shift {
    /// `None` for fewer than 16 values.
    pub fn of(series: &[f64]) -> Option<Self> {
        let length = Some(series.len()).filter(|&length| length >= 16)?;
        let mean = series.iter().sum::<f64>() / length as f64;
        let series: Vec<_> = series.iter().map(|value| value - mean).collect();
        let mut sums = vec![0.0];
        series.iter().for_each(|value| sums.push(sums[sums.len() - 1] + value));
        let sum = |of: &Range<usize>| sums[of.end] - sums[of.start];
        let stretches = |size: usize| (0..=length - size).map(move |start| start..start + size);

        let tenth = length.div_ceil(10);
        let explained =
            |it: &Range<usize>| sum(it).powi(2) / (it.len() * (length - it.len())) as f64;
        let step = greatest((tenth..=length - tenth).flat_map(stretches), explained)?;
        let level = |at: usize| match step.contains(&at) {
            true => sum(&step) / step.len() as f64,
            false => -sum(&step) / (length - step.len()) as f64,
        };
        let off_step: Vec<_> = (0..length).map(|at| series[at] - level(at)).collect();

        let mut off_drift = series.clone();
        for number in 1..=DRIFT_COSINES {
            let size = cosine_component(&series, number);
            off_drift
                .iter_mut()
                .zip(cosine(length, number))
                .for_each(|(it, wave)| *it -= size * wave);
        }

        let least = innovation(&off_step).min(innovation(&off_drift));
        let evidence = length as f64 * (innovation(&series) / least).ln();
        let is_step = dot(&off_step, &off_step) <= dot(&off_drift, &off_drift);
        let extremes = |size| {
            let mut both =
                [greatest(stretches(size), sum)?, greatest(stretches(size), |it| -sum(it))?];
            both.sort_by_key(|it| it.start);
            Some(both)
        };
        let extremes = [extremes(length / 8)?, extremes(length / 4)?];
        let residuals = if is_step { off_step } else { off_drift };
        Some(Self { step, is_step, extremes, evidence, residuals })
    }
}

/// The first of the greatest.
fn greatest<T>(items: impl Iterator<Item = T>, size: impl Fn(&T) -> f64) -> Option<T> {
    let sized = items.map(|item| (size(&item), item)).filter(|(size, _)| !size.is_nan());
    sized.min_by(|a, b| b.0.total_cmp(&a.0)).map(|(_, item)| item)
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// The sum of the squares of what each value's predecessor can't predict.
fn innovation(series: &[f64]) -> f64 {
    let (earlier, later) = (&series[..series.len() - 1], &series[1..]);
    let spread = dot(earlier, earlier).max(f64::MIN_POSITIVE);
    let correlation = (dot(earlier, later) / spread).clamp(0.0, 1.0);
    let errors = earlier.iter().zip(later).map(|(last, next)| (next - correlation * last).powi(2));
    (errors.sum::<f64>() + (1.0 - correlation.powi(2)) * series[0].powi(2)).max(f64::MIN_POSITIVE)
}
