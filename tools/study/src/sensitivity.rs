//! Sweeps one parameter of the network, and sums up a curve for each of its values.

use serde::{Deserialize, Serialize};

/// The parts of its own saturation at which a curve is measured, after the load that all share.
const LOADS: [f64; 4] = [0.3, 0.45, 0.6, 0.75];
/// A trial of fewer calls may miss its mix.
const FEWEST_CALLS: f64 = 1_000.0;

/// Runs the trials of `curves` curves. `trial` is given a curve and a rate, where `None` is a closed
/// loop, and returns the throughput.
///
/// Without `rates`, closed loops come first. They give each curve loads within its own reach, and
/// all curves one light load, so that their bases can be compared. A trial lasts `seconds`.
pub fn sweep<E>(
    curves: usize,
    rates: Option<&[Option<f64>]>,
    seconds: f64,
    mut trial: impl FnMut(usize, Option<f64>) -> Result<f64, E>,
) -> Result<(), E> {
    if let Some(rates) = rates {
        let mut trials = (0..curves).flat_map(|curve| rates.iter().map(move |&rate| (curve, rate)));
        return trials.try_for_each(|(curve, rate)| trial(curve, rate).map(drop));
    }
    let peaks = (0..curves).map(|curve| trial(curve, None)).collect::<Result<Vec<_>, E>>()?;
    let reached = peaks.iter().copied().enumerate().filter(|&(_, peak)| peak > 0.0);
    let lowest = reached.clone().map(|(_, peak)| peak).fold(f64::INFINITY, f64::min);
    let shared = (FEWEST_CALLS / seconds).max(0.1 * lowest).min(0.4 * lowest);
    for (curve, peak) in reached {
        let own = LOADS.into_iter().map(|part| part * peak).filter(|&rate| rate > 1.1 * shared);
        for rate in [shared].into_iter().chain(own) {
            trial(curve, Some(two_digits(rate)))?;
        }
    }
    Ok(())
}

fn two_digits(value: f64) -> f64 {
    format!("{value:.1e}").parse().unwrap_or(value)
}

/// A straight line by least squares.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Line {
    pub slope: f64,
    /// The slope's standard error, from the scatter about the line. `None` for two points.
    pub slope_error: Option<f64>,
    pub intercept: f64,
    /// `None` for two points, which any line fits, or for a constant.
    pub r_squared: Option<f64>,
}

impl Line {
    /// `None` unless there are two different values of x.
    pub fn through(points: &[(f64, f64)]) -> Option<Self> {
        let (slope, slope_error, intercept) = regress(points.iter().map(|&(x, y)| (x, y, 1.0)))?;
        let r_squared = r_squared(points, |x| intercept + slope * x);
        Some(Self { slope, slope_error, intercept, r_squared })
    }
}

/// Saturation as 1 / (service + k × overhead).
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct OverheadFit {
    pub service_us: f64,
    /// The messages for each call that the busiest processor pays for.
    pub k: f64,
    /// Its standard error. `None` for two points.
    pub k_error: Option<f64>,
    /// Of the saturation points.
    pub r_squared: Option<f64>,
}

impl OverheadFit {
    /// From pairs of overhead in µs and saturation in op/s. Errors count in proportion, or the
    /// slowest point would decide the service time.
    pub fn through(points: &[(f64, f64)]) -> Option<Self> {
        let (k, k_error, service_us) =
            regress(points.iter().map(|&(us, peak)| (us, 1e6 / peak, peak * peak)))?;
        let r_squared = r_squared(points, |us| 1e6 / (service_us + k * us));
        Some(Self { service_us, k, k_error, r_squared })
    }
}

