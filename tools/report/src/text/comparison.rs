//! Two results side by side.

use super::facts::paragraph;
use super::tables::row;
use crate::compare::{Comparison, Row, Verdict};
use crate::number::{count_within, rate, time};

const WIDTHS: [usize; 6] = [15, 10, 10, 8, 19, 13];

pub fn comparison(comparison: &Comparison) -> String {
    let mut lines = Vec::new();
    for pair in &comparison.pairs {
        lines.push(paragraph("Comparing", &pair.title));
        lines.push(row(WIDTHS, ["", "A", "B", "change", "interval", "B is"]));
        lines.extend(pair.totals.iter().map(|it| line(it.name, it)));
        lines.extend(pair.procedures.iter().map(|it| line(&format!("  {}", it.name), it)));
        lines.extend(pair.note.iter().map(|note| paragraph("Note", note)));
        lines.push(String::new());
    }
    let single = || comparison.pairs.iter().filter(|pair| !pair.is_of_runs);
    if comparison.pairs.iter().any(|pair| pair.is_of_runs) {
        let method = "A and B are geometric means of their runs, and the intervals are from how \
                      those varied. Equal points differ by chance, in throughput or latency, one \
                      time in 20 at most. Procedures show their mean latency.";
        lines.push(paragraph("Method", method));
    }
    if single().any(|pair| !pair.procedures.is_empty()) {
        let method = "A single run's intervals are from how its seconds varied. Equal points \
                      differ by chance, in throughput or latency, one time in 20 at most. \
                      Procedures show their mean latency. They have no seconds of their own, so \
                      each has the point's variance plus that of having fewer calls.";
        lines.push(paragraph("Method", method));
    }
    if single().next().is_some() {
        let caveat = "Two single runs can't show run-to-run variation, which is often the larger. \
                      Give several runs a side, with --vs.";
        lines.push(paragraph("Caveat", caveat));
    }
    lines.extend(comparison.warnings.iter().map(|warning| paragraph("Warning", warning)));
    lines.join("\n")
}

fn line(name: &str, of: &Row) -> String {
    let [a, b] = of.values.map(|value| match value {
        None => "-".to_owned(),
        Some(us) if !of.is_rate => time(us),
        Some(few) if few < 100.0 => format!("{}/s", rate(few)),
        Some(many) => format!("{}/s", count_within(many.round() as u64, 8)),
    });
    let change = of.change().map_or("-".to_owned(), signed);
    let interval = of.interval.map(|it| format!("{} to {}", signed(it.low), signed(it.high)));
    let verdict = match of.verdict {
        Verdict::Better => "better",
        Verdict::Worse => "WORSE",
        Verdict::WithinNoise => "within noise",
        Verdict::BothHeld => "on rate, as A",
        Verdict::CannotTell => "can't tell",
    };
    row(WIDTHS, [name, &a, &b, &change, interval.as_deref().unwrap_or("-"), verdict])
}

/// Seven columns at most.
fn signed(change: f64) -> String {
    match 100.0 * change {
        percent if percent < 999.5 => format!("{percent:+.*}%", usize::from(percent.abs() < 99.95)),
        _ if change < 9_998.0 => format!("{:.0}x", change + 1.0),
        _ => ">9999x".to_owned(),
    }
}
