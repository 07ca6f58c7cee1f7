//! The bounds of a fitted search: the curve's interval, widened to rates whose trials bear it out.
//!
//! That second test assumes only that latency doesn't fall as the rate rises. So a curve of the
//! wrong shape can cost trials, but can't put a bound where the trials don't.

use crate::peak::curve::Curve;
use crate::peak::sample::Sample;

/// The highest rate shown to be under the limit. `all` has the outliers too, which still count
/// against their own rate.
pub(super) fn low(curve: &Curve, samples: &[Sample], all: &[Sample]) -> Option<f64> {
    let rates = samples.iter().map(|one| one.ops_per_sec).filter(|&rate| rate <= curve.low);
    let is_under = |&rate: &f64| {
        let own = between(all, rate, rate);
        let held = own.clone().filter(|one| one.ratio.is_finite());
        // The limit is on the mean, in which a slow trial counts for more than its score.
        held.map(|one| one.ratio - 1.0).sum::<f64>() < 0.0
            && is_steady(own)
            && samples.iter().any(|to| {
                let run = between(samples, rate, to.ops_per_sec);
                is_steady(run.clone()) && evidence(run) < -curve.margin
            })
    };
    rates.filter(is_under).reduce(f64::max)
}

/// The lowest rate shown to be over it.
pub(super) fn high(curve: &Curve, samples: &[Sample]) -> Option<f64> {
    let rates = samples.iter().map(|one| one.ops_per_sec).filter(|&rate| rate >= curve.high);
    let is_over = |&rate: &f64| {
        between(samples, rate, rate).map(Sample::score).sum::<f64>() > 0.0
            && samples.iter().any(|from| {
                let run = between(samples, from.ops_per_sec, rate);
                // Two slow trials may be the host's doing.
                run.clone().filter(|one| !one.passes()).count() >= 3 && evidence(run) > curve.margin
            })
    };
    rates.filter(is_over).reduce(f64::min)
}

fn between(samples: &[Sample], from: f64, to: f64) -> impl Iterator<Item = &Sample> + Clone {
    samples.iter().filter(move |one| (from..=to).contains(&one.ops_per_sec))
}

/// Good trials can't make up for many that missed the rate.
fn is_steady<'a>(run: impl Iterator<Item = &'a Sample> + Clone) -> bool {
    5 * run.clone().filter(|one| one.ratio.is_infinite()).count() <= run.count()
}

/// The mean score, scaled to have the scatter of one trial. One trial alone shows nothing.
fn evidence<'a>(run: impl Iterator<Item = &'a Sample>) -> f64 {
    let (sum, weight, count) = run.fold((0.0, 0.0, 0), |(sum, weight, count), one| {
        (sum + one.weight * one.score(), weight + one.weight, count + 1)
    });
    if count < 2 { 0.0 } else { sum / f64::sqrt(weight) }
}
