//! A queueing model over its data.

use super::chart::{Kind, Spot};
use super::curve;
use super::page::{Page, Tone, fact, or_none, paragraphs, time_or_none};
use super::verdict::{Standing, Verdict};
use crate::text::number::{percent, rate, time};
use crate::{Model, text};

const STEPS: u32 = 80;

/// `None` if the data doesn't determine it.
fn saturation(model: &Model) -> Option<f64> {
    let is_open = model.fit.as_ref().is_some_and(|fit| {
        !fit.ranges.is_empty() && (fit.is_poor() || fit.saturation_high_ops_per_sec.is_none())
    });
    (!is_open).then_some(model.saturation_ops_per_sec)
}

pub(super) fn verdict(model: &Model) -> Verdict {
    let mut verdict = match saturation(model) {
        Some(most) => Verdict::new(
            format!("{} operations a second", rate(most)),
            "The load at which the model says that the server can do no more.",
        ),
        None => Verdict::new("Not determined", "The data doesn't show how much the server can do."),
    };
    verdict.banner = "A model's prediction, not a measurement".into();
    verdict.facts = paragraphs(&text::model(model), &["Data", "Saturation", "Fit"]);
    if model.fit.as_ref().is_some_and(|fit| fit.is_poor()) {
        verdict.lower(Standing::Doubtful, "the model fits the data poorly");
    } else if saturation(model).is_none() {
        verdict.lower(Standing::Doubtful, "the data leaves the model open");
    }
    verdict
}

/// The model's curve, as far as it was asked for or has data.
pub(super) fn spots(model: &Model) -> impl Iterator<Item = Spot> {
    let loads = model.predictions.iter().map(|it| it.ops_per_sec);
    let last = loads.chain(model.data.iter().map(|it| it.ops_per_sec)).fold(0.0, f64::max);
    let last = last.min(0.99 * model.saturation_ops_per_sec);
    (1..=STEPS).map(move |step| {
        let load = last * f64::from(step) / f64::from(STEPS);
        Spot::new(load, model.parameters.predict(load).latency_us)
    })
}

pub(super) fn show(page: &mut Page, model: &Model) {
    page.section(
        "Latency against throughput",
        "In the model, an operation passes a fixed delay, queues for a processor, and goes on to \
         the disks if it misses the cache.",
    );
    let mut chart = curve::chart();
    chart.add("Model", Kind::Line, 0, spots(model));
    chart.add(
        "Data",
        Kind::Markers,
        1,
        model.data.iter().map(|it| Spot::new(it.ops_per_sec, it.latency_us)),
    );
    saturation(model)
        .inspect(|&most| chart.mark('x', most, format!("Saturation {} op/s", rate(most))));
    page.chart("Mean latency at each load", &chart);
    let rows = model.predictions.iter().enumerate().map(|(index, point)| {
        let mut data = model.data.get(index).into_iter().chain(&model.data);
        let of_disks =
            |it: f64| or_none((model.parameters.disk_us > 0.0).then_some(it.min(1.0)), percent);
        let cells = vec![
            rate(point.ops_per_sec),
            point.latency_us.map_or("saturated".into(), time),
            time_or_none(
                data.find(|it| it.ops_per_sec == point.ops_per_sec).map(|it| it.latency_us),
            ),
            percent(point.cpu_utilization.min(1.0)),
            of_disks(point.miss_fraction),
            of_disks(point.disk_utilization),
        ];
        (Tone::Plain, cells)
    });
    page.table(&["op/s", "Model", "Data", "CPU busy", "Cache misses", "Disks busy"], rows);

    page.section("Parameters", "Each is named by its flag of nfsload model.");
    let summary = text::model(model);
    let parameters = summary.lines().filter(|line| line.starts_with("--")).filter_map(|line| {
        let (flag, rest) = line.split_once(' ')?;
        let (value, remark) = rest.trim_start().split_once("  ")?;
        Some(fact(flag, format!("{value} ({remark})")))
    });
    let notes = model.notes.iter().map(|note| fact("Note", note));
    page.facts(&parameters.chain(notes).collect::<Vec<_>>());
}
