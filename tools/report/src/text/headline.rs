//! What comes first: the headline figure, whether it is valid, and what limited it.

use super::facts::{Fact, fact};
use crate::number::rate;
use crate::{Curve, Limit, Point, Report};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Validity {
    Valid,
    Doubtful,
    Invalid,
}

pub(crate) struct Headline {
    pub(crate) validity: Validity,
    /// The validity, in words.
    pub(crate) banner: String,
    pub(crate) figure: String,
    pub(crate) sentence: String,
    pub(crate) facts: Vec<Fact>,
}

impl Headline {
    pub(crate) fn new(figure: impl Into<String>, sentence: impl Into<String>) -> Self {
        let (figure, sentence) = (figure.into(), sentence.into());
        let banner = "✓ Valid result".into();
        Self { validity: Validity::Valid, banner, figure, sentence, facts: Vec::new() }
    }

    /// The banner gives the first of the gravest reasons, and the others are listed.
    pub(crate) fn downgrade(&mut self, validity: Validity, why: &str) {
        if validity <= self.validity {
            return self.facts.push(fact("Also", why));
        }
        if let Some((_, earlier)) = self.banner.split_once(": ").filter(|_| self.is_downgraded()) {
            self.facts.push(fact("Also", earlier));
        }
        let word = if validity == Validity::Invalid { "✗ INVALID" } else { "! Use with care" };
        (self.validity, self.banner) = (validity, format!("{word}: {why}"));
    }

    pub(super) fn is_downgraded(&self) -> bool {
        self.validity != Validity::Valid
    }

    /// To stand before a title.
    pub(crate) fn flag(&self) -> &'static str {
        if self.validity == Validity::Invalid { "INVALID: " } else { "" }
    }
}

/// The point that the headline is about.
pub(crate) fn headline_point(report: &Report) -> Option<&Point> {
    let by_mean = |a: &&Point, b: &&Point| a.mean_us().total_cmp(&b.mean_us());
    let valid = report.points.iter().filter(|point| point.valid);
    match &report.peak {
        Some(peak) => {
            let found = peak.found.ops_per_sec?;
            // A fitted peak is not a rate that was tried.
            let rates = valid.clone().filter_map(|it| it.requested_ops_per_sec);
            let nearest = rates.min_by(|a, b| (a - found).abs().total_cmp(&(b - found).abs()))?;
            let mut trials: Vec<_> =
                valid.filter(|it| it.requested_ops_per_sec == Some(nearest)).collect();
            trials.sort_by(by_mean);
            trials.get(trials.len() / 2).copied()
        }
        None if report.points.len() == 1 => report.points.first(),
        None => {
            let curve = Curve::of(&report.points, report.config.latency_limit_us)?;
            // A load beyond the limit can have the very same throughput.
            let fastest = valid.filter(|it| it.achieved_ops_per_sec == curve.peak_ops_per_sec);
            fastest.min_by(by_mean)
        }
    }
}

/// A headline's figure.
pub(super) fn throughput(ops_per_sec: f64, is_lower_bound: bool) -> String {
    let bound = if is_lower_bound { "At least " } else { "" };
    format!("{bound}{} operations a second", rate(ops_per_sec))
}

/// Such as `5,000 op/s`.
pub(crate) fn load(point: &Point) -> String {
    point.requested_ops_per_sec.map_or("full load".into(), |it| format!("{} op/s", rate(it)))
}

pub(crate) fn limit_of(point: &Point) -> Fact {
    let data_server = point.limiting_data_server();
    let named =
        point.unknown_limit.clone().or(data_server.map(|it| format!("The data server {it}.")));
    fact("Limited by", named.as_deref().unwrap_or(limit_in_words(point.limited_by)))
}

pub(crate) fn limit_in_words(limit: Limit) -> &'static str {
    match limit {
        Limit::Rate => "The load that was asked for. A higher one may be possible.",
        Limit::Server => "The server.",
        Limit::Window => "How many operations could be under way at once. The server may do more.",
        Limit::Client => "The load generator, not the server. The server may do more.",
        Limit::Network => "The network, not the server.",
    }
}
