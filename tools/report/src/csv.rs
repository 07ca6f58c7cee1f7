//! Results as one table for a spreadsheet. The columns are described in `docs/exports.md`.

use serde::Serialize;
use serde_json::Value;

use crate::latency::figures;
use crate::text::escape_controls;
use crate::{Latency, Peak, Point, Report, Surface};

const MEAN_CI95: &str = "latency_mean_ci95_us";
const RATE_CI95: &str = "achieved_ops_per_sec_ci95";

/// Cells under the names of their columns.
#[derive(Clone, Default)]
struct Row(Vec<(String, String)>);

/// A row for each point and procedure, or for each sample of a surface. Results of different
/// kinds share the table, and leave each other's columns empty.
pub fn render(results: &[(&str, &Report)]) -> String {
    let mut rows = Vec::new();
    for (name, report) in results {
        let start = Row::default().with("result", name);
        match &report.surface {
            Some(surface) => rows.extend(samples(&start, surface)),
            None => rows.extend((0..report.points.len()).flat_map(|at| point(&start, report, at))),
        }
    }
    let mut columns = vec!["result"];
    for (column, _) in rows.iter().flat_map(|row| &row.0) {
        if !columns.contains(&column.as_str()) {
            columns.push(column);
        }
    }
    // Last, so that the columns of version 0.1.0 keep their places.
    columns.sort_by_key(|column| [MEAN_CI95, RATE_CI95].contains(column));
    let mut writer = csv::Writer::from_writer(Vec::new());
    let cells = rows.iter().map(|row| columns.iter().map(|column| row.cell(column)).collect());
    for record in [columns.clone()].into_iter().chain(cells) {
        writer.write_record(record).expect("rows are of one length, and go to memory");
    }
    String::from_utf8_lossy(&writer.into_inner().expect("rows go to memory")).into_owned()
}

fn point(start: &Row, report: &Report, index: usize) -> Vec<Row> {
    let point = &report.points[index];
    let start = (swept(start.clone().with("point", index + 1), report, index))
        .with("requested_ops_per_sec", point.requested_ops_per_sec)
        .with("valid", point.valid)
        .with("limited_by", point.limit_name());
    let all = (start.clone().with("procedure", "all"))
        .with("achieved_ops_per_sec", point.achieved_ops_per_sec)
        .with("ok", point.calls.ok)
        .with("failed", point.calls.failed)
        .with("timed_out", point.calls.timed_out)
        .with_latency(point.latency_us)
        .with(MEAN_CI95, point.mean_ci95(point.latency_us))
        .with(RATE_CI95, point.achieved_ops_per_sec_ci95);
    let all = totals(all, point);
    let all = report.peak.iter().fold(all, Row::with_peak);
    let procedures = point.operations().map(|(op, result)| {
        let share = result.ok as f64 / point.calls.ok.max(1) as f64;
        (start.clone().with("procedure", op.name()))
            .with("achieved_ops_per_sec", share * point.achieved_ops_per_sec)
            .with("ok", result.ok)
            .with("failed", result.failed)
            .with("timed_out", result.timed_out)
            .with_latency(result.latency_us)
            .with(MEAN_CI95, point.mean_ci95(result.latency_us))
            .with("target_percent", result.target_percent)
            .with("actual_percent", result.actual_percent)
    });
    [all].into_iter().chain(procedures).collect()
}

fn totals(row: Row, point: &Point) -> Row {
    let [problems, warnings] = [&point.problems, &point.warnings]
        .map(|found| found.iter().map(|it| it.code.as_str()).collect::<Vec<_>>().join(" "));
    row.with("unsent", point.calls.unsent)
        .with("seconds", point.seconds)
        .with("read_bytes_per_sec", point.read_bytes_per_sec)
        .with("write_bytes_per_sec", point.write_bytes_per_sec)
        .with("service_mean_us", point.service_us.map(|times| times.mean))
        .with("service_p99_us", point.service_us.and_then(Latency::shown_p99))
        .with("problems", problems)
        .with("warnings", warnings)
        .with("uncommitted_bytes", point.uncommitted_bytes)
        .with("client_time_share", point.time_shares.map(|it| it.client))
        .with("network_time_share", point.time_shares.map(|it| it.network))
        .with("server_time_share", point.time_shares.map(|it| it.server))
}

/// Adds the curve of a sensitivity sweep that the point belongs to, if there is one.
fn swept(row: Row, report: &Report, index: usize) -> Row {
    let Some((sweep, curve)) = report.swept_curve_of(index) else {
        return row;
    };
    row.with("nfs", sweep.nfs)
        .with("transport", sweep.netid())
        .with("added_latency_us", curve.network.latency_us)
        .with("added_overhead_us", curve.network.overhead_us)
        .with("added_gap_us", curve.network.gap_us)
        .with("bits_per_sec", curve.network.bits_per_sec)
        .with("base_us", curve.base_us)
        .with("saturation_ops_per_sec", curve.saturation.map(|it| it.ops_per_sec))
        .with("saturation_is_lower_bound", curve.saturation.map(|it| it.is_lower_bound))
}

