//! A peak search: what it found, and the path there.

use nfsload_study::peak::{Load, Policy, Side};

use super::chart::{Axis, Chart, DataPoint, Kind};
use super::page::{Column, Emphasis, Page, or_none, time_or_none};
use super::{curve, point};
use crate::number::{rate, three_digits, time};
use crate::text::headline::headline_point;
use crate::text::peak::side;
use crate::{Peak, Report};

pub(super) fn show(page: &mut Page, report: &Report, peak: &Peak) {
    let Peak { found, search, .. } = peak;
    let method = if search.policy == Policy::Fit {
        "One latency curve is fitted to all trials, and each trial is put where a bound needs it."
    } else {
        "Each load is tried several times, until it is shown to be under the limit or over it."
    };
    page.section("The search", method);
    let label = |found| format!("Peak {} op/s", rate(found));
    let mut trials = Chart::latency_curve();
    curve::add(&mut trials, "A trial", (Kind::Markers, 0), &report.points);
    search.latency_limit_us.inspect(|&limit_us| curve::mark_limit(&mut trials, limit_us));
    found.ops_per_sec.inspect(|&found| trials.mark('x', found, label(found)));
    if let (Some(low), Some(high)) = (found.low, found.high) {
        trials.shade("Bounds on the peak", low, high);
    }
    page.chart("Mean latency at each load", &trials);

    let mut path = Chart::new(Axis::new("Step of the search", ""), Axis::rate("Load")).low();
    let steps = || (1..).map(f64::from).zip(&found.path);
    let datum =
        |(step, load): (f64, &Load)| DataPoint::new(step, load.ops_per_sec).noted(side(load));
    path.add("Path", Kind::Line, 6, steps().map(datum));
    let sides =
        [(Side::Under, "Under the limit"), (Side::Over, "Over it"), (Side::Unsure, "Unsure")];
    for (style, (side, name)) in sides.into_iter().enumerate() {
        path.add(name, Kind::Markers, style, steps().filter(|it| it.1.side == side).map(datum));
    }
    found.ops_per_sec.inspect(|&found| path.mark('y', found, label(found)));
    page.chart("The loads in the order tried", &path);

    let columns: [Column<'_, (f64, &Load)>; 8] = [
        ("Step", &|(step, _)| step.to_string()),
        ("Requested op/s", &|(_, load)| rate(load.ops_per_sec)),
        ("Achieved op/s", &|(_, load)| rate(load.achieved_ops_per_sec)),
        ("Trials", &|(_, load)| format!("{} × {}", load.trials, time(load.trial_seconds * 1e6))),
        ("Mean", &|(_, load)| time_or_none(load.mean_us)),
        ("Latency / limit", &|(_, load)| or_none(load.ratio, three_digits)),
        ("±", &|(_, load)| or_none(load.margin, three_digits)),
        ("<Side", &|(_, load)| side(load)),
    ];
    let is_peak = |load: &Load| Some(load.ops_per_sec) == found.ops_per_sec;
    page.table_of(steps(), |(_, load)| Emphasis::of(false, is_peak(load)), &columns);
    let headline = headline_point(report);
    page.folded("Every trial", Emphasis::Plain, false, |page| {
        curve::table(page, &report.points, headline)
    });
    if let Some(trial) = headline {
        let is_at_peak = trial.requested_ops_per_sec == found.ops_per_sec;
        let place = if is_at_peak { "the peak" } else { "the load nearest the peak" };
        page.element("h2", &format!("The median trial at {place}"));
        point::show(page, report, trial);
    }
}
