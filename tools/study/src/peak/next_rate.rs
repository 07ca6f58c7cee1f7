//! Which rate to try next.

use super::found::{Bracket, is_below_idle};
use super::load::{MOST_LENGTHENING, Purpose, rounded};
use super::{Cause, Load, Policy, Search, Side};

pub(super) const MOST_OPS_PER_SEC: f64 = 1e9;
/// Fixed steps give way to doubling after this many.
const MOST_STEPS: usize = 200;
/// Whatever the server does, these end the search.
const MOST_LOADS: usize = 300;
const MOST_BOUNDING_LOADS: usize = 8;
/// A model that has not found the peak in this many tries is given up.
const MOST_PREDICTIONS: usize = 6;

#[derive(Default)]
pub(super) struct RateSelector {
    predictions: usize,
    bounding_loads: usize,
}

impl RateSelector {
    /// `None` when the search is over.
    pub(super) fn next(
        &mut self,
        search: &Search,
        path: &[Load],
        idle_us: Option<f64>,
    ) -> Option<(f64, Purpose)> {
        if path.is_empty() {
            return Some((rounded(search.start_ops_per_sec).max(floor(search)), Purpose::Locate));
        }
        let bracket = Bracket::of(search, path);
        let (rate, purpose) = match bracket.best {
            None => (descend(search, path, idle_us)?, Purpose::Locate),
            Some(best) => {
                let above = rates(path).filter(|&rate| rate > best.ops_per_sec).reduce(f64::min);
                if search.policy == Policy::Strawman && above.is_some() {
                    return None;
                } else if is_located(search, &best, above) {
                    self.bounding_loads += 1;
                    (bound(search, path, &bracket, best.ops_per_sec)?, Purpose::Bound)
                } else {
                    (self.locate(search, path, best.ops_per_sec, above), Purpose::Locate)
                }
            }
        };
        let rate = rounded(rate.min(MOST_OPS_PER_SEC));
        let may_go_on = path.len() < MOST_LOADS && self.bounding_loads <= MOST_BOUNDING_LOADS;
        (may_go_on && rates(path).all(|tried| tried != rate)).then_some((rate, purpose))
    }

    /// A rate over `below`, which met the limit, and under `above`, which did not.
    fn locate(&mut self, search: &Search, path: &[Load], below: f64, above: Option<f64>) -> f64 {
        let growth = if search.cautious { 1.5 } else { 2.0 };
        if search.policy == Policy::Model
            && self.predictions < MOST_PREDICTIONS
            && let Some(predicted) = predict(path)
        {
            let clearance = 1.0 + search.error() / 10.0;
            if predicted > below * clearance && above.is_none_or(|at| predicted * clearance < at) {
                self.predictions += usize::from(predicted < below * growth);
                return predicted.min(below * if search.cautious { growth } else { 4.0 });
            }
        }
        let climbs_by_steps = matches!(search.policy, Policy::Linear | Policy::Strawman);
        match above {
            Some(above) => (below + above) / 2.0,
            None if climbs_by_steps && path.len() < MOST_STEPS => {
                below + search.step_ops_per_sec.max(below / 1_000.0)
            }
            None => below * growth,
        }
    }
}

/// Whether `best` is at the limit, or so near a rate over it that the latency must jump between.
fn is_located(search: &Search, best: &Load, above: Option<f64>) -> bool {
    let is_near = |share: f64| above.is_some_and(|at| at <= best.ops_per_sec * (1.0 + share));
    let is_at_limit =
        best.is_in_band(search) && (best.side == Side::Unsure || is_near(search.error()));
    search.policy != Policy::Strawman && (is_at_limit || is_near(search.error() / 2.0))
}

/// A rate that may bring a bound near enough to the peak. After one that proved unsure, the next
/// is twice as far out.
fn bound(search: &Search, path: &[Load], bracket: &Bracket, peak: f64) -> Option<f64> {
    let [low, high] = [bracket.low, bracket.high].map(|end| end.map(|load| load.ops_per_sec));
    let (low, high) = (low.unwrap_or(0.0), high.unwrap_or(f64::INFINITY));
    let unsure = || rates(path).filter(|&rate| low < rate && rate < high);
    let reach = |tried: f64| match (tried / peak - 1.0).abs() {
        away if away < 0.7 * search.error() => 0.8 * search.error(),
        away => 2.0 * away,
    };
    let (lowest, highest) = (unsure().fold(peak, f64::min), unsure().fold(peak, f64::max));
    let under = (peak * (1.0 - reach(lowest))).max(lowest / 2.0);
    let over = (peak * (1.0 + reach(highest))).min(highest * 1.5);
    let is_far = |end: f64| (end / peak - 1.0).abs() > search.error();
    (is_far(high) && over < high)
        .then_some(over)
        .or((is_far(low) && under > low.max(floor(search))).then_some(under))
}

/// Nothing has met the limit yet.
pub(super) fn descend(search: &Search, path: &[Load], idle_us: Option<f64>) -> Option<f64> {
    let lowest = path.iter().min_by(|a, b| a.ops_per_sec.total_cmp(&b.ops_per_sec))?;
    if is_below_idle(search, path, idle_us) || lowest.ops_per_sec <= floor(search) {
        return None;
    }
    // What an overloaded server got done is the most that it can hold.
    let is_overloaded = lowest.ratio.is_none() && lowest.cause != Some(Cause::Errors);
    let most = Some(lowest.achieved_ops_per_sec).filter(|&rate| is_overloaded && rate > 0.0);
    let divisor = if path.len() < 3 { 2.0 } else { 4.0 };
    Some((lowest.ops_per_sec.min(most.unwrap_or(f64::MAX)) / divisor).max(floor(search)))
}

/// The lowest rate at which the longest trial has enough calls.
pub(super) fn floor(search: &Search) -> f64 {
    rounded(search.fewest_calls / (MOST_LENGTHENING * search.trial_seconds))
}

/// Where the line through the inverse latencies of two loads meets the limit: the last load, and
/// the other that came nearest.
fn predict(path: &[Load]) -> Option<f64> {
    let inverse = |load: &Load| Some((load.ops_per_sec, 1.0 / load.ratio?));
    let (last, earlier) = path.split_last()?;
    let (rate, at_rate) = inverse(last)?;
    let distance = |&(_, inverse): &(f64, f64)| (1.0 / inverse - 1.0).abs();
    let others = earlier.iter().filter_map(inverse);
    let (other, at_other) = others.min_by(|a, b| distance(a).total_cmp(&distance(b)))?;
    let slope = (at_rate - at_other) / (rate - other);
    (slope < 0.0).then(|| rate + (1.0 - at_rate) / slope)
}

fn rates(path: &[Load]) -> impl Iterator<Item = f64> {
    path.iter().map(|load| load.ops_per_sec)
}
