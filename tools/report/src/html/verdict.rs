//! What comes first: the headline figure, whether it is valid, and what limited it.

use std::collections::BTreeSet;

use super::page::{Fact, Page, fact, paragraphs};
use super::{calibration, model, peak, sensitivity, surface};
use crate::text::number::{bytes, counted, rate, time};
use crate::{Curve, Limit, Point, Report, Saved, Status, text};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Standing {
    Valid,
    Doubtful,
    Invalid,
}

pub(crate) struct Verdict {
    standing: Standing,
    /// The standing, in words.
    pub(crate) banner: String,
    pub(super) figure: String,
    pub(super) sentence: String,
    pub(super) facts: Vec<Fact>,
}

impl Verdict {
    pub(crate) fn of(saved: &Saved) -> Self {
        let mut verdict = match saved {
            Saved::Report(report) => of_report(report),
            Saved::Model(saved) => model::verdict(&saved.model),
            Saved::Calibration(calibration) => calibration::verdict(calibration),
        };
        let warnings = verdict.facts.iter().filter(|(label, _)| label == "Warning").count() as u64;
        if warnings > 0 && !verdict.is_lowered() {
            verdict.banner += &format!(", with {}", counted(warnings, "warning"));
        }
        verdict
    }

    pub(super) fn new(figure: impl Into<String>, sentence: impl Into<String>) -> Self {
        let (figure, sentence) = (figure.into(), sentence.into());
        let banner = "✓ Valid result".into();
        Self { standing: Standing::Valid, banner, figure, sentence, facts: Vec::new() }
    }

    /// The banner gives the first of the gravest reasons, and the others are listed.
    pub(super) fn lower(&mut self, standing: Standing, why: &str) {
        if standing <= self.standing {
            return self.facts.push(fact("Also", why));
        }
        if let Some((_, earlier)) = self.banner.split_once(": ").filter(|_| self.is_lowered()) {
            self.facts.push(fact("Also", earlier));
        }
        let word = if standing == Standing::Invalid { "✗ INVALID" } else { "! Use with care" };
        (self.standing, self.banner) = (standing, format!("{word}: {why}"));
    }

    fn is_lowered(&self) -> bool {
        self.standing != Standing::Valid
    }

    /// To stand before a title.
    pub(super) fn flag(&self) -> &'static str {
        if self.standing == Standing::Invalid { "INVALID: " } else { "" }
    }

    /// With a name it is one of several, and brief.
    pub(super) fn show(&self, page: &mut Page, name: Option<&str>) {
        let class = format!("{:?}", self.standing).to_lowercase();
        page.within(&format!("section class=\"verdict {class}\""), |page| {
            page.element("p class=standing", &self.banner);
            name.inspect(|name| page.element("p class=name", name));
            page.element("p class=figure", &self.figure);
            page.element("p", &self.sentence);
            let is_shown =
                |it: &&Fact| name.is_none() || it.0.to_lowercase().ends_with("limited by");
            page.facts(&self.facts.iter().filter(is_shown).cloned().collect::<Vec<_>>());
        });
    }
}

/// The point that the headline is about.
pub(super) fn headline_point(report: &Report) -> Option<&Point> {
    let mean = |point: &Point| point.latency_us.map_or(f64::INFINITY, |it| it.mean);
    let valid = report.points.iter().filter(|point| point.valid);
    match &report.peak {
        Some(peak) => {
            let found = peak.found.ops_per_sec?;
            let mut trials: Vec<_> =
                valid.filter(|it| it.requested_ops_per_sec == Some(found)).collect();
            trials.sort_by(|a, b| mean(a).total_cmp(&mean(b)));
            trials.get(trials.len() / 2).copied()
        }
        None if report.points.len() == 1 => report.points.first(),
        None => {
            let curve = Curve::of(&report.points, report.config.latency_limit_us)?;
            // A load beyond the limit can have the very same throughput.
            let fastest = valid.filter(|it| it.achieved_ops_per_sec == curve.peak_ops_per_sec);
            fastest.min_by(|a, b| mean(a).total_cmp(&mean(b)))
        }
    }
}

