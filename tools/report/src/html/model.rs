//! A queueing model over its data.

use super::chart::{Chart, DataPoint, Kind};
use super::page::{Emphasis, Page, or_none, time_or_none};
use crate::Model;
use crate::number::{percent, rate, time};
use crate::text::facts::fact;
use crate::text::model::{parameters, saturation};

const STEPS: u32 = 80;

/// The model's curve, as far as it was asked for or has data.
pub(super) fn data(model: &Model) -> impl Iterator<Item = DataPoint> {
    let loads = model.predictions.iter().map(|it| it.ops_per_sec);
    let last = loads.chain(model.data.iter().map(|it| it.ops_per_sec)).fold(0.0, f64::max);
    let last = last.min(0.99 * model.saturation_ops_per_sec);
    (1..=STEPS).map(move |step| {
        let load = last * f64::from(step) / f64::from(STEPS);
        DataPoint::new(load, model.parameters.predict(load).latency_us)
    })
}

pub(super) fn show(page: &mut Page, model: &Model) {
    page.section(
        "Latency against throughput",
        "In the model, an operation passes a fixed delay, queues for a processor, and goes on to \
         the disks if it misses the cache.",
    );
    let mut chart = Chart::latency_curve();
    chart.add("Model", Kind::Line, 0, data(model));
    let measured = model.data.iter().map(|it| DataPoint::new(it.ops_per_sec, it.latency_us));
    chart.add("Data", Kind::Markers, 1, measured);
    saturation(model)
        .inspect(|&most| chart.mark('x', most, format!("Saturation {} op/s", rate(most))));
    page.chart("Mean latency at each load", &chart);
    let rows = model.predictions.iter().enumerate().map(|(index, point)| {
        let of_disks =
            |it: f64| or_none((model.parameters.disk_us > 0.0).then_some(it.min(1.0)), percent);
        let cells = vec![
            rate(point.ops_per_sec),
            point.latency_us.map_or("saturated".into(), time),
            time_or_none(model.measured_us(index)),
            percent(point.cpu_utilization.min(1.0)),
            of_disks(point.miss_fraction),
            of_disks(point.disk_utilization),
        ];
        (Emphasis::Plain, cells)
    });
    page.table(&["op/s", "Model", "Data", "CPU busy", "Cache misses", "Disks busy"], rows);

    page.section("Parameters", "Each is named by its flag of nfsload model.");
    let parameter = |[flag, value, remark]: [String; 3]| (flag, format!("{value} ({remark})"));
    let parameters = parameters(model).into_iter().map(parameter);
    let notes = model.notes.iter().map(|note| fact("Note", note));
    page.facts(&parameters.chain(notes).collect::<Vec<_>>());
}
