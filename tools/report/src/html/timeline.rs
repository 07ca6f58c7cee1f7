//! A point over time, with its errors and outages.

use super::chart::{Axis, Chart, DataPoint, Kind};
use super::page::Page;
use crate::{Interval, Point};

/// A longer run's seconds are grouped, to keep the file small.
const MOST_POINTS: usize = 240;

pub(super) fn show(page: &mut Page, point: &Point) {
    if point.intervals.len() < 2 {
        return;
    }
    let each = point.intervals.len().div_ceil(MOST_POINTS);
    let series = |figure: fn(&[Interval]) -> Option<f64>| {
        point.intervals.chunks(each).map(move |group| {
            DataPoint::new(group[0].start_seconds + seconds(group) / 2.0, figure(group))
        })
    };
    let chart = |y| {
        let mut chart = Chart::new(Axis::new("Time", "s"), y).low();
        for outage in &point.outages {
            let end = (outage.start_seconds + outage.seconds).min(point.seconds);
            let start = outage.start_seconds.max(0.0).min(end);
            chart.shade("Outage: no answer from the server", start, end);
        }
        chart
    };
    let mut rates = chart(Axis::rate("Throughput"));
    rates.add("Succeeded", Kind::Curve, 0, series(throughput));
    rates.add("Failed or timed out", Kind::Crosses, 0, series(errors));
    let mut times = chart(Axis::latency("Latency"));
    times.add("Mean", Kind::Curve, 0, series(mean));
    let tail = if each == 1 { "99th percentile" } else { "99th percentile of the worst second" };
    times.add(tail, Kind::Curve, 1, series(worst_p99));
    let step = if each == 1 { "each second".into() } else { format!("every {each} seconds") };
    page.chart(&format!("Throughput, {step}"), &rates);
    page.chart(&format!("Latency, {step}"), &times);
}

fn seconds(group: &[Interval]) -> f64 {
    group.iter().map(|it| it.seconds).sum()
}

fn ratio(total: f64, over: f64) -> Option<f64> {
    (over > 0.0).then(|| total / over)
}

fn throughput(group: &[Interval]) -> Option<f64> {
    ratio(group.iter().map(|it| it.ops_per_sec * it.seconds).sum(), seconds(group))
}

fn errors(group: &[Interval]) -> Option<f64> {
    let errors = group.iter().map(|it| it.failed as f64 + it.timed_out as f64).sum();
    ratio(errors, seconds(group)).filter(|&rate| rate > 0.0)
}

fn mean(group: &[Interval]) -> Option<f64> {
    let total = group.iter().filter_map(|it| Some(it.latency_us?.mean * it.ok as f64)).sum();
    ratio(total, group.iter().map(|it| it.ok as f64).sum())
}

fn worst_p99(group: &[Interval]) -> Option<f64> {
    group.iter().filter_map(|it| it.latency_us?.shown_p99()).reduce(f64::max)
}
