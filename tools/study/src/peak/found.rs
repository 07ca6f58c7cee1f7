//! What the loads tried so far say of the peak.

use serde::{Deserialize, Serialize};

use super::curve::Curve;
use super::load::rounded;
use super::sample::FAR_OVER;
use super::{Cause, Cost, Load, Policy, Search, Side};

/// Why the search ended where it did.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Reason {
    /// The latency at the peak is within the band around the limit.
    AtLimit,
    /// The latency passes the band between two rates that are close.
    Bracketed,
    /// Trials above the peak are invalid.
    Errors,
    ClientLimited,
    WindowLimited,
    /// The network carries no more.
    NetworkLimited,
    /// The file set for a higher rate doesn't fit.
    NoRoom,
    /// The bounds could not be brought near enough.
    Imprecise,
    /// The limit is missed with one call in flight.
    BelowIdle,
    /// The limit is missed at the lowest rate that gives a trial enough calls.
    NeverMet,
    /// A bound didn't stand when it was tried again at the end.
    Drifted,
    Budget,
    Interrupted,
    /// Only in a later version's result.
    #[serde(other)]
    Unknown,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Found {
    /// A rate that was tried, or with [`Policy::Fit`] or [`Reason::Budget`] perhaps a fitted one.
    /// It is `low` if it is only a lower bound. `None` if no rate met the limit.
    pub ops_per_sec: Option<f64>,
    /// The highest rate shown to be under the limit.
    pub low: Option<f64>,
    /// The lowest rate shown to be too much, unless the server was not what gave out there.
    pub high: Option<f64>,
    /// Both bounds are as near to `ops_per_sec` as the accuracy asks.
    pub converged: bool,
    pub reason: Reason,
    /// The least mean latency seen with one call in flight.
    pub idle_us: Option<f64>,
    pub trials: usize,
    pub seconds: f64,
    /// In the order tried.
    pub path: Vec<Load>,
}

impl Found {
    pub(super) fn new(
        search: &Search,
        path: Vec<Load>,
        cut_short: Option<Reason>,
        cost: &Cost,
    ) -> Self {
        Self::fitted(search, path, None, cut_short, cost)
    }

    /// `fitted` is where a curve through the trials meets the limit.
    pub(super) fn fitted(
        search: &Search,
        path: Vec<Load>,
        fitted: Option<f64>,
        cut_short: Option<Reason>,
        cost: &Cost,
    ) -> Self {
        let Bracket { low, best, high } = Bracket::of(search, &path);
        let best = if search.policy == Policy::Fit { low } else { best };
        let other_limit = high.and_then(|load| match load.cause? {
            Cause::Client => Some(Reason::ClientLimited),
            Cause::Window => Some(Reason::WindowLimited),
            Cause::NoRoom => Some(Reason::NoRoom),
            Cause::Server | Cause::Network | Cause::Errors => None,
        });
        let cause = high.and_then(|load| load.cause);
        let is_in_band = match fitted.and(low.zip(high)) {
            Some((low, high)) => rises_smoothly(search, &path, low, high),
            None => search.policy != Policy::Fit && best.is_some_and(|it| it.is_in_band(search)),
        };
        let [low, ops_per_sec, high] = [low, best, high.filter(|_| other_limit.is_none())]
            .map(|load| load.map(|load| load.ops_per_sec));
        // A rate that may be over the limit is no lower bound.
        let ops_per_sec = if high.is_some() { fitted.or(ops_per_sec) } else { low };
        let converged = cut_short != Some(Reason::Drifted)
            && [low, high].iter().all(|end| {
                end.zip(ops_per_sec)
                    .is_some_and(|(end, at)| (end / at - 1.0).abs() <= search.error())
            });
        let has_passed = cost.samples.iter().any(|one| one.passes());
        let reason = match (cut_short, other_limit) {
            (Some(reason), _) => reason,
            _ if best.is_none() && is_below_idle(search, &path, cost.idle_us) => Reason::BelowIdle,
            (_, Some(reason)) => reason,
            _ if cause == Some(Cause::Errors) && !is_in_band => Reason::Errors,
            _ if cause == Some(Cause::Network) && !is_in_band => Reason::NetworkLimited,
            _ if best.is_none() && search.policy == Policy::Fit && has_passed => Reason::Imprecise,
            _ if best.is_none() => Reason::NeverMet,
            _ if !converged => Reason::Imprecise,
            _ if is_in_band => Reason::AtLimit,
            _ => Reason::Bracketed,
        };
        let is_unfinished = reason == Reason::Budget && !converged;
        let is_servers = other_limit.is_none() && cause != Some(Cause::Errors);
        let estimate =
            (is_unfinished && is_servers).then(|| best_estimate(search, cost, low, high));
        let ops_per_sec = estimate.flatten().or(ops_per_sec);
        let Cost { trials, seconds, idle_us, .. } = *cost;
        Self { ops_per_sec, low, high, converged, reason, idle_us, trials, seconds, path }
    }

