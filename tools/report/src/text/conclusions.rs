//! What is said about a run as a whole: its curve, and the run rules.

use super::facts::{Fact, fact, paragraph, paragraphs};
use super::labelled;
use crate::number::{counted, rate, time};
use crate::{Assignment, AtLimit, Curve, Rules, Status};

pub fn curve_figures(curve: Option<&Curve>) -> String {
    let Some(curve) = curve else {
        return paragraph("Curve", "No point is valid, so there are no figures for it.");
    };
    let limit = curve.at_limit.as_ref().map(|found| fact("At limit", at_limit(found)));
    paragraphs(limit.into_iter().chain([overall(curve)]))
}

pub(super) fn overall(curve: &Curve) -> Fact {
    let mut overall = format!(
        "{} response time, up to the peak of {} op/s ({})",
        time(curve.overall_response_time_us),
        rate(curve.peak_ops_per_sec),
        counted(curve.valid_points as u64, "valid point"),
    );
    if curve.includes_saturation {
        overall += "\nIt includes a load that was not sustained, and so may depend on --duration.";
    }
    fact("Overall", overall)
}

fn at_limit(found: &AtLimit) -> String {
    let limit = time(found.latency_limit_us);
    match found.ops_per_sec.map(rate) {
        None => format!("No valid point has a mean latency within {limit}. Try lower loads."),
        Some(best) if found.crossed => format!("{best} op/s with a mean latency within {limit}"),
        Some(best) => {
            format!("at least {best} op/s: no higher valid load took the mean latency over {limit}")
        }
    }
}

pub fn assignment(assignment: &[Assignment]) -> String {
    let line = |(index, part): (usize, &Assignment)| {
        let shards: Vec<_> = part.shards.iter().map(usize::to_string).collect();
        let text = format!(
            "{} gets 1/{} of the load and files, on {} from shard {}",
            part.target,
            assignment.len(),
            counted(part.connections as u64, "connection"),
            shards.join(", "),
        );
        labelled(&format!("Export {:<4} ", index + 1), &text)
    };
    assignment.iter().enumerate().map(line).collect::<Vec<_>>().join("\n")
}

pub fn rules(rules: &Rules) -> String {
    let mut lines = vec![format!("Run rules of {}", rules.name)];
    let mut counts = Vec::new();
    for (status, label, name) in [
        (Status::Met, "met         ", "met"),
        (Status::Broken, "BROKEN      ", "broken"),
        (Status::ToAssert, "to assert   ", "for the submitter to assert"),
    ] {
        let found = rules.checks.iter().filter(|rule| rule.status == status);
        counts.push(format!("{} {name}", found.clone().count()));
        lines.extend(found.map(|rule| labelled(label, &rule.text)));
    }
    lines.push(paragraph("Rules", &format!("{}\n{}", counts.join(", "), rules.disclaimer)));
    lines.join("\n")
}
