//! The odd slow trial, which is the host's doing and would swamp the scatter of the rest.

use crate::peak::curve::Curve;
use crate::peak::sample::Sample;

/// At most one trial in so many is set aside. More are the server's way, and count.
const ONE_IN: usize = 6;
/// An outlier's score is this far above the curve, and so many times as far as the others'.
const LEAST_RESIDUAL: f64 = 0.3;
const LEAST_FACTOR: f64 = 4.0;

pub(super) fn without_outliers(curve: &Curve, samples: &[Sample]) -> Vec<Sample> {
    let mut residuals: Vec<_> = samples.iter().map(|one| curve.residual(one)).collect();
    residuals.sort_by(f64::total_cmp);
    let rest = &residuals[..samples.len() - samples.len() / ONE_IN];
    let scatter = (rest.iter().map(|it| it * it).sum::<f64>() / rest.len() as f64).sqrt();
    let most = rest.iter().copied().fold(LEAST_RESIDUAL.max(LEAST_FACTOR * scatter), f64::max);
    // Only a faster trial at the same or a higher rate shows one to be a fluke, and no cliff.
    let is_refuted = |one: &Sample| {
        let mut higher = samples.iter().filter(|other| other.ops_per_sec >= one.ops_per_sec);
        higher.any(|other| other.score() < one.score() - LEAST_RESIDUAL)
    };
    samples.iter().copied().filter(|one| curve.residual(one) <= most || !is_refuted(one)).collect()
}
