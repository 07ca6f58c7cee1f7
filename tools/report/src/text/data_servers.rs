//! A line for each pNFS data server.

use crate::number::{bytes, count, fraction, percent, time};
use crate::{DataServer, Point};

pub(crate) const HEADINGS: [&str; 6] =
    ["Data server", "Calls", "Share", "Read", "Written", "Service"];

/// Those of [`HEADINGS`].
pub(crate) fn cells(point: &Point, server: &DataServer) -> [String; 6] {
    let all = point.data_servers.iter().fold(0, |sum, it| it.calls.saturating_add(sum));
    let per_second = |moved: u64| match point.seconds > 0.0 {
        true => format!("{}/s", bytes(moved as f64 / point.seconds)),
        false => "-".into(),
    };
    [
        server.to_string(),
        count(server.calls),
        percent(fraction(server.calls, all)),
        per_second(server.read_bytes),
        per_second(server.write_bytes),
        server.service_us.map_or("-".into(), time),
    ]
}

/// Empty without pNFS.
pub(super) fn table(point: &Point) -> Vec<String> {
    if point.data_servers.is_empty() {
        return Vec::new();
    }
    let rows = point.data_servers.iter().map(|server| cells(point, server));
    let rows: Vec<_> = [HEADINGS.map(str::to_lowercase)].into_iter().chain(rows).collect();
    let width = rows.iter().fold(22, |widest, row| row[0].len().max(widest));
    let line = |[name, calls, share, read, written, service]: &[String; 6]| {
        format!("{name:<width$}{calls:>14}{share:>8}{read:>13}{written:>13}{service:>10}")
    };
    rows.iter().map(line).chain([String::new()]).collect()
}