    /// The server may do more: no rate failed, or the lowest that did is not down to the server.
    pub fn is_lower_bound(&self) -> bool {
        let is_estimate = self.reason == Reason::Budget && self.ops_per_sec != self.low;
        self.ops_per_sec.is_some() && self.high.is_none() && !is_estimate
    }
}

/// `None` while the trials leave room for a peak far above them.
fn best_estimate(search: &Search, cost: &Cost, low: Option<f64>, high: Option<f64>) -> Option<f64> {
    let curve = Curve::fit(search, &cost.samples)?;
    let has_failed = cost.samples.iter().any(|one| !one.passes() && one.ops_per_sec >= curve.peak);
    let peak = rounded(curve.peak).max(low.unwrap_or(0.0)).min(high.unwrap_or(f64::MAX));
    (curve.is_closed || has_failed || high.is_some()).then_some(peak)
}

/// Whether the latency between the bounds was seen at the limit, or near it on both sides.
fn rises_smoothly(search: &Search, path: &[Load], low: Load, high: Load) -> bool {
    let between = low.ops_per_sec..=high.ops_per_sec;
    let held = path.iter().filter(|load| between.contains(&load.ops_per_sec) && load.missed == 0);
    let has = |from: f64, to: f64| {
        held.clone().any(|load| load.ratio.is_some_and(|ratio| (from..=to).contains(&ratio)))
    };
    has(1.0 - search.width, 1.0 + search.width) && has(1.0, f64::MAX)
        || has(1.0 / FAR_OVER, 1.0) && has(1.0, FAR_OVER)
}

pub(super) struct Bracket {
    pub(super) low: Option<Load>,
    /// The load in the band that is nearest the limit, or else the highest that met it.
    pub(super) best: Option<Load>,
    pub(super) high: Option<Load>,
}

impl Bracket {
    pub(super) fn of(search: &Search, path: &[Load]) -> Self {
        let mut loads = path.to_vec();
        loads.sort_by(|a, b| a.ops_per_sec.total_cmp(&b.ops_per_sec));
        let first_over = loads.iter().position(|load| load.side == Side::Over);
        let (below, above) = loads.split_at(first_over.unwrap_or(loads.len()));
        let last_under = below.iter().rposition(|load| load.side == Side::Under);
        let candidates = below[last_under.unwrap_or(0)..].iter().copied();
        let distance = |load: &Load| load.ratio.map_or(f64::MAX, |ratio| (ratio - 1.0).abs());
        let in_band = (candidates.clone())
            .filter(|load| load.is_in_band(search))
            .min_by(|a, b| distance(a).total_cmp(&distance(b)))
            .filter(|_| search.policy != Policy::Strawman);
        Self {
            low: last_under.map(|index| below[index]),
            best: in_band.or_else(|| candidates.rev().find(Load::passes)),
            high: above.first().copied(),
        }
    }
}

/// A server at rest can be slower than a busy one, so a load must confirm it.
pub(super) fn is_below_idle(search: &Search, path: &[Load], idle_us: Option<f64>) -> bool {
    let is_slow_at_rest = idle_us.zip(search.latency_limit_us).is_some_and(|(at, most)| at > most);
    is_slow_at_rest && path.iter().any(|load| load.ratio.is_some() && load.side == Side::Over)
}