fn samples(start: &Row, surface: &Surface) -> Vec<Row> {
    let at = |levels: &[String]| {
        surface.factors.iter().zip(levels).fold(start.clone(), |row, (factor, level)| {
            row.with(&as_text(&format!("factor_{}", factor.name)), level)
        })
    };
    let measured = surface.samples.iter().map(|sample| {
        let role = if sample.held_out { "held_out" } else { "measured" };
        (sample.peak.iter().fold(at(&sample.levels).with("role", role), Row::with_peak))
            .with("predicted_ops_per_sec", sample.predicted_ops_per_sec)
            .with("error", &sample.error)
    });
    let predicted = surface.predictions.iter().map(|it| {
        at(&it.levels).with("role", "predicted").with("predicted_ops_per_sec", it.ops_per_sec)
    });
    measured.chain(predicted).collect()
}

impl Row {
    /// The value is spelt as in the result file.
    fn with(mut self, column: &str, value: impl Serialize) -> Self {
        let cell = match serde_json::to_value(value).unwrap_or_default() {
            Value::Null => String::new(),
            Value::String(text) => as_text(&text),
            other => other.to_string(),
        };
        self.0.push((column.to_owned(), cell));
        self
    }

    fn with_latency(self, latency: Option<Latency>) -> Self {
        let [mean, _, p50, p90, p99, p999, max] = figures(latency, None);
        let cells = ["mean", "p50", "p90", "p99", "p999", "max"]
            .into_iter()
            .zip([mean, p50, p90, p99, p999, max]);
        cells.fold(self, |row, (name, us)| row.with(&format!("latency_{name}_us"), us))
    }

    fn with_peak(self, peak: &Peak) -> Self {
        self.with("peak_ops_per_sec", peak.found.ops_per_sec)
            .with("peak_low", peak.found.low)
            .with("peak_high", peak.found.high)
            .with("peak_converged", peak.found.converged)
            .with("peak_reason", peak.found.reason)
    }

    fn cell(&self, column: &str) -> &str {
        self.0.iter().find(|(name, _)| name == column).map_or("", |(_, cell)| cell)
    }
}

/// Puts an apostrophe before what a spreadsheet would run as a formula. In some countries it
/// also starts a new cell at a semicolon.
fn as_text(text: &str) -> String {
    let guarded = |part: &str| {
        let bare = part.trim_start_matches(|c: char| c.is_whitespace() || c == '"');
        let is_number = bare.parse::<f64>().is_ok_and(f64::is_finite);
        let is_formula = bare.starts_with(['=', '+', '-', '@']) && !is_number;
        if is_formula { format!("'{part}") } else { part.to_owned() }
    };
    escape_controls(&text.replace(['\t', '\n', '\r'], " "))
        .split(';')
        .map(guarded)
        .collect::<Vec<_>>()
        .join(";")
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use nfsload_pacing::Network;
    use nfsload_rpc::{Transport, Version};

    use super::*;
    use crate::fixture::by_the_rules;
    use crate::{AddedNetwork, Knob, Sensitivity};

    fn table(results: &[(&str, &Report)]) -> Vec<BTreeMap<String, String>> {
        let text = render(results);
        csv::Reader::from_reader(text.as_bytes()).deserialize().map(Result::unwrap).collect()
    }

    #[test]
    fn each_point_has_its_total_and_its_procedures() {
        let mut report = by_the_rules();
        report.points[1].latency_us = None;
        let rows = table(&[("a", &report)]);
        let column = |name: &str| rows.iter().map(|row| &row[name][..]).collect::<Vec<_>>();
        assert_eq!(column("point"), ["1", "1", "1", "2", "2", "2"]);
        assert_eq!(column("procedure")[..3], ["all", "read", "write"]);
        assert_eq!(column("achieved_ops_per_sec")[..3], ["10000.0", "5000.0", "5000.0"]);
        assert_eq!(column("latency_mean_us")[2..4], ["1000.0", ""]);
    }

    #[test]
    fn names_stay_text() {
        for (name, cell) in [
            ("=1+1", "'=1+1"),
            ("\t@SUM(A1)", "' @SUM(A1)"),
            ("-2+3", "'-2+3"),
            ("-2", "-2"),
            ("a;+b", "a;'+b"),
            ("a,\"b\"\n=c", "a,\"b\" =c"),
        ] {
            assert_eq!(table(&[(name, &by_the_rules())])[0]["result"], cell);
        }
    }

    #[test]
    fn the_points_of_a_sweep_name_their_network() {
        let (mut swept, mut sweeps) = (by_the_rules(), Sensitivity::new(Knob::Latency, false));
        let plain = AddedNetwork::from(Network::default());
        let networks = [plain, AddedNetwork { latency_us: 50.0, ..plain }];
        sweeps.begin(Version::V3, Transport::Tcp, &networks);
        (0..2).for_each(|curve| sweeps.add(curve, &swept.points[..=curve]));
        swept.sensitivity = Some(sweeps);
        let rows = table(&[("swept", &swept), ("plain", &by_the_rules())]);
        assert_eq!([0, 3, 6].map(|row| &rows[row]["added_latency_us"][..]), ["0.0", "50.0", ""]);
    }
}
