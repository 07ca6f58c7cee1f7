//! The tables: by second, by procedure, by kind of time and by point.

use std::collections::BTreeMap;

use super::facts::paragraph;
use super::labelled;
use crate::latency::figures;
use crate::number::{bytes, count, count_within, rate, time};
use crate::{Interval, Latency, Point};

/// The first cell is aligned left and the others right.
pub(super) fn row<const N: usize>(widths: [usize; N], cells: [&str; N]) -> String {
    let mut line = format!("{:<1$}", cells[0], widths[0]);
    for (cell, width) in cells.into_iter().zip(widths).skip(1) {
        line += &format!(" {cell:>width$}");
    }
    line
}

pub(super) fn times(latency: Option<Latency>, mean_ci95: Option<f64>) -> [String; 7] {
    figures(latency, mean_ci95).map(|us| us.map_or("-".to_owned(), time))
}

const INTERVAL_WIDTHS: [usize; 9] = [8, 11, 9, 9, 7, 7, 7, 7, 7];

pub fn interval_heading() -> String {
    let names = ["time", "op/s", "read/s", "write/s", "mean", "p50", "p99", "max", "errors"];
    row(INTERVAL_WIDTHS, names)
}

/// A line under [`interval_heading`], and another for its incidents if there were any.
pub fn interval(interval: &Interval, warming_up: bool) -> String {
    let end_seconds = ((interval.start_seconds + interval.seconds) * 100.0).round() / 100.0;
    let when = if warming_up { "warm-up".to_owned() } else { format!("{end_seconds}s") };
    let [mean, _, p50, _, p99, _, max] = times(interval.latency_us, None);
    let calls = rate(interval.ops_per_sec);
    let [read, write] = [interval.read_bytes_per_sec, interval.write_bytes_per_sec].map(bytes);
    let errors = count_within(interval.failed + interval.timed_out, 7);
    let line =
        row(INTERVAL_WIDTHS, [&when, &calls, &read, &write, &mean, &p50, &p99, &max, &errors]);
    let Some(incidents) = tally(&interval.incidents) else { return line };
    format!("{line}\n{}", labelled("         incidents: ", &incidents))
}

pub(crate) fn tally(counts: &BTreeMap<String, u64>) -> Option<String> {
    let parts: Vec<_> = counts.iter().map(|(name, &n)| format!("{name} ({})", count(n))).collect();
    (!parts.is_empty()).then(|| parts.join(", "))
}

pub(super) fn procedures(point: &Point) -> String {
    const WIDTHS: [usize; 10] = [11, 6, 6, 11, 6, 7, 6, 6, 6, 6];
    let names =
        ["procedure", "target", "actual", "ok", "errors", "mean", "±95%", "p50", "p99", "p99.9"];
    let mut lines = vec![row(WIDTHS, names)];
    for (op, result) in point.operations() {
        let [target, actual] =
            [result.target_percent, result.actual_percent].map(|share| format!("{share:.1}%"));
        let ok = count_within(result.ok, 11);
        let errors = count_within(result.failed + result.timed_out, 6);
        let [mean, ci, p50, _, p99, p999, _] =
            times(result.latency_us, point.mean_ci95(result.latency_us));
        let cells = [op.name(), &target, &actual, &ok, &errors, &mean, &ci, &p50, &p99, &p999];
        lines.push(row(WIDTHS, cells));
    }
    lines.join("\n")
}

pub(super) fn latencies(point: &Point) -> String {
    const WIDTHS: [usize; 8] = [24, 7, 7, 7, 7, 7, 7, 7];
    let names = ["all calls", "mean", "±95%", "p50", "p90", "p99", "p99.9", "max"];
    let mut lines = vec![row(WIDTHS, names)];
    let truncating = point.truncations.latency_us.map(|of| ("truncating calls only", Some(of)));
    let kinds = [
        ("latency (from due)", point.latency_us),
        ("service (from sent)", point.service_us),
        ("send lag (client's own)", point.client.send_lag_us),
    ];
    for (name, latency) in kinds.into_iter().chain(truncating) {
        let [mean, ci, p50, p90, p99, p999, max] = times(latency, point.mean_ci95(latency));
        lines.push(row(WIDTHS, [name, &mean, &ci, &p50, &p90, &p99, &p999, &max]));
    }
    lines.extend(point.why_no_interval().map(|why| paragraph("Intervals", why)));
    lines.join("\n")
}

/// One line a point.
pub fn curve(points: &[Point]) -> String {
    const WIDTHS: [usize; 8] = [14, 15, 7, 7, 7, 7, 8, 8];
    let names =
        ["requested op/s", "achieved op/s", "mean", "p50", "p99", "p99.9", "limit", "result"];
    let mut lines = vec![row(WIDTHS, names)];
    for point in points {
        let requested = point.requested_ops_per_sec.map_or("max".to_owned(), rate);
        let achieved = rate(point.achieved_ops_per_sec);
        let [mean, _, p50, _, p99, p999, _] = times(point.latency_us, None);
        let limit = point.limit_name();
        let result = validity(point);
        lines.push(row(WIDTHS, [&requested, &achieved, &mean, &p50, &p99, &p999, limit, result]));
    }
    lines.join("\n")
}

pub(super) fn validity(point: &Point) -> &'static str {
    if point.valid { "valid" } else { "INVALID" }
}
