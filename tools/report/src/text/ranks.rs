//! A line for each rank.

use super::facts::paragraph;
use super::tables::times;
use crate::Point;
use crate::number::{count, percent, rate, time};

/// Empty for the point of one host.
pub(super) fn ranks(point: &Point) -> Vec<String> {
    let Some(skew_us) = point.start_skew_us else { return Vec::new() };
    let row = |[rank, rate, mean, p99, errors, busy, remark]: [&str; 7]| {
        let row = format!("{rank:<11}{rate:>12}{mean:>10}{p99:>10}{errors:>9}{busy:>8}  {remark}");
        row.trim_end().to_owned()
    };
    let mut lines = vec![row(["rank", "op/s", "mean", "p99", "errors", "busy", ""])];
    for (number, rank) in point.ranks.iter().enumerate() {
        let [mean, _, _, _, p99, ..] = times(rank.latency_us, None);
        let (number, achieved) = (number.to_string(), rate(rank.achieved_ops_per_sec));
        let (errors, busy) = (count(rank.calls.errors()), percent(rank.busy_fraction));
        let remark = if rank.fell_behind { "fell behind" } else { "" };
        lines.push(row([&number, &achieved, &mean, &p99, &errors, &busy, remark]));
    }
    let skew = format!("The ranks started within {} of each other", time(skew_us));
    lines.extend([String::new(), paragraph("Start skew", &skew)]);
    lines
}
