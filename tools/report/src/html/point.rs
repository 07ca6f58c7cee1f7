//! One measured load in detail.

use super::chart::Kind;
use super::page::{Emphasis, NONE, Page, time_or_none};
use super::{spectrum, timeline};
use crate::latency::figures;
use crate::number::{count, percent, rate, time};
use crate::text::data_servers;
use crate::text::facts::fact;
use crate::text::headline::{headline_point, limit_of};
use crate::text::point::totals;
use crate::text::tables::tally;
use crate::{Latency, Point, Report};

const TIMES: [&str; 7] = ["Mean", "± 95%", "p50", "p90", "p99", "p99.9", "Max"];

/// Those of [`TIMES`]. A mean that is a lower bound says so, and has no interval.
pub(super) fn cells(point: &Point, latency: Option<Latency>, is_bound: bool) -> [String; 7] {
    let mean_ci95 = point.mean_ci95(latency).filter(|_| !is_bound);
    let mut cells = figures(latency, mean_ci95).map(time_or_none);
    if is_bound && latency.is_some() {
        cells[0].insert_str(0, "at least ");
    }
    cells
}

pub(super) fn show(page: &mut Page, report: &Report, point: &Point) {
    let (mut client, mut facts): (Vec<_>, Vec<_>) = totals(point).partition(|it| it.0 == "Client");
    facts.extend(point.why_no_interval().map(|why| fact("Intervals", why)));
    facts.push(limit_of(point));
    facts.extend(tally(&point.failures).map(|it| fact("Failures", it)));
    facts.extend(tally(&point.incidents).map(|it| fact("Incidents", it)));
    // The verdict has those of the headline's point.
    if point.latency_us.is_none()
        || !headline_point(report).is_some_and(|it| std::ptr::eq(it, point))
    {
        facts.extend(point.problems.iter().map(|it| fact("Problem", &it.message)));
        facts.extend(point.warnings.iter().map(|it| fact("Warning", &it.message)));
    }
    page.facts(&facts);

    let mut chart = spectrum::chart();
    chart.add("Latency", Kind::Line, 0, spectrum::of_latency(point));
    chart.add("Service time", Kind::Line, 1, spectrum::of_service(point));
    page.chart("Latency by percentile", &chart);
    page.element("p class=about", if chart.is_empty() { "" } else { spectrum::HELP });
    timeline::show(page, point);
    outages(page, report, point);
    procedures(page, point);
    data_servers(page, point);
    ranks(page, report, point);

    page.element("h3", "The load generator's own error");
    page.help(
        "Send lag is how late the generator itself was in sending. It is part of the \
               latency, and should be a small part.",
    );
    let kinds = [
        ("Latency", point.latency_us, point.latency_is_lower_bound()),
        ("Service time", point.service_us, false),
        ("Send lag", point.client.send_lag_us, false),
    ];
    let row = |(name, latency, is_bound): (&str, _, _)| {
        let times = cells(point, latency, is_bound);
        (Emphasis::Plain, [&[name.to_owned()][..], &times].concat())
    };
    page.table(&[&["<All operations"][..], &TIMES].concat(), kinds.map(row));
    client.push(fact("Paused", format!("{} of the time", percent(point.client.paused_fraction))));
    page.facts(&client);
}

fn outages(page: &mut Page, report: &Report, point: &Point) {
    if point.outages.is_empty() {
        return;
    }
    page.element("h3", "Outages");
    let rows = point.outages.iter().map(|outage| {
        let cells = vec![
            report.config.targets.get(outage.target).map_or(NONE, String::as_str).to_owned(),
            outage.address.to_string(),
            format!("{:.2}s", outage.start_seconds),
            time(outage.seconds * 1e6),
            if outage.ended { "yes" } else { "no" }.to_owned(),
        ];
        (Emphasis::of(!outage.ended, false), cells)
    });
    page.table(&["<Target", "<Address", "Began at", "Lasted", "Recovered"], rows);
}

fn procedures(page: &mut Page, point: &Point) {
    page.element("h3", "By kind of operation");
    let rows = point.operations().map(|(op, it)| {
        let [target, actual] = [it.target_percent, it.actual_percent].map(|it| format!("{it:.1}%"));
        let counts =
            [op.name().to_owned(), target, actual, count(it.ok), count(it.failed + it.timed_out)];
        let times = cells(point, it.latency_us, point.latency_is_lower_bound());
        (Emphasis::Plain, [&counts[..], &times].concat())
    });
    page.table(&[&["<Procedure", "Target", "Actual", "OK", "Errors"][..], &TIMES].concat(), rows);
}

fn data_servers(page: &mut Page, point: &Point) {
    if point.data_servers.is_empty() {
        return;
    }
    page.element("h3", "By data server");
    let rows = point.data_servers.iter().map(|server| {
        (Emphasis::of(false, server.is_limit), data_servers::cells(point, server).to_vec())
    });
    let [name, figures @ ..] = data_servers::HEADINGS;
    page.table(&[&[&*format!("<{name}")][..], &figures].concat(), rows);
}

fn ranks(page: &mut Page, report: &Report, point: &Point) {
    let Some(skew_us) = point.start_skew_us else { return };
    page.element("h3", "By load generator");
    page.help(&format!("They started within {} of each other.", time(skew_us)));
    let rows = point.ranks.iter().enumerate().map(|(number, rank)| {
        let name = report.hosts.get(number).map_or(NONE, |host| &host.name);
        let [mean, _, _, _, p99, ..] = figures(rank.latency_us, None).map(time_or_none);
        let remark = if rank.fell_behind { "; fell behind" } else { "" };
        let cells = vec![
            format!("{number}: {name}"),
            rate(rank.achieved_ops_per_sec),
            mean,
            p99,
            count(rank.calls.errors()),
            percent(rank.busy_fraction),
            rank.unknown_limit.as_deref().unwrap_or(rank.limited_by.name()).to_owned() + remark,
        ];
        (Emphasis::of(rank.fell_behind, false), cells)
    });
    page.table(&["<Rank and host", "op/s", "Mean", "p99", "Errors", "Busy", "<Limited by"], rows);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixture::by_the_rules;
    use crate::{Finding, Limit, Saved, html};

    #[test]
    fn a_growing_latency_is_a_lower_bound_with_no_interval() {
        for (code, limit, is_bound) in [
            ("unsent_calls", Limit::Server, true),
            ("backlog_grew", Limit::Server, true),
            ("unsent_calls", Limit::Rate, false),
        ] {
            let mut report = by_the_rules();
            for point in &mut report.points {
                (point.limited_by, point.ci95_basis) = (limit, crate::Ci95Basis::Batches);
                point.warnings.push(Finding::new(code, ""));
                point.latency_us.as_mut().unwrap().mean_ci95 = Some(16_300.0);
            }
            let page = html::render(&[(
                "a",
                &Saved::from_json(&serde_json::to_string(&report).unwrap()).unwrap(),
            )]);
            assert_eq!(page.contains(&format!("at least {}", time(1e3))), is_bound, "{code}");
            assert_eq!(page.contains("16.3ms"), !is_bound, "{code}");
        }
    }
}