/// The slope, its standard error and the intercept, from triples of x, y and weight.
fn regress(
    points: impl Iterator<Item = (f64, f64, f64)> + Clone,
) -> Option<(f64, Option<f64>, f64)> {
    let (first_x, ..) = points.clone().next()?;
    points.clone().find(|&(x, ..)| x != first_x)?;
    let total: f64 = points.clone().map(|(.., weight)| weight).sum();
    let mean = |of: &dyn Fn(f64, f64) -> f64| {
        points.clone().map(|(x, y, weight)| weight * of(x, y)).sum::<f64>() / total
    };
    let (mean_x, mean_y) = (mean(&|x, _| x), mean(&|_, y| y));
    let spread = mean(&|x, _| (x - mean_x).powi(2));
    let slope = mean(&|x, y| (x - mean_x) * (y - mean_y)) / spread;
    let left = mean(&|x, y| (y - mean_y - slope * (x - mean_x)).powi(2));
    let residual_freedom = points.clone().count() - 2;
    let error = (residual_freedom > 0).then(|| (left / spread / residual_freedom as f64).sqrt());
    slope.is_finite().then_some((slope, error, mean_y - slope * mean_x))
}

fn r_squared(points: &[(f64, f64)], predict: impl Fn(f64) -> f64) -> Option<f64> {
    let mean = points.iter().map(|&(_, y)| y).sum::<f64>() / points.len() as f64;
    let spread: f64 = points.iter().map(|&(_, y)| (y - mean).powi(2)).sum();
    let left: f64 = points.iter().map(|&(x, y)| (y - predict(x)).powi(2)).sum();
    Some(1.0 - left / spread).filter(|explained| points.len() > 2 && explained.is_finite())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn trials(peaks: &[f64], rates: Option<&[Option<f64>]>) -> Vec<(usize, f64)> {
        let mut trials = Vec::new();
        let trial = |curve: usize, rate: Option<f64>| {
            trials.push((curve, rate.unwrap_or(f64::INFINITY)));
            Ok::<_, ()>(rate.unwrap_or(peaks[curve]))
        };
        sweep(peaks.len(), rates, 3.0, trial).unwrap();
        trials
    }

    #[test]
    fn curves_share_their_lightest_load_and_stay_below_their_own_saturation() {
        let run = trials(&[100_000.0, 0.0, 20_000.0], None);
        let of = |curve| run.iter().filter(move |it| it.0 == curve).map(|it| it.1);
        assert!(of(0).eq([f64::INFINITY, 2e3, 30e3, 45e3, 60e3, 75e3]));
        assert!(of(1).eq([f64::INFINITY]));
        assert!(of(2).eq([f64::INFINITY, 2e3, 6e3, 9e3, 12e3, 15e3]));
        assert_eq!(trials(&[0.0], None).len(), 1);
        assert_eq!(trials(&[1.0, 1.0], Some(&[Some(5.0)])), [(0, 5.0), (1, 5.0)]);
    }

    #[test]
    fn a_line_has_its_textbook_figures() {
        let line = Line::through(&[(1.0, 2.0), (2.0, 4.0), (3.0, 5.0), (4.0, 4.0), (5.0, 5.0)]);
        let Line { slope, slope_error, intercept, r_squared } = line.unwrap();
        assert!((slope_error.unwrap() - 0.08_f64.sqrt()).abs() < 1e-12);
        assert_eq!(
            format!("{slope:.3} {intercept:.3} {:.3}", r_squared.unwrap()),
            "0.600 2.200 0.600"
        );
        let two = Line::through(&[(1.0, 2.0), (2.0, 3.0)]).unwrap();
        assert_eq!((two.r_squared, two.slope_error), (None, None));
        assert_eq!(Line::through(&[(0.1, 2.0), (0.1, 3.0), (0.1, 4.0)]), None);
    }

    #[test]
    fn the_overhead_law_of_the_paper_is_recovered() {
        let points = [0.0, 100.0, 200.0, 400.0].map(|us| (us, 1e6 / (900.0 + 2.4 * us)));
        let OverheadFit { service_us, k, r_squared, .. } = OverheadFit::through(&points).unwrap();
        assert_eq!(
            format!("{service_us:.2} {k:.3} {:.3}", r_squared.unwrap()),
            "900.00 2.400 1.000"
        );
    }
}