fn of_report(report: &Report) -> Verdict {
    let mut verdict = match (&report.surface, &report.peak, &report.sensitivity) {
        (Some(found), ..) => surface::verdict(found),
        (_, Some(found), _) => peak::verdict(report, found),
        (.., Some(found)) => judged_by_points(sensitivity::verdict(found), report),
        _ => judged_by_points(of_run(report), report),
    };
    if report.validated == Some(false) {
        verdict.lower(Standing::Invalid, "the server failed validation");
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
        verdict.lower(Standing::Doubtful, "the run is incomplete");
    }
    let rules = report.rules.iter().flat_map(|rules| &rules.checks);
    let broken = rules.filter(|rule| rule.status == Status::Broken).count() as u64;
    if broken > 0 {
        verdict.lower(Standing::Doubtful, &format!("it broke {}", counted(broken, "run rule")));
    }
    verdict.facts.extend(report.warnings.iter().map(|it| fact("Warning", &it.message)));
    if report.config.built_in_server {
        verdict.facts.push(fact("Server", "nfsload's built-in test server, not a storage system"));
    }
    // A study that varies the network records only its first.
    let network = report.config.network.filter(|_| is_run || report.peak.is_some());
    verdict.facts.extend(network.map(|network| fact("Network", network)));
    verdict
}

fn judged_by_points(mut verdict: Verdict, report: &Report) -> Verdict {
    let invalid: Vec<_> = report.points.iter().filter(|point| !point.valid).collect();
    let why = match (invalid.len(), report.points.len()) {
        (_, 0) => "nothing was measured".to_owned(),
        (0, _) => return verdict,
        (bad, all) if bad == all => "do not use these figures".to_owned(),
        (bad, all) => format!("{bad} of {all} loads failed their checks, and are left out"),
    };
    verdict.lower(Standing::Invalid, &why);
    let mut seen = BTreeSet::new();
    let problems =
        invalid.iter().flat_map(|point| point.problems.iter().map(move |it| (point, it)));
    let first = problems.filter(|(_, problem)| seen.insert(&problem.code));
    let facts =
        first.map(|(point, it)| fact("Problem", format!("At {}: {}", load(point), it.message)));
    verdict.facts.splice(..0, facts);
    verdict
}

fn of_run(report: &Report) -> Verdict {
    let Some((point, latency)) = headline_point(report).and_then(|it| Some((it, it.latency_us?)))
    else {
        return Verdict::new("No result", "No load gave a figure that can be used.");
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
    let mut verdict = Verdict::new(
        format!("{} operations a second", rate(point.achieved_ops_per_sec)),
        format!("{what}. An operation took {bound}{} on average.", time(latency.mean)),
    );
    verdict.facts.push(match crossed {
        Some(it) => {
            let limit = time(it.latency_limit_us);
            fact(
                "Limited by",
                format!("The latency limit of {limit}, which a higher load exceeded."),
            )
        }
        None => limit_of(point),
    });
    let (read, written) = (point.read_bytes_per_sec, point.write_bytes_per_sec);
    if read + written > 0.0 {
        let moved = format!("{}/s read, {}/s written", bytes(read), bytes(written));
        verdict.facts.push(fact("Data moved", moved));
    }
    if let Some(curve) = &curve {
        verdict.facts.extend(paragraphs(&text::curve_figures(Some(curve)), &["Overall"]));
    }
    if let Some(limit_us) = limit_us.filter(|&limit_us| latency.mean > limit_us) {
        verdict.lower(
            Standing::Doubtful,
            &format!("the latency is over its limit of {}", time(limit_us)),
        );
    }
    if point.warnings.iter().any(|warning| warning.code == "interrupted") {
        verdict.lower(Standing::Doubtful, "the measurement was cut short");
    }
    verdict.facts.extend(point.warnings.iter().map(|it| fact("Warning", &it.message)));
    verdict
}

/// Such as `5,000 op/s`.
pub(super) fn load(point: &Point) -> String {
    point.requested_ops_per_sec.map_or("full load".into(), |it| format!("{} op/s", rate(it)))
}

pub(super) fn limit_of(point: &Point) -> Fact {
    fact("Limited by", point.unknown_limit.as_deref().unwrap_or(limit_in_words(point.limited_by)))
}

pub(super) fn limit_in_words(limit: Limit) -> &'static str {
    match limit {
        Limit::Rate => "The load that was asked for. A higher one may be possible.",
        Limit::Server => "The server.",
        Limit::Window => "How many operations could be under way at once. The server may do more.",
        Limit::Client => "The load generator, not the server. The server may do more.",
        Limit::Network => "The network, not the server.",
    }
}
