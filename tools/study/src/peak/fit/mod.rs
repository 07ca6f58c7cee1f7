//! The search that fits one curve to all its trials, and runs one trial at a time.

mod bounds;
mod drift;
mod next_trial;
mod outliers;
mod pool;
#[cfg(test)]
mod tests;

use self::pool::{Pool, View};
use super::curve::Curve;
use super::found::Bracket;
use super::load::rounded;
use super::{Cause, Cost, Found, Load, Outcome, Reason, Request, Search, Side};

/// Whatever the server does, this ends the search.
const MOST_TRIALS: usize = 300;

pub(super) fn run(search: &Search, trial: &mut impl FnMut(Request) -> Option<Outcome>) -> Found {
    let (mut pool, mut cost) = (Pool::default(), Cost::default());
    let (mut view, mut again, mut cut_short) = (pool.view(search), None, None);
    for _ in 0..MOST_TRIALS {
        let next = again.or_else(|| next_trial::next(search, &pool, &view, cost.idle_us));
        let Some(request) = next else { break };
        let trials = pool.trials(search, request);
        cut_short = cost.run(search, trials, trial).err();
        if cut_short.is_some() {
            break;
        }
        let sample = trials.last_sample();
        pool.samples.extend(sample);
        view = pool.view(search);
        // A trial in which the client fell behind says nothing, unless that happens again.
        let is_void = sample.is_none() && request.ops_per_sec < view.ceiling;
        let has_failed = pool.trials(search, request).load().is_some_and(|it| it.cause.is_some());
        again = (is_void && !has_failed).then_some(request);
        if drift::has_drifted(&pool.samples) {
            cut_short = Some(Reason::Drifted);
            break;
        }
    }
    let found = conclude(search, &view, cut_short, &cost);
    if cut_short.is_some() || !found.converged {
        return found;
    }
    // A bound that one of the last two trials bore out needs no other.
    let is_fresh = |rate: Option<f64>, side| {
        let mut latest = pool.samples.iter().rev().take(2);
        latest.any(|one| Some(one.ops_per_sec) == rate && one.passes() == (side == Side::Under))
    };
    let confirmed = [(found.low, Side::Under), (found.high, Side::Over)]
        .into_iter()
        .filter(|&(rate, side)| !is_fresh(rate, side))
        .try_for_each(|(rate, side)| search.confirm(rate, side, &mut cost, trial));
    conclude(search, &view, confirmed.err().filter(|&why| why != Reason::Budget), &cost)
}

fn conclude(search: &Search, view: &View, cut_short: Option<Reason>, cost: &Cost) -> Found {
    let Bracket { low, high, .. } = Bracket::of(search, &view.path);
    let is_fitted = high.is_some_and(|load| load.cause != Some(Cause::Errors));
    let curve = view.curve.as_ref().filter(|_| is_fitted && low.is_some());
    let fitted = curve.map(|curve| estimate(curve, low.as_ref(), high.as_ref()));
    Found::fitted(search, view.path.clone(), fitted, cut_short, cost)
}

fn estimate(curve: &Curve, low: Option<&Load>, high: Option<&Load>) -> f64 {
    let peak = rounded(curve.peak).max(low.map_or(0.0, |load| load.ops_per_sec));
    peak.min(high.map_or(f64::MAX, |load| load.ops_per_sec))
}
