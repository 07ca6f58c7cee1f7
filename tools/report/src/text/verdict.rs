//! The headline of a result as a whole, and that of a plain run.

use std::collections::BTreeSet;

use super::facts::fact;
use super::headline::{Headline, Validity, headline_point, limit_of, load, throughput};
use super::point::data_moved;
use super::{calibration_findings, conclusions, model, peak, sensitivity, surface};
use crate::number::{counted, time};
use crate::{Curve, Report, Saved, Status};

/// That of the figures, and of how far they were understood.
pub(crate) fn headline(saved: &Saved) -> Headline {
    let mut headline = match saved {
        Saved::Report(report) => of_report(report),
        Saved::Model(saved) => model::headline(&saved.model),
        Saved::Calibration(calibration) => calibration_findings::headline(calibration),
    };
    let warnings = headline.facts.iter().filter(|(label, _)| label == "Warning").count() as u64;
    if warnings > 0 && !headline.is_downgraded() {
        headline.banner += &format!(", with {}", counted(warnings, "warning"));
    }
    let unknowns = saved.unknowns();
    // A setting is shown as it was stored, so no figure is missing for it.
    if unknowns.left_out().iter().any(|place| !place.starts_with("config.")) {
        headline.downgrade(Validity::Doubtful, "part of it needs a newer nfsload");
        if headline.figure == "No result" {
            headline.sentence = "What this nfsload understood of it gives no figure.".into();
        }
    }
    headline.facts.extend(unknowns.sentence().map(|sentence| fact("Note", sentence)));
    headline
}

fn of_report(report: &Report) -> Headline {
    let mut headline = match (&report.surface, &report.peak, &report.sensitivity) {
        (Some(found), ..) => surface::headline(found),
        (_, Some(found), _) => peak::headline(report, found),
        (.., Some(found)) => judged_by_points(sensitivity::headline(found), report),
        _ => judged_by_points(of_run(report), report),
    };
    if report.validated == Some(false) {
        headline.downgrade(Validity::Invalid, "the server failed validation");
    }
    let is_run = report.surface.is_none() && report.peak.is_none() && report.sensitivity.is_none();
    // Until a search ends, its file has trials and no peak.
    let is_searching = is_run && report.config.command_line.get(1).is_some_and(|it| it == "peak");
    let mut codes = report.warnings.iter().map(|warning| warning.code.as_str());
    if codes.any(|code| matches!(code, "interrupted" | "run_failed"))
        || is_searching
        || is_run && report.points.len() != report.config.rates.len()
        || report.sensitivity.iter().flat_map(|it| it.curves()).any(|it| it.points.is_empty())
    {
        headline.downgrade(Validity::Doubtful, "the run is incomplete");
    }
    let rules = report.rules.iter().flat_map(|rules| &rules.checks);
    let broken = rules.filter(|rule| rule.status == Status::Broken).count() as u64;
    if broken > 0 {
        headline
            .downgrade(Validity::Doubtful, &format!("it broke {}", counted(broken, "run rule")));
    }
    headline.facts.extend(report.warnings.iter().map(|it| fact("Warning", &it.message)));
    if report.config.built_in_server {
        headline.facts.push(fact("Server", "nfsload's built-in test server, not a storage system"));
    }
    // A study that varies the network records only its first.
    let network = report.config.network.filter(|_| is_run || report.peak.is_some());
    headline.facts.extend(network.map(|network| fact("Network", network)));
    headline
}

fn judged_by_points(mut headline: Headline, report: &Report) -> Headline {
    let invalid: Vec<_> = report.points.iter().filter(|point| !point.valid).collect();
    let why = match (invalid.len(), report.points.len()) {
        (_, 0) => "nothing was measured".to_owned(),
        (0, _) => return headline,
        (bad, all) if bad == all => "do not use these figures".to_owned(),
        (bad, all) => format!("{bad} of {all} loads failed their checks, and are left out"),
    };
    headline.downgrade(Validity::Invalid, &why);
    let mut seen = BTreeSet::new();
    let problems =
        invalid.iter().flat_map(|point| point.problems.iter().map(move |it| (point, it)));
    let first = problems.filter(|(_, problem)| seen.insert(&problem.code));
    let facts =
        first.map(|(point, it)| fact("Problem", format!("At {}: {}", load(point), it.message)));
    headline.facts.splice(..0, facts);
    headline
}

fn of_run(report: &Report) -> Headline {
    let Some((point, latency)) = headline_point(report).and_then(|it| Some((it, it.latency_us?)))
    else {
        return Headline::new("No result", "No load gave a figure that can be used.");
    };
    let limit_us = report.config.latency_limit_us;
    let curve = Curve::of(&report.points, limit_us).filter(|_| report.points.len() > 1);
    let at_limit = curve.and_then(|curve| curve.at_limit);
    let crossed = at_limit.filter(|it| it.crossed && it.ops_per_sec.is_some());
    let what = match (curve, at_limit.and_then(|it| it.ops_per_sec)) {
        (None, _) => "The throughput measured",
        (_, None) => "The highest throughput measured",
        _ => "The highest throughput measured within the latency limit",
    };
    let bound = if point.latency_is_lower_bound() { "at least " } else { "" };
    let mut headline = Headline::new(
        throughput(point.achieved_ops_per_sec, false),
        format!("{what}. An operation took {bound}{} on average.", time(latency.mean)),
    );
    let exceeded = crossed.map(|it| {
        format!("The latency limit of {}, which a higher load exceeded.", time(it.latency_limit_us))
    });
    headline.facts.push(exceeded.map_or_else(|| limit_of(point), |why| fact("Limited by", why)));
    headline.facts.extend(data_moved(point).map(|moved| fact("Data moved", moved)));
    headline.facts.extend(curve.as_ref().map(conclusions::overall));
    if let Some(limit_us) = limit_us.filter(|&limit_us| latency.mean > limit_us) {
        let why = format!("the latency is over its limit of {}", time(limit_us));
        headline.downgrade(Validity::Doubtful, &why);
    }
    if point.warnings.iter().any(|warning| warning.code == "interrupted") {
        headline.downgrade(Validity::Doubtful, "the measurement was cut short");
    }
    headline.facts.extend(point.warnings.iter().map(|it| fact("Warning", &it.message)));
    headline
}
