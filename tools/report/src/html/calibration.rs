//! A calibration of the load generator.

use serde_json::Value;

use super::chart::{Axis, Chart, DataPoint, Kind};
use super::page::{Emphasis, Page, time_or_none};
use super::setup;
use crate::calibration::{Accuracy, FEWEST_FOR_P50, FEWEST_FOR_P99, Step};
use crate::number::{count, rate, time};
use crate::{Latency, load};

pub(super) fn show(page: &mut Page, stored: &Value) {
    if let Ok((result, _)) = load::calibration(stored) {
        result.accuracy.iter().for_each(|found| accuracy(page, found));
        let words: Vec<_> = result.command_line.iter().map(String::as_str).collect();
        setup::repeat(page, &words, Some(result.seed));
    }
    page.folded("Every figure", Emphasis::Plain, false, |page| setup::settings(page, stored));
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
        let data = held.map(|step| DataPoint::new(step.ops_per_sec, figures(step)[index]));
        chart.add(name, Kind::Curve, index, data);
    }
    chart.mark('y', *tolerance_us, format!("Tolerance {}", time(*tolerance_us)));
    page.chart("Error at rising load", &chart);
    let rows = steps.iter().map(|step| {
        let load = [rate(step.ops_per_sec), count(step.calls)];
        let held = if step.held { "yes" } else { "no" };
        let cells = [&load[..], &figures(step).map(time_or_none), &[held.into()]].concat();
        (Emphasis::of(!step.held, false), cells)
    });
    page.table(&[&["op/s", "Calls"][..], &FIGURES, &["Held"]].concat(), rows);
}
