//! One latency curve through all trials, and the rates at which it may cross the limit.
//!
//! The curve is a queue's (Pollaczek-Khinchine): a base latency, and a wait that grows as
//! `rate / (capacity - rate)`. It spans a straight line, M/M/1, and a flat with a cliff.

use statrs::distribution::{ContinuousCDF, StudentsT};

use super::Search;
use super::sample::{Sample, score};

/// The shapes tried: the wait's share of the latency at the peak, and the capacity beyond the peak.
const WAITS: [f64; 9] = [1.0, 0.87, 0.74, 0.6, 0.46, 0.32, 0.2, 0.1, 0.04];
const HEADROOMS: [f64; 11] = [1e-4, 0.01, 0.025, 0.05, 0.1, 0.16, 0.24, 0.35, 0.6, 1.2, 4.0];
const GRID: usize = 25;
/// The peak is sought up to this factor from the rates that were tried on each side of it.
const SPAN: f64 = 4.0;
/// A trial this far from those rates, in logarithms, has half the weight: no real server keeps one
/// shape from idle to saturation.
const NEAR: f64 = 0.3;
/// The interval is looked at after every trial, and errs about as often as this many would.
const EFFECTIVE_TESTS: f64 = 2.0;
/// A few trials can agree by chance, so the scatter starts from this many imagined ones.
const PRIOR_TRIALS: f64 = 2.0;
const PRIOR_SCATTER: f64 = 0.06;

#[derive(Clone, Copy)]
struct Shape {
    peak: f64,
    wait: f64,
    headroom: f64,
}

impl Shape {
    #[inline]
    fn score(self, rate: f64) -> f64 {
        let load = rate / self.peak;
        let queue = load * self.headroom / (1.0 + self.headroom - load).max(0.0);
        score(1.0 + self.wait * (queue - 1.0))
    }
}

pub(super) struct Curve {
    pub(super) peak: f64,
    /// The ends of the peak's interval, by profile likelihood.
    pub(super) low: f64,
    pub(super) high: f64,
    /// The trials rule out a peak far above them.
    pub(super) is_closed: bool,
    /// Half the interval of one trial's score. It is from the residuals, so a misfit adds to it.
    pub(super) margin: f64,
    best: Shape,
}

impl Curve {
    /// `None` unless a trial met the limit.
    pub(super) fn fit(search: &Search, samples: &[Sample]) -> Option<Self> {
        let (below, above) = split(samples)?;
        let near = below..=above.unwrap_or(below);
        let nearness = |rate: f64| {
            let away = (rate / rate.clamp(*near.start(), *near.end())).ln() / NEAR;
            1.0 / (1.0 + away.powi(2))
        };
        let points: Vec<_> = (samples.iter())
            .map(|one| [one.ops_per_sec, one.score(), one.weight * nearness(one.ops_per_sec)])
            .collect();
        // Far trials scatter less than those at the limit, and must not dilute them.
        let trials: f64 = samples.iter().map(|one| nearness(one.ops_per_sec).powi(2)).sum();
        let freedom = (trials - 2.0).max(0.0) + PRIOR_TRIALS;
        let tail = (1.0 - search.confidence) / 2.0 / EFFECTIVE_TESTS;
        let t = StudentsT::new(0.0, 1.0, freedom).ok()?.inverse_cdf(1.0 - tail);
        let prior = PRIOR_TRIALS * PRIOR_SCATTER.min(search.error()).powi(2);

        let top = above.map_or(below * SPAN, |above| above * SPAN.sqrt());
        let (mut from, mut to, mut curve) = (below / SPAN.sqrt(), top, None);
        // The second grid covers only what the first left possible.
        for _ in 0..2 {
            let step = (to / from).powf(1.0 / (GRID - 1) as f64);
            let peaks = (0..GRID).map(|index| from * step.powi(index as i32));
            let profile: Vec<_> = peaks.map(|peak| best_shape(&points, peak)).collect();
            let &(best, least) = profile.iter().min_by(|a, b| a.1.total_cmp(&b.1))?;
            let variance = (least + prior) / freedom;
            let mut possible = profile.iter().filter(|at| at.1 <= least + t * t * variance);
            let low = possible.next()?.0.peak;
            let high = possible.next_back().map_or(low, |at| at.0.peak);
            // The likelihood is flat across a cliff, so its mean is taken, and not its maximum.
            let (sum, total) = profile.iter().fold((0.0, 0.0), |(sum, total), (shape, squares)| {
                let likelihood = ((least - squares) / (2.0 * variance)).exp();
                (sum + likelihood * shape.peak.ln(), total + likelihood)
            });
            let (peak, margin) = ((sum / total).exp().clamp(low, high), t * variance.sqrt());
            let is_closed = high * step.sqrt() < top;
            curve = Some(Self { peak, low, high, is_closed, margin, best });
            (from, to) = ((low / step).max(from), (high * step).min(to));
        }
        curve
    }

    pub(super) fn residual(&self, sample: &Sample) -> f64 {
        sample.score() - self.best.score(sample.ops_per_sec)
    }
}

/// The neighbouring rates that best part the trials under the limit from those over it.
fn split(samples: &[Sample]) -> Option<(f64, Option<f64>)> {
    let rates = || samples.iter().map(|one| one.ops_per_sec);
    let up_to = |rate: f64| {
        let lower = samples.iter().filter(|one| one.ops_per_sec <= rate);
        (rate, lower.map(|one| one.weight * one.score()).sum::<f64>())
    };
    let passed = samples.iter().filter(|one| one.passes()).map(|one| up_to(one.ops_per_sec));
    let (below, _) = passed.min_by(|a, b| a.1.total_cmp(&b.1))?;
    Some((below, rates().filter(|&rate| rate > below).reduce(f64::min)))
}

/// Of those that cross the limit at `peak`, with its weighted squared residuals.
fn best_shape(points: &[[f64; 3]], peak: f64) -> (Shape, f64) {
    let mut best = (Shape { peak, wait: 1.0, headroom: 1.0 }, f64::INFINITY);
    for headroom in HEADROOMS {
        for wait in WAITS {
            let (shape, mut squares) = (Shape { peak, wait, headroom }, 0.0);
            for &[rate, measured, weight] in points.iter().rev() {
                let residual = measured - shape.score(rate);
                squares += weight * residual * residual;
                if squares >= best.1 {
                    break;
                }
            }
            if squares < best.1 {
                best = (shape, squares);
            }
        }
    }
    best
}
