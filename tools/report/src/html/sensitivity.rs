//! A sweep of the network.

use super::chart::{Axis, Chart, DataPoint, Kind};
use super::curve;
use super::page::{Column, Emphasis, Page, or_none, time_or_none};
use crate::number::{rate, three_digits, time};
use crate::text::sensitivity::{fits, highest, lower_bounds, protocol, setting};
use crate::{Knob, Report, Sensitivity, Sweep, SweptCurve};

pub(super) fn show(page: &mut Page, report: &Report, section: &Sensitivity) {
    let knob = section.knob;
    page.section(
        "The effect of the network",
        "The network is emulated in the load generator, and what is added acts in each direction.",
    );
    let chart = |y| {
        let x = match knob {
            Knob::Latency => Axis::new("Added latency", "us"),
            Knob::Overhead => Axis::new("Added overhead", "us"),
            Knob::Gap => Axis::new("Added gap", "us"),
            Knob::Bandwidth => Axis::new("Bandwidth", "Mbit/s"),
        };
        Chart::new(x, y).low()
    };
    let (mut rates, mut bases) =
        (chart(Axis::rate("Throughput")), chart(Axis::latency("Mean latency")));
    for (style, sweep) in section.sweeps.iter().enumerate() {
        let x = |it: &SweptCurve| {
            knob.added_us(&it.network).or(it.network.bits_per_sec.map(|it| it / 1e6))
        };
        let mut curves: Vec<_> = sweep.curves.iter().filter_map(|it| Some((x(it)?, it))).collect();
        curves.sort_by(|a, b| a.0.total_cmp(&b.0));
        let data = curves.iter().filter_map(|(x, curve)| {
            let it = curve.saturation?;
            let note = format!("Limited by: {}", it.limited_by.name());
            Some(DataPoint::new(*x, it.ops_per_sec).noted(note))
        });
        rates.add(&protocol(sweep), Kind::Curve, style, data);
        let data = curves.iter().filter_map(|(x, it)| {
            let note = format!("At {} op/s", rate(it.base_ops_per_sec?));
            Some(DataPoint::new(*x, it.base_us?).noted(note))
        });
        bases.add(&protocol(sweep), Kind::Curve, style, data);
    }
    page.chart("Highest throughput", &rates);
    page.chart("Latency at the lightest load", &bases);
    for sweep in &section.sweeps {
        page.element("h2", &protocol(sweep));
        show_sweep(page, report, knob, sweep);
        let advice = lower_bounds(std::slice::from_ref(sweep));
        page.facts(&fits(section, sweep).chain(advice).collect::<Vec<_>>());
        for swept in &sweep.curves {
            let points = || swept.points.iter().filter_map(|&index| report.points.get(index));
            let emphasis = Emphasis::of(points().any(|point| !point.valid), false);
            let name = format!("The loads with {}", setting(knob, swept));
            page.folded(&name, emphasis, emphasis == Emphasis::Bad, |page| {
                curve::table(page, points(), None)
            });
        }
    }
}

fn show_sweep(page: &mut Page, report: &Report, knob: Knob, sweep: &Sweep) {
    let mut chart = Chart::latency_curve();
    for (style, swept) in sweep.curves.iter().enumerate() {
        let points = swept.points.iter().filter_map(|&index| report.points.get(index));
        curve::add(&mut chart, &setting(knob, swept), (Kind::Curve, style), points);
    }
    page.chart("Mean latency at each load", &chart);
    let signed = |us: f64| format!("{}{}", if us < 0.0 { "−" } else { "" }, time(us.abs()));
    let explained = |r_squared: f64| three_digits(r_squared.max(0.0));
    let columns: [Column<'_, &SweptCurve>; 8] = [
        ("<Network", &|it| setting(knob, it)),
        ("Base latency", &|it| time_or_none(it.base_us)),
        ("At op/s", &|it| or_none(it.base_ops_per_sec, rate)),
        ("Rise per 1,000 op/s", &|it| or_none(it.line, |line| signed(1e3 * line.slope))),
        ("Standard error", &|it| time_or_none(it.slope_error_us())),
        ("r²", &|it| or_none(it.line.and_then(|line| line.r_squared), explained)),
        ("Highest op/s", &|it| or_none(it.saturation, highest)),
        ("<Limited by", &|it| or_none(it.saturation, |top| top.limited_by.name().into())),
    ];
    page.table_of(&sweep.curves, |_| Emphasis::Plain, &columns);
}
