//! A peak search: its trials as they end, and what it found.

use nfsload_study::peak::{Cause, Load, Outcome, Request, Search, Side};

use super::labelled;
use super::number::{counted, percent, rate, three_digits, time};
use super::tables::row;
use crate::Peak;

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
        let side = match (load.side, load.cause) {
            (Side::Under, _) => "under".into(),
            (_, Some(cause)) => format!("over: {}", name(cause)),
            _ if load.missed > 0 => format!("unsure: {} missed", load.missed),
            _ => "unsure".to_owned(),
        };
        let (trials, length) = (load.trials.to_string(), time(load.trial_seconds * 1e6));
        lines
            .push(row(WIDTHS, [&rate(load.ops_per_sec), &trials, &length, &ratio, &margin, &side]));
    }
    format!("{}\n\n{}", lines.join("\n"), peak_conclusion(peak))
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
    let Peak { found, search, message, .. } = peak;
    let figure = match found.path.iter().find(|load| Some(load.ops_per_sec) == found.ops_per_sec) {
        None => format!("none found with the {}", peak_limits(search)),
        Some(load) => {
            let kind = if peak.lower_bound { ", a lower bound" } else { "" };
            format!("{} op/s{kind}, with {}", rate(load.ops_per_sec), latencies(load, search))
        }
    };
    let bounds = match [found.low, found.high].map(|end| end.map(rate)) {
        [Some(low), Some(high)] => format!("{low} to {high} op/s"),
        [Some(low), None] => format!("at least {low} op/s"),
        [None, Some(high)] => format!("under {high} op/s"),
        [None, None] => "none".into(),
    };
    let (confidence, state) =
        (percent(search.confidence), if found.converged { "converged" } else { "not converged" });
    let (trials, loads) =
        (counted(found.trials as u64, "trial"), counted(found.path.len() as u64, "rate"));
    [
        labelled("Peak        ", &format!("{figure}\n{message}")),
        labelled("Bounds      ", &format!("{bounds} at {confidence} confidence; {state}")),
        labelled("Cost        ", &format!("{trials} at {loads} in {}", time(found.seconds * 1e6))),
    ]
    .join("\n")
}
