//! Latency against throughput: of one run, or of several results together.

use super::chart::{Chart, DataPoint, Kind};
use super::page::{Emphasis, Page};
use super::{model, point, spectrum};
use crate::number::{count, rate, time};
use crate::text::headline::{headline_point, load};
use crate::{Point, Report, Saved};

const HELP: &str = "Lower and further right is better. The bars are 95% intervals of the mean, \
                    where a load has one.";
/// Beyond so many points, only the headline's is shown in detail.
const MOST_DETAILED: usize = 30;

/// Joins the valid points by rising load, and crosses the others.
pub(super) fn add<'a>(
    chart: &mut Chart,
    name: &str,
    (kind, style): (Kind, usize),
    points: impl IntoIterator<Item = &'a Point>,
) {
    let (mut valid, invalid): (Vec<_>, Vec<_>) = points.into_iter().partition(|it| it.valid);
    valid.sort_by(|a, b| a.offered_load().total_cmp(&b.offered_load()));
    let datum = |point: &Point| {
        let latency = point.latency_us?;
        let note = format!("Requested: {}\nLimited by: {}", load(point), point.limit_name());
        let is_bound = point.latency_is_lower_bound();
        let note = if is_bound { note + "\nThe latency is at least this" } else { note };
        let datum = DataPoint::new(point.achieved_ops_per_sec, latency.mean).noted(note);
        Some(datum.within(point.mean_ci95(point.latency_us).filter(|_| point.valid && !is_bound)))
    };
    chart.add(name, kind, style, valid.into_iter().filter_map(datum));
    let crosses = invalid.into_iter().filter_map(datum);
    chart.add(&format!("{name}: INVALID"), Kind::Crosses, style, crosses);
}

pub(super) fn mark_limit(chart: &mut Chart, limit_us: f64) {
    chart.mark('y', limit_us, format!("Limit {}", time(limit_us)));
}

pub(super) fn show(page: &mut Page, report: &Report) {
    let headline = headline_point(report);
    if let [only] = &report.points[..] {
        page.element("h2", "The measurement");
        return point::show(page, report, only);
    }
    if report.points.is_empty() {
        return;
    }
    page.section("Latency against throughput", HELP);
    let mut chart = Chart::latency_curve();
    add(&mut chart, "Measured", (Kind::Curve, 0), &report.points);
    report.config.latency_limit_us.inspect(|&limit_us| mark_limit(&mut chart, limit_us));
    if let Some(peak) = headline.map(|point| point.achieved_ops_per_sec) {
        chart.mark('x', peak, format!("Peak {} op/s", rate(peak)));
    }
    page.chart("Mean latency at each load", &chart);
    table(page, &report.points, headline);
    let is_all = report.points.len() <= MOST_DETAILED;
    let help = if is_all { "Open a load to see it." } else { "The result file has the others." };
    page.section("Loads in detail", help);
    for point in &report.points {
        let is_headline = headline.is_some_and(|it| std::ptr::eq(it, point));
        if is_all || is_headline {
            let remark = if !point.valid {
                ": INVALID"
            } else if is_headline {
                ": the peak"
            } else {
                ""
            };
            let name = format!("At {}{remark}", load(point));
            let emphasis = Emphasis::of(!point.valid, false);
            page.folded(&name, emphasis, is_headline, |page| point::show(page, report, point));
        }
    }
}

pub(super) fn table<'a>(
    page: &mut Page,
    points: impl IntoIterator<Item = &'a Point>,
    headline: Option<&Point>,
) {
    let times = ["Mean", "± 95%", "p50", "p99", "p99.9"];
    let rest = ["Errors", "<Limited by", "<Result"];
    let headings = [&["Requested op/s", "Achieved op/s"][..], &times, &rest].concat();
    let row = |point: &Point| {
        let [mean, ci, p50, _, p99, p999, _] =
            point::cells(point, point.latency_us, point.latency_is_lower_bound());
        let requested = point.requested_ops_per_sec.map_or("max".into(), rate);
        let rates = [requested, rate(point.achieved_ops_per_sec)];
        let result = match (point.valid, point.warnings.is_empty()) {
            (false, _) => "INVALID",
            (true, true) => "valid",
            (true, false) => "valid, with warnings",
        };
        let rest = [count(point.calls.errors()), point.limit_name().into(), result.into()];
        let times = [mean, ci, p50, p99, p999];
        let is_headline = headline.is_some_and(|it| std::ptr::eq(it, point));
        (Emphasis::of(!point.valid, is_headline), [&rates[..], &times, &rest].concat())
    };
    page.table(&headings, points.into_iter().map(row));
}

pub(super) fn overlay(page: &mut Page, results: &[(&str, &Saved)]) {
    let (mut curves, mut spectra) = (Chart::latency_curve(), spectrum::chart());
    let (mut shown, mut limits_us) = (Vec::new(), Vec::new());
    for (style, (name, saved)) in results.iter().enumerate() {
        match saved {
            Saved::Report(report) if report.sensitivity.is_none() && !report.points.is_empty() => {
                let kind = if report.peak.is_some() { Kind::Markers } else { Kind::Curve };
                add(&mut curves, name, (kind, style), &report.points);
                if let Some(point) = headline_point(report).filter(|point| point.valid) {
                    let name = format!("{name}, at {}", load(point));
                    spectra.add(&name, Kind::Line, style, spectrum::of_latency(point));
                }
                let search = report.peak.as_ref().map(|peak| peak.search.latency_limit_us);
                limits_us.extend(search.unwrap_or(report.config.latency_limit_us));
                let mut config = report.stored_config();
                config["workload"]["latency_limit"].take();
                shown.push((config["workload"].take(), config["nfs"].take()));
            }
            Saved::Model(saved) => curves.add(name, Kind::Line, style, model::data(&saved.model)),
            _ => {}
        }
    }
    if curves.is_empty() {
        return;
    }
    limits_us.sort_by(f64::total_cmp);
    limits_us.dedup();
    limits_us.into_iter().for_each(|limit_us| mark_limit(&mut curves, limit_us));
    page.section("Side by side", HELP);
    if shown.windows(2).any(|it| it[0] != it[1]) {
        page.element(
            "strong",
            "These results differ in workload or NFS version, so their \
            operations are not alike. The command nfsload compare lists the differences.",
        );
    }
    page.chart("Mean latency at each load", &curves);
    page.chart("Latency by percentile, at each result's headline load", &spectra);
}
