//! A sweep of the network.

use super::chart::{Axis, Chart, Kind, Spot};
use super::curve;
use super::page::{Page, Tone, or_none, paragraphs, time_or_none};
use super::verdict::{Verdict, limit_in_words};
use crate::text::number::{rate, three_digits, time};
use crate::{Knob, Report, Sensitivity, Sweep, SweptCurve, text};

fn setting(knob: Knob, curve: &SweptCurve) -> String {
    let name = format!("{knob:?}").to_lowercase();
    match (knob.added_us(&curve.network), curve.network.bits_per_sec) {
        (Some(0.0), _) => format!("no added {name}"),
        (Some(us), _) => format!("{} of added {name}", time(us)),
        (None, Some(bits)) => format!("a link of {} Mbit/s", rate(bits / 1e6)),
        (None, None) => "no limit on bandwidth".into(),
    }
}

fn protocol(sweep: &Sweep) -> String {
    format!("NFSv{} over {}", sweep.nfs, sweep.transport)
}

fn highest(curve: &SweptCurve) -> String {
    or_none(curve.saturation, |it| {
        format!("{}{}", if it.is_lower_bound { "≥ " } else { "" }, rate(it.ops_per_sec))
    })
}

pub(super) fn verdict(section: &Sensitivity) -> Verdict {
    let mut verdict = Verdict::new("No result", "No setting of the network gave a figure.");
    if let Some(sweep) = section.sweeps.first() {
        let measured: Vec<_> = sweep.curves.iter().filter(|it| it.saturation.is_some()).collect();
        if let Some((first, last)) = measured.first().zip(measured.last()) {
            let [from, to] = [first, last].map(|curve| setting(section.knob, curve));
            verdict = Verdict::new(
                format!("{} → {} operations a second", highest(first), highest(last)),
                format!(
                    "The highest throughput of {} with {from}, and with {to}.",
                    protocol(sweep)
                ),
            );
            for (label, curve) in [("First limited by", first), ("Last limited by", last)] {
                let limit = curve.saturation.map(|it| limit_in_words(it.limited_by));
                verdict.facts.extend(limit.map(|it| (label.into(), it.into())));
            }
        }
    }
    let summary = text::sensitivity(section);
    verdict.facts.extend(paragraphs(&summary, &["Protocols"]));
    if section.sweeps.len() == 1 {
        verdict.facts.extend(paragraphs(&summary, &["Latency"]));
    }
    verdict
}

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
        let spots = curves.iter().filter_map(|(x, curve)| {
            let it = curve.saturation?;
            Some(
                Spot::new(*x, it.ops_per_sec)
                    .noted(format!("Limited by: {}", it.limited_by.name())),
            )
        });
        rates.add(&protocol(sweep), Kind::Curve, style, spots);
        let spots = curves.iter().filter_map(|(x, it)| {
            Some(
                Spot::new(*x, it.base_us?).noted(format!("At {} op/s", rate(it.base_ops_per_sec?))),
            )
        });
        bases.add(&protocol(sweep), Kind::Curve, style, spots);
    }
    page.chart("Highest throughput", &rates);
    page.chart("Latency at the lightest load", &bases);
    for sweep in &section.sweeps {
        page.element("h2", &protocol(sweep));
        let alone = Sensitivity { sweeps: vec![sweep.clone()], ..section.clone() };
        show_sweep(page, report, knob, sweep);
        page.facts(&paragraphs(
            &text::sensitivity(&alone),
            &["Latency", "Saturation", "Lower bound"],
        ));
        for swept in &sweep.curves {
            let points = || swept.points.iter().filter_map(|&index| report.points.get(index));
            let tone = Tone::of(points().any(|point| !point.valid), false);
            let name = format!("The loads with {}", setting(knob, swept));
            page.folded(&name, tone, tone == Tone::Bad, |page| curve::table(page, points(), None));
        }
    }
}

fn show_sweep(page: &mut Page, report: &Report, knob: Knob, sweep: &Sweep) {
    let mut chart = curve::chart();
    for (style, swept) in sweep.curves.iter().enumerate() {
        let points = swept.points.iter().filter_map(|&index| report.points.get(index));
        curve::add(&mut chart, &setting(knob, swept), (Kind::Curve, style), points);
    }
    page.chart("Mean latency at each load", &chart);
    let rows = sweep.curves.iter().map(|curve| {
        let signed = |us: f64| format!("{}{}", if us < 0.0 { "−" } else { "" }, time(us.abs()));
        let cells = vec![
            setting(knob, curve),
            time_or_none(curve.base_us),
            or_none(curve.base_ops_per_sec, rate),
            or_none(curve.line, |line| signed(1e3 * line.slope)),
            time_or_none(curve.line.and_then(|line| Some(1e3 * line.slope_error?))),
            or_none(curve.line.and_then(|line| line.r_squared), |it| three_digits(it.max(0.0))),
            highest(curve),
            or_none(curve.saturation, |it| it.limited_by.name().into()),
        ];
        (Tone::Plain, cells)
    });
    let headings = [
        "<Network",
        "Base latency",
        "At op/s",
        "Rise per 1,000 op/s",
        "Standard error",
        "r²",
        "Highest op/s",
        "<Limited by",
    ];
    page.table(&headings, rows);
}
