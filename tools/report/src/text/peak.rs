//! A peak search: its trials as they end, and what it found.

use nfsload_study::peak::{Cause, Load, Outcome, Policy, Reason, Request, Search, Side};

use super::facts::{Fact, fact, paragraphs};
use super::headline::{Headline, Validity, headline_point, throughput};
use super::tables::row;
use crate::number::{counted, percent, rate, three_digits, time};
use crate::{Peak, Report};

const TRIAL_WIDTHS: [usize; 6] = [14, 14, 7, 8, 8, 20];

pub fn peak_trial_heading(search: &Search) -> String {
    let percentile = search.percentile_limit.map(|limit| format!("p{}", limit.percentile));
    let percentile = percentile.unwrap_or_default();
    row(TRIAL_WIDTHS, ["requested op/s", "achieved op/s", "length", "mean", &percentile, "rate"])
}

/// A line under [`peak_trial_heading`].
pub fn peak_trial(request: Request, outcome: &Outcome) -> String {
    let [requested, achieved] = [request.ops_per_sec, outcome.achieved_ops_per_sec].map(rate);
    let [length, mean, percentile] =
        [Some(request.seconds * 1e6), outcome.mean_us, outcome.percentile_us]
            .map(|us| us.map(time).unwrap_or_default());
    let held =
        if outcome.held { "held".into() } else { format!("missed: {}", name(outcome.cause)) };
    row(TRIAL_WIDTHS, [&requested, &achieved, &length, &mean, &percentile, &held])
}

fn name(cause: Cause) -> &'static str {
    match cause {
        Cause::Window => "window",
        Cause::Client => "client",
        Cause::Network => "network",
        Cause::Errors => "invalid",
        Cause::NoRoom => "no room",
        _ => "server",
    }
}

/// Such as `mean within 40.0ms and p95 within 2.00s`.
pub fn peak_limits(search: &Search) -> String {
    let mean = search.latency_limit_us.map(|us| format!("mean within {}", time(us)));
    let percentile = (search.percentile_limit)
        .map(|limit| format!("p{} within {}", limit.percentile, time(limit.latency_us)));
    mean.into_iter().chain(percentile).collect::<Vec<_>>().join(" and ")
}

/// The loads in the order tried, and then the conclusion.
pub fn peak(peak: &Peak) -> String {
    const WIDTHS: [usize; 6] = [14, 6, 7, 15, 8, 16];
    let mut lines = vec![row(WIDTHS, ["op/s", "trials", "length", "latency / limit", "±", "side"])];
    for load in &peak.found.path {
        let [ratio, margin] =
            [load.ratio, load.margin].map(|value| value.map_or("-".into(), three_digits));
        let (trials, length) = (load.trials.to_string(), time(load.trial_seconds * 1e6));
        let (rate, side) = (rate(load.ops_per_sec), side(load));
        lines.push(row(WIDTHS, [&rate, &trials, &length, &ratio, &margin, &side]));
    }
    format!("{}\n\n{}", lines.join("\n"), peak_conclusion(peak))
}

pub(crate) fn side(load: &Load) -> String {
    match (load.side, load.cause) {
        (Side::Under, _) => "under".into(),
        (_, Some(cause)) => format!("over: {}", name(cause)),
        _ if load.missed > 0 => format!("unsure: {} missed", load.missed),
        _ => "unsure".to_owned(),
    }
}

/// Such as `a mean of 41.2ms (limit 40.0ms)`. The peak's may be a little over its limit.
fn latencies(load: &Load, search: &Search) -> String {
    let part = |name: &str, us: Option<f64>, limit_us| {
        format!("a {name} of {} (limit {})", us.map_or("-".into(), time), time(limit_us))
    };
    let mean = search.latency_limit_us.map(|limit_us| part("mean", load.mean_us, limit_us));
    let percentile = search.percentile_limit.map(|limit| {
        let fewest = nfsload_study::percentile::fewest_calls(limit.percentile / 100.0) as f64;
        let us = load.percentile_us.filter(|_| load.ops_per_sec * load.trial_seconds >= fewest);
        part(&format!("p{}", limit.percentile), us, limit.latency_us)
    });
    mean.into_iter().chain(percentile).collect::<Vec<_>>().join(" and ")
}

pub fn peak_conclusion(peak: &Peak) -> String {
    paragraphs(conclusions(peak))
}

fn conclusions(peak: &Peak) -> [Fact; 3] {
    let Peak { found, search, message, .. } = peak;
    // A fitted figure may fall on a rate that was tried, but doesn't rest on that rate's trials.
    let is_fitted = search.policy == Policy::Fit && found.ops_per_sec != found.low;
    let tried = found.path.iter().find(|load| Some(load.ops_per_sec) == found.ops_per_sec);
    let figure = match (found.ops_per_sec, tried.filter(|_| !is_fitted)) {
        (None, _) => format!("none found with the {}", peak_limits(search)),
        (Some(at), None) => format!("{} op/s, estimated for the {}", rate(at), peak_limits(search)),
        (_, Some(load)) => {
            let kind = if peak.lower_bound { ", a lower bound" } else { "" };
            format!("{} op/s{kind}, with {}", rate(load.ops_per_sec), latencies(load, search))
        }
    };
    let sure = format!("at {} confidence", percent(search.confidence));
    let bounds = match [found.low, found.high].map(|end| end.map(rate)) {
        [Some(low), Some(high)] => format!("{low} to {high} op/s {sure}"),
        [Some(low), None] => format!("at least {low} op/s {sure}, with no upper bound"),
        [None, Some(high)] => format!("under {high} op/s {sure}, with no lower bound"),
        [None, None] => "none".into(),
    };
    let state = if found.converged { "converged" } else { "not converged" };
    let (trials, loads) =
        (counted(found.trials as u64, "trial"), counted(found.path.len() as u64, "rate"));
    [
        fact("Peak", format!("{figure}\n{message}")),
        fact("Bounds", format!("{bounds}; {state}")),
        fact("Cost", format!("{trials} at {loads} in {}", time(found.seconds * 1e6))),
    ]
}

pub(super) fn headline(report: &Report, peak: &Peak) -> Headline {
    let limits = peak_limits(&peak.search);
    let mut headline = match peak.found.ops_per_sec {
        Some(found) => Headline::new(
            throughput(found, peak.lower_bound),
            format!("The peak load for this latency limit: {limits}."),
        ),
        None => Headline::new("No peak found", format!("The latency limit was: {limits}.")),
    };
    headline.facts.push(fact("Limited by", &peak.message));
    headline.facts.extend(conclusions(peak).into_iter().filter(|it| it.0 != "Peak"));
    let warnings = headline_point(report).into_iter().flat_map(|trial| &trial.warnings);
    headline.facts.extend(warnings.map(|it| fact("Warning", &it.message)));
    if report.points.iter().any(|point| point.wrong_data > 0) {
        headline.downgrade(Validity::Invalid, "the server returned wrong data");
    } else if peak.found.ops_per_sec.is_none() {
        headline.downgrade(Validity::Invalid, "no load was shown to meet the limit");
    } else if peak.found.reason == Reason::Drifted {
        headline.downgrade(Validity::Invalid, "conditions changed during the search");
    } else if peak.lower_bound {
        headline.downgrade(Validity::Doubtful, "this is a lower bound, and the server may do more");
    } else if !peak.found.converged {
        headline.downgrade(Validity::Doubtful, "the search fell short of the accuracy asked for");
    }
    headline
}
