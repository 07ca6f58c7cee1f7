//! A calibration of the load generator.

use serde_json::Value;

use super::chart::{Axis, Chart, Kind, Spot};
use super::page::{Fact, Page, Tone, fact, time_or_none};
use super::setup;
use super::verdict::{Standing, Verdict};
use crate::calibration::{Accuracy, Calibration, FEWEST_FOR_P50, FEWEST_FOR_P99, Need, Step};
use crate::text::number::{count, percent, rate, time};
use crate::{Latency, load};

/// A capacity is good for three figures at most.
fn rough(per_second: f64) -> String {
    rate(format!("{per_second:.2e}").parse().unwrap_or(per_second))
}

/// The conclusions, for the terminal too.
pub(crate) fn findings(result: &Calibration) -> Vec<Fact> {
    let mut facts = Vec::new();
    if let Some(capacity) = &result.capacity {
        let (most, cpu) = (rough(capacity.ops_per_sec), time(capacity.cpu_ns_per_call / 1e3));
        let how = if capacity.derived { "derived from" } else { "measured, with" };
        facts.push(fact("Capacity", format!("{most} op/s a core, {how} {cpu} of CPU a call")));
    }
    for Need { ops_per_sec, cores, hosts, .. } in &result.needs {
        let load = rate(*ops_per_sec);
        facts.push(fact("Needs", format!("For {load} op/s: cores {cores}, hosts {hosts}")));
    }
    if let Some(accuracy) = &result.accuracy {
        let reach = [accuracy.p50_holds_to_ops_per_sec, accuracy.p99_holds_to_ops_per_sec];
        let [p50, p99] = reach.map(|most| {
            most.map_or("at no load tried".into(), |most| format!("up to {} op/s", rate(most)))
        });
        let text = format!(
            "Send lag and stamp error each stay within {}: at p50 {p50}; at p99 {p99}.",
            time(accuracy.tolerance_us)
        );
        facts.push(fact("Tolerance", text));
    }
    if let Some(comparison) = &result.comparison {
        facts.extend(comparison.no_bound_because.iter().map(|why| fact("No bound", why)));
        facts.extend(comparison.bound.map(|bound| {
            // Rounded up, as a bound must be.
            let text = format!(
                "At {} op/s, the client accounts for at most {} of the mean latency of {} (95% \
                 confidence).",
                rate(comparison.ops_per_sec),
                percent(((bound.at_most_percent * 10.0).ceil() / 1e3).min(1.0)),
                time(bound.latency_us.mean),
            );
            fact("Bound", text)
        }));
    }
    facts.extend(result.host_warnings.iter().map(|it| fact("Warning", &it.message)));
    facts.extend(result.notes.iter().map(|it| fact("Note", it)));
    facts
}

pub(super) fn verdict(stored: &Value) -> Verdict {
    let mut verdict = Verdict::new(
        "No result",
        "What one core of this load generator can make. It says nothing about a server.",
    );
    let result = match load::calibration(stored) {
        Ok((result, _)) => result,
        Err(cause) => {
            verdict.lower(Standing::Invalid, &cause);
            return verdict;
        }
    };
    if let Some(capacity) = &result.capacity {
        verdict.figure = format!("About {} operations a second", rough(capacity.ops_per_sec));
    }
    verdict.facts = findings(&result);
    match result.comparison.map(|comparison| comparison.bound) {
        Some(None) => {
            verdict.lower(Standing::Invalid, "the generator's error on the target has no bound");
        }
        Some(Some(bound)) if bound.at_most_percent >= 100.0 => {
            verdict.lower(Standing::Doubtful, "the generator may account for all of the latency");
        }
        _ => {}
    }
    if !result.complete {
        verdict.lower(Standing::Doubtful, "the calibration is incomplete");
    }
    verdict
}

pub(super) fn show(page: &mut Page, stored: &Value) {
    if let Ok((result, _)) = load::calibration(stored) {
        result.accuracy.iter().for_each(|found| accuracy(page, found));
        let words: Vec<_> = result.command_line.iter().map(String::as_str).collect();
        setup::repeat(page, &words, Some(result.seed));
    }
    page.folded("Every figure", Tone::Plain, false, |page| setup::settings(page, stored));
}

const FIGURES: [&str; 4] =
    ["Send lag, p50", "Send lag, p99", "Stamp error, p50", "Stamp error, p99"];

fn figures(step: &Step) -> [Option<f64>; 4] {
    let p50 = |times: Option<Latency>| Some(times?.p50).filter(|_| step.calls >= FEWEST_FOR_P50);
    let p99 = |times: Option<Latency>| Some(times?.p99).filter(|_| step.calls >= FEWEST_FOR_P99);
    let (lag, error) = (step.send_lag_us, step.stamp_error_us);
    [p50(lag), p99(lag), p50(error), p99(error)]
}

fn accuracy(page: &mut Page, Accuracy { steps, tolerance_us, .. }: &Accuracy) {
    page.section(
        "The load generator's own error",
        "Send lag is how late a call was sent. Stamp error is how far the time recorded is from \
         the kernel's own, at most. The chart has the loads that were held.",
    );
    let mut chart = Chart::new(Axis::rate("Load"), Axis::latency("Error"));
    for (index, name) in FIGURES.into_iter().enumerate() {
        let held = steps.iter().filter(|step| step.held);
        let spots = held.map(|step| Spot::new(step.ops_per_sec, figures(step)[index]));
        chart.add(name, Kind::Curve, index, spots);
    }
    chart.mark('y', *tolerance_us, format!("Tolerance {}", time(*tolerance_us)));
    page.chart("Error at rising load", &chart);
    let rows = steps.iter().map(|step| {
        let load = [rate(step.ops_per_sec), count(step.calls)];
        let held = if step.held { "yes" } else { "no" };
        let cells = [&load[..], &figures(step).map(time_or_none), &[held.into()]].concat();
        (Tone::of(!step.held, false), cells)
    });
    page.table(&[&["op/s", "Calls"][..], &FIGURES, &["Held"]].concat(), rows);
}
