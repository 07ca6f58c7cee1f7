//! A peak search: what it found, and the path there.

use nfsload_study::peak::{Cause, Load, Reason, Side};

use super::chart::{Axis, Chart, Kind, Spot};
use super::page::{Page, Tone, fact, or_none, paragraphs, time_or_none};
use super::verdict::{Standing, Verdict, headline_point};
use super::{curve, point};
use crate::text::number::{rate, three_digits, time};
use crate::{Peak, Report, text};

pub(super) fn verdict(report: &Report, peak: &Peak) -> Verdict {
    let limits = text::peak_limits(&peak.search);
    let mut verdict = match peak.found.ops_per_sec.map(rate) {
        Some(found) => Verdict::new(
            format!(
                "{}{found} operations a second",
                if peak.lower_bound { "At least " } else { "" }
            ),
            format!("The peak load for this latency limit: {limits}."),
        ),
        None => Verdict::new("No peak found", format!("The latency limit was: {limits}.")),
    };
    verdict.facts.push(fact("Limited by", &peak.message));
    verdict.facts.extend(paragraphs(&text::peak_conclusion(peak), &["Bounds", "Cost"]));
    let warnings = headline_point(report).into_iter().flat_map(|trial| &trial.warnings);
    verdict.facts.extend(warnings.map(|it| fact("Warning", &it.message)));
    if report.points.iter().any(|point| point.wrong_data > 0) {
        verdict.lower(Standing::Invalid, "the server returned wrong data");
    } else if peak.found.ops_per_sec.is_none() {
        verdict.lower(Standing::Invalid, "no load was shown to meet the limit");
    } else if peak.found.reason == Reason::Drifted {
        verdict.lower(Standing::Invalid, "conditions changed during the search");
    } else if peak.lower_bound {
        verdict.lower(Standing::Doubtful, "this is a lower bound, and the server may do more");
    } else if !peak.found.converged {
        verdict.lower(Standing::Doubtful, "the search fell short of the accuracy asked for");
    }
    verdict
}

pub(super) fn show(page: &mut Page, report: &Report, peak: &Peak) {
    let Peak { found, search, .. } = peak;
    page.section(
        "The search",
        "Each load is tried several times, until it is shown to be under the limit or over it.",
    );
    let label = |found| format!("Peak {} op/s", rate(found));
    let mut trials = curve::chart();
    curve::add(&mut trials, "A trial", (Kind::Markers, 0), &report.points);
    search.latency_limit_us.inspect(|&limit_us| curve::mark_limit(&mut trials, limit_us));
    found.ops_per_sec.inspect(|&found| trials.mark('x', found, label(found)));
    if let (Some(low), Some(high)) = (found.low, found.high) {
        trials.shade("Bounds on the peak", low, high);
    }
    page.chart("Mean latency at each load", &trials);

    let mut path = Chart::new(Axis::new("Step of the search", ""), Axis::rate("Load")).low();
    let steps = || (1..).map(f64::from).zip(&found.path);
    let spot = |(step, load): (f64, &Load)| Spot::new(step, load.ops_per_sec).noted(side(load));
    path.add("Path", Kind::Line, 6, steps().map(spot));
    let sides =
        [(Side::Under, "Under the limit"), (Side::Over, "Over it"), (Side::Unsure, "Unsure")];
    for (style, (side, name)) in sides.into_iter().enumerate() {
        path.add(name, Kind::Markers, style, steps().filter(|it| it.1.side == side).map(spot));
    }
    found.ops_per_sec.inspect(|&found| path.mark('y', found, label(found)));
    page.chart("The loads in the order tried", &path);

    let rows = steps().map(|(step, load)| {
        let cells = vec![
            step.to_string(),
            rate(load.ops_per_sec),
            rate(load.achieved_ops_per_sec),
            format!("{} × {}", load.trials, time(load.trial_seconds * 1e6)),
            time_or_none(load.mean_us),
            or_none(load.ratio, three_digits),
            or_none(load.margin, three_digits),
            side(load),
        ];
        (Tone::of(false, Some(load.ops_per_sec) == found.ops_per_sec), cells)
    });
    page.table(
        &[
            "Step",
            "Requested op/s",
            "Achieved op/s",
            "Trials",
            "Mean",
            "Latency / limit",
            "±",
            "<Side",
        ],
        rows,
    );
    let headline = headline_point(report);
    page.folded("Every trial", Tone::Plain, false, |page| {
        curve::table(page, &report.points, headline)
    });
    if let Some(trial) = headline {
        page.element("h2", "The median trial at the peak");
        point::show(page, report, trial);
    }
}

fn side(load: &Load) -> String {
    match (load.side, load.cause) {
        (Side::Under, _) => "under".into(),
        (_, Some(Cause::Errors)) => "over: invalid".into(),
        (_, Some(Cause::NoRoom)) => "over: no room".into(),
        (_, Some(cause)) => format!("over: {cause:?}").to_lowercase(),
        _ if load.missed > 0 => format!("unsure: {} missed", load.missed),
        _ => "unsure".into(),
    }
}
