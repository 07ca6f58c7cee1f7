//! Where a fitted search puts its next trial, and for how long.

use super::pool::{Pool, View};
use crate::peak::curve::Curve;
use crate::peak::found::{Bracket, is_below_idle};
use crate::peak::load::{MOST_LENGTHENING, Trials, rounded};
use crate::peak::next_rate::{MOST_OPS_PER_SEC, descend, floor};
use crate::peak::{Cause, Request, Search, Side};

/// A trial tells most for a bound when it is as far from the peak as the accuracy allows. This
/// share of that leaves room for the estimate to move.
const REACH: f64 = 0.75;
/// A rate this near the one wanted, as a share of the accuracy, is tried again in its place.
const SAME: f64 = 0.15;
/// After so many trials around the peak, at an accuracy of 90%, wider bounds must do.
const PATIENCE: f64 = 40.0;
/// Each of the trials that seek those reaches further, by this factor.
const WIDENING: f64 = 1.15;
const WIDENING_TRIALS: usize = 14;
/// With `auto_duration`, trials around the peak double in length after each so many but the first.
const TRIALS_PER_LENGTH: usize = 6;
/// What a load gets on its own, when no trial has met the limit and no lower rate will be tried.
const LAST_TRIALS: usize = 10;

/// `None` when the search is over.
pub(super) fn next(
    search: &Search,
    pool: &Pool<'_>,
    view: &View,
    idle_us: Option<f64>,
) -> Option<Request> {
    let Some(curve) = &view.curve else {
        let rate = rounded(downward(search, view, idle_us)?.min(MOST_OPS_PER_SEC));
        return Some(Trials::new(search, rate).request);
    };
    let spent = spent(pool);
    let rate = around(search, pool, view, curve, spent)?;
    let mut request = Trials::new(search, rate).request;
    if search.auto_duration {
        let doublings = (spent / TRIALS_PER_LENGTH).saturating_sub(1);
        let longest = (MOST_LENGTHENING * search.trial_seconds).max(request.seconds);
        request.seconds = (request.seconds * 2_f64.powi(doublings as i32)).min(longest);
    }
    Some(request)
}

/// Nothing has met the limit yet.
fn downward(search: &Search, view: &View, idle_us: Option<f64>) -> Option<f64> {
    let lowest = view.path.iter().min_by(|a, b| a.ops_per_sec.total_cmp(&b.ops_per_sec));
    let Some(lowest) = lowest else { return Some(search.start_ops_per_sec.max(floor(search))) };
    if is_below_idle(search, &view.path, idle_us) {
        return None;
    }
    let again = (lowest.side == Side::Unsure && lowest.trials < LAST_TRIALS).then_some(lowest);
    let is_slow_at_rest = idle_us.zip(search.latency_limit_us).is_some_and(|(at, most)| at > most);
    if let Some(load) = again.filter(|load| is_slow_at_rest && load.missed == 0) {
        return Some(load.ops_per_sec);
    }
    // One missed trial is enough to go down from what it achieved.
    let mut path = view.path.clone();
    path.iter_mut().filter(|load| load.missed == load.trials).for_each(|load| load.ratio = None);
    descend(search, &path, idle_us).or(again.map(|load| load.ops_per_sec))
}

/// The trials run since there were some on each side of the limit, less those of a later climb.
fn spent(pool: &Pool<'_>) -> usize {
    let (mut passed, mut has_failed, mut spent) = (None, false, 0);
    for one in &pool.samples {
        let is_record = one.passes() && passed.is_none_or(|most| one.ops_per_sec > 1.25 * most);
        spent += usize::from(passed.is_some() && has_failed && !is_record);
        has_failed |= !one.passes();
        if one.passes() {
            passed = Some(one.ops_per_sec.max(passed.unwrap_or(0.0)));
        }
    }
    spent
}

/// A rate for the bound that is still too far from the peak.
fn around(
    search: &Search,
    pool: &Pool<'_>,
    view: &View,
    curve: &Curve,
    spent: usize,
) -> Option<f64> {
    let passed = pool.samples.iter().filter(|one| one.passes()).map(|one| one.ops_per_sec);
    let passed = passed.fold(0.0, f64::max);
    let most = (passed * if search.cautious { 1.5 } else { 2.0 }).min(MOST_OPS_PER_SEC);
    if view.ceiling.is_infinite() && pool.samples.iter().all(|one| one.passes()) {
        let is_flat = pool.samples.iter().all(|one| one.ratio < 0.25);
        let rate = curve.peak.max(passed * (1.0 + REACH * search.error()));
        return (passed < most).then(|| rounded(if is_flat { most } else { rate.min(most) }));
    }

    let Bracket { low, high, .. } = Bracket::of(search, &view.path);
    // Where the figure will be `low`, the accuracy must span both bounds.
    let is_fitted = high.is_none_or(|it| matches!(it.cause, Some(Cause::Server | Cause::Network)));
    let error = search.error() * if is_fitted { 1.0 } else { 0.4 };
    let patience = (PATIENCE * (0.1 / search.error()).clamp(1.0, 4.0)) as usize;
    let overtime = spent.saturating_sub(patience);
    let error = error * WIDENING.powi(overtime as i32);
    let peak = super::estimate(curve, low.as_ref(), high.as_ref());
    let away = |rate: f64| rate / peak - 1.0;
    let open = [(-1.0, low), (1.0, high)].into_iter().filter_map(|(sign, bound)| {
        bound.is_none_or(|load| away(load.ops_per_sec).abs() > error).then_some(sign)
    });
    // Of two open bounds, the one with fewer trials gains more from another.
    let support = |sign: &f64| {
        let offsets = pool.samples.iter().map(|one| sign * away(one.ops_per_sec));
        offsets.filter(|offset| (0.0..=error).contains(offset)).count()
    };
    let sign = open.min_by_key(support).filter(|_| overtime < WIDENING_TRIALS)?;
    let wanted = (peak * (1.0 + sign * REACH * error).max(0.25)).min(most).max(floor(search));
    let wanted = if wanted < view.ceiling { wanted } else { (peak + view.ceiling) / 2.0 };
    let tried = view.path.iter().map(|load| load.ops_per_sec);
    let mut same = tried.filter(|&rate| rate < view.ceiling && rate <= most);
    let rate = same.find(|rate| (rate - wanted).abs() <= SAME * error * peak);
    Some(rate.unwrap_or(rounded(wanted))).filter(|&rate| rate < view.ceiling)
}
