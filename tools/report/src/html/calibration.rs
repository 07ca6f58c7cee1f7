//! A calibration of the load generator, read from its JSON.

use serde_json::Value;

use super::chart::{Axis, Chart, Kind, Spot};
use super::page::{Fact, Page, Tone, fact, or_none, time_or_none};
use super::setup;
use super::verdict::{Standing, Verdict};
use crate::calibration::{FEWEST_FOR_P50, FEWEST_FOR_P99};
use crate::text::number::{count, percent, rate, time};

fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// A capacity is good for three figures at most.
fn rough(per_second: f64) -> String {
    rate(format!("{per_second:.2e}").parse().unwrap_or(per_second))
}

/// The conclusions, for the terminal too.
pub(crate) fn findings(result: &Value) -> Vec<Fact> {
    let (capacity, accuracy) = (&result["capacity"], &result["accuracy"]);
    let mut facts = Vec::new();
    if let Some(most) = capacity["ops_per_sec"].as_f64() {
        let cpu = time_or_none(capacity["cpu_ns_per_call"].as_f64().map(|ns| ns / 1e3));
        let how = if capacity["derived"] == true { "derived from" } else { "measured, with" };
        facts.push(fact(
            "Capacity",
            format!("{} op/s a core, {how} {cpu} of CPU a call", rough(most)),
        ));
    }
    for need in list(&result["needs"]) {
        let (load, cores, hosts) =
            (or_none(need["ops_per_sec"].as_f64(), rate), &need["cores"], &need["hosts"]);
        facts.push(fact("Needs", format!("For {load} op/s: cores {cores}, hosts {hosts}")));
    }
    if let Some(tolerance_us) = accuracy["tolerance_us"].as_f64() {
        let [p50, p99] = ["p50", "p99"].map(|name| {
            let most = accuracy[format!("{name}_holds_to_ops_per_sec")].as_f64();
            most.map_or("at no load tried".into(), |most| format!("up to {} op/s", rate(most)))
        });
        let text = format!(
            "Send lag and stamp error each stay within {}: at p50 {p50}; at p99 {p99}.",
            time(tolerance_us)
        );
        facts.push(fact("Tolerance", text));
    }
    let (comparison, bound) = (&result["comparison"], &result["comparison"]["bound"]);
    facts.extend(comparison["no_bound_because"].as_str().map(|why| fact("No bound", why)));
    if let Some(share) = bound["at_most_percent"].as_f64() {
        // Rounded up, as a bound must be.
        let text = format!(
            "At {} op/s, the client accounts for at most {} of the mean latency of {} (95% \
             confidence).",
            or_none(comparison["ops_per_sec"].as_f64(), rate),
            percent(((share * 10.0).ceil() / 1e3).min(1.0)),
            time_or_none(bound["latency_us"]["mean"].as_f64()),
        );
        facts.push(fact("Bound", text));
    }
    let warnings = list(&result["host_warnings"]).iter().filter_map(|it| it["message"].as_str());
    facts.extend(warnings.map(|message| fact("Warning", message)));
    facts
        .extend(list(&result["notes"]).iter().filter_map(Value::as_str).map(|it| fact("Note", it)));
    facts
}

pub(super) fn verdict(result: &Value) -> Verdict {
    let most = result["capacity"]["ops_per_sec"].as_f64();
    let mut verdict = Verdict::new(
        most.map_or("No result".into(), |most| {
            format!("About {} operations a second", rough(most))
        }),
        "What one core of this load generator can make. It says nothing about a server.",
    );
    verdict.facts = findings(result);
    if !result["comparison"].is_null() && result["comparison"]["bound"].is_null() {
        verdict.lower(Standing::Invalid, "the generator's error on the target has no bound");
    }
    if result["comparison"]["bound"]["at_most_percent"].as_f64() >= Some(100.0) {
        verdict.lower(Standing::Doubtful, "the generator may account for all of the latency");
    }
    if result["complete"] != true {
        verdict.lower(Standing::Doubtful, "the calibration is incomplete");
    }
    verdict
}

pub(super) fn show(page: &mut Page, result: &Value) {
    page.section(
        "The load generator's own error",
        "Send lag is how late a call was sent. Stamp error is how far the time recorded is from \
         the kernel's own, at most. The chart has the loads that were held.",
    );
    let steps = list(&result["accuracy"]["steps"]);
    let figures = [
        ("Send lag, p50", "send_lag_us", "p50"),
        ("Send lag, p99", "send_lag_us", "p99"),
        ("Stamp error, p50", "stamp_error_us", "p50"),
        ("Stamp error, p99", "stamp_error_us", "p99"),
    ];
    let figure = |step: &Value, times: &str, percentile: &str| {
        let fewest = if percentile == "p50" { FEWEST_FOR_P50 } else { FEWEST_FOR_P99 };
        let is_supported = step["calls"].as_u64() >= Some(fewest);
        step[times][percentile].as_f64().filter(|_| is_supported)
    };
    let mut chart = Chart::new(Axis::rate("Load"), Axis::latency("Error"));
    for (style, (name, times, percentile)) in figures.into_iter().enumerate() {
        let spots = steps.iter().filter(|step| step["held"] == true).filter_map(|step| {
            Some(Spot::new(step["ops_per_sec"].as_f64()?, figure(step, times, percentile)))
        });
        chart.add(name, Kind::Curve, style, spots);
    }
    if let Some(us) = result["accuracy"]["tolerance_us"].as_f64() {
        chart.mark('y', us, format!("Tolerance {}", time(us)));
    }
    page.chart("Error at rising load", &chart);
    let rows = steps.iter().map(|step| {
        let load =
            [or_none(step["ops_per_sec"].as_f64(), rate), or_none(step["calls"].as_u64(), count)];
        let times = figures.map(|(_, times, it)| time_or_none(figure(step, times, it)));
        let held = if step["held"] == true { "yes" } else { "no" };
        (Tone::of(step["held"] != true, false), [&load[..], &times, &[held.into()]].concat())
    });
    page.table(&[&["op/s", "Calls"][..], &figures.map(|it| it.0), &["Held"]].concat(), rows);

    let words = list(&result["command_line"]).iter().filter_map(Value::as_str);
    setup::repeat(page, &words.collect::<Vec<_>>(), result["seed"].as_u64());
    page.folded("Every figure", Tone::Plain, false, |page| setup::settings(page, result));
}
