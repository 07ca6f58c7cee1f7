//! A sweep of the network: a line for each curve, and what they show together.

use super::facts::{Fact, fact, paragraph, paragraphs};
use super::headline::{Headline, limit_in_words};
use super::tables::row;
use crate::number::{rate, three_digits, time};
use crate::{Knob, Limit, Point, Saturation, Sensitivity, Sweep, SweptCurve};

pub fn sensitivity(section: &Sensitivity) -> String {
    let sweeps = section.sweeps.iter().flat_map(|sweep| {
        let table = format!("{}\n{}", protocol(sweep), table(section.knob, sweep));
        [table, paragraphs(fits(section, sweep))]
    });
    let closing = paragraphs(comparison(section).into_iter().chain(lower_bounds(&section.sweeps)));
    sweeps.chain([closing]).filter(|part| !part.is_empty()).collect::<Vec<_>>().join("\n\n")
}

pub(crate) fn fits(section: &Sensitivity, sweep: &Sweep) -> impl Iterator<Item = Fact> {
    let overhead = (section.knob == Knob::Overhead).then(|| overhead(section, sweep));
    response(section.knob, sweep).into_iter().chain(overhead)
}

/// One trial of a sweep, in brief.
pub fn swept_point(point: &Point) -> String {
    let mean = point.latency_us.map(|it| format!(", with a mean latency of {}", time(it.mean)));
    let text = format!("{} op/s{}", rate(point.achieved_ops_per_sec), mean.unwrap_or_default());
    [paragraph("Throughput", &text), super::point::verdict(point)].join("\n")
}

pub(crate) fn protocol(sweep: &Sweep) -> String {
    format!("NFSv{} over {}", sweep.nfs, sweep.netid())
}

fn name(knob: Knob) -> &'static str {
    match knob {
        Knob::Latency => "latency",
        Knob::Overhead => "overhead",
        Knob::Gap => "gap",
        Knob::Bandwidth => "bandwidth",
    }
}

fn value(knob: Knob, curve: &SweptCurve) -> String {
    match (knob.added_us(&curve.network), curve.network.bits_per_sec) {
        (Some(0.0), _) => "+0".to_owned(),
        (Some(us), _) => format!("+{}", time(us)),
        (None, Some(bits)) if bits >= 1e9 => format!("{} Gbit/s", three_digits(bits / 1e9)),
        (None, Some(bits)) => format!("{} Mbit/s", three_digits(bits / 1e6)),
        (None, None) => "no limit".to_owned(),
    }
}

pub(crate) fn highest(saturation: Saturation) -> String {
    format!("{}{}", if saturation.is_lower_bound { "≥ " } else { "" }, rate(saturation.ops_per_sec))
}

fn signed(value: f64, show: fn(f64) -> String) -> String {
    format!("{}{}", if value < 0.0 { "-" } else { "" }, show(value.abs()))
}

fn r_squared(value: Option<f64>) -> String {
    value.map_or("-".to_owned(), |value| format!("{:.3}", value.max(0.0)))
}

fn quality(error: Option<f64>, explained: Option<f64>) -> String {
    error.map_or("from two points, so of unknown error".to_owned(), |error| {
        format!("standard error {error:.3}, r² {}", r_squared(explained))
    })
}

/// Its saturation, against that of the sweep's first curve.
fn kept(sweep: &Sweep, curve: &SweptCurve) -> Option<String> {
    let first = sweep.curves.first()?.saturation.filter(|it| it.limited_by != Limit::Rate)?;
    let own = curve.saturation.filter(|it| it.limited_by != Limit::Rate)?;
    Some(format!("{}%", three_digits(100.0 * own.ops_per_sec / first.ops_per_sec)))
}

fn table(knob: Knob, sweep: &Sweep) -> String {
    type Cell<'a> = &'a dyn Fn(&SweptCurve) -> Option<String>;
    let columns: [(&str, usize, Cell<'_>); 9] = [
        (name(knob), 11, &|curve| Some(value(knob, curve))),
        ("base", 6, &|curve| curve.base_us.map(time)),
        ("at op/s", 9, &|curve| curve.base_ops_per_sec.map(rate)),
        ("per 1k op/s", 11, &|curve| Some(signed(1e3 * curve.line?.slope, time))),
        ("± s.e.", 6, &|curve| curve.slope_error_us().map(time)),
        ("r²", 5, &|curve| Some(r_squared(curve.line?.r_squared))),
        ("saturation", 11, &|curve| curve.saturation.map(highest)),
        ("kept", 5, &|curve| kept(sweep, curve)),
        ("limit", 7, &|curve| Some(curve.saturation?.limited_by.name().to_owned())),
    ];
    let widths = columns.map(|(_, width, _)| width);
    let mut lines = vec![row(widths, columns.map(|(heading, ..)| heading))];
    for curve in &sweep.curves {
        let cells = columns.map(|(.., cell)| cell(curve));
        lines.push(row(widths, cells.each_ref().map(|cell| cell.as_deref().unwrap_or("-"))));
    }
    lines.join("\n")
}

fn response(knob: Knob, sweep: &Sweep) -> Option<Fact> {
    let (line, load) = sweep.latency.zip(sweep.latency_at_ops_per_sec)?;
    let text = format!(
        "{} µs for each µs of {} added, at {} op/s ({})",
        signed(line.slope, three_digits),
        name(knob),
        rate(load),
        quality(line.slope_error, line.r_squared),
    );
    Some(fact("Latency", text))
}

fn overhead(section: &Sensitivity, sweep: &Sweep) -> Fact {
    let fit = match sweep.overhead_fit {
        Some(fit) => format!(
            "1 / ({} + {} × overhead) (k: {})",
            signed(fit.service_us, time),
            signed(fit.k, three_digits),
            quality(fit.k_error, fit.r_squared),
        ),
        None => "No fit: fewer than two curves were limited by a processor that pays the overhead."
            .to_owned(),
    };
    let side = match section.overhead_on_server {
        true => "The overhead fell on both the client and the built-in server.",
        false => {
            "The overhead fell on the client alone, so a fit describes the client's shards, not \
             the server."
        }
    };
    fact("Saturation", format!("{fit}\n{side}"))
}

/// The protocols' own rates can't be compared, since their calls differ.
fn comparison(section: &Sensitivity) -> Option<Fact> {
    let [_, _, ..] = section.sweeps.as_slice() else { return None };
    let part = |sweep: &Sweep| {
        let kept = sweep.curves.last().and_then(|last| kept(sweep, last));
        format!("{} keeps {}", protocol(sweep), kept.as_deref().unwrap_or("an unknown part"))
    };
    let mut text = format!(
        "At {}, {} of its own first saturation point, with the same window.",
        value(section.knob, section.sweeps[0].curves.last()?),
        section.sweeps.iter().map(part).collect::<Vec<_>>().join(" and "),
    );
    let is_of_window = |sweep: &Sweep| {
        let saturation = sweep.curves.last().and_then(|curve| curve.saturation);
        saturation.is_some_and(|it| it.limited_by == Limit::Window)
    };
    if section.sweeps.iter().all(is_of_window) {
        text += " That window set the rate of both, so the one that started slower keeps more, \
                 and neither is shown to bear the delay better.";
    }
    Some(fact("Protocols", text))
}

pub(crate) fn lower_bounds(sweeps: &[Sweep]) -> impl Iterator<Item = Fact> {
    let advice = [
        (
            Limit::Window,
            "Where the limit is the window, the client had too few calls in flight for the round trip, and the server could do more. Raise --depth or --connections.",
        ),
        (
            Limit::Client,
            "Where the limit is the client, the server could do more. Give the client more cores (--shards, --cpus).",
        ),
        (
            Limit::Rate,
            "Where the limit is the rate, no valid load saturated. Add higher ones, or max, to --rate.",
        ),
    ];
    let saturations = || sweeps.iter().flat_map(|it| &it.curves).filter_map(|it| it.saturation);
    let occurs = move |limit| saturations().any(|it| it.limited_by == limit);
    let relevant = advice.into_iter().filter(move |&(limit, _)| occurs(limit));
    relevant.map(|(_, text)| fact("Lower bound", text))
}

pub(crate) fn setting(knob: Knob, curve: &SweptCurve) -> String {
    let name = name(knob);
    match (knob.added_us(&curve.network), curve.network.bits_per_sec) {
        (Some(0.0), _) => format!("no added {name}"),
        (Some(us), _) => format!("{} of added {name}", time(us)),
        (None, Some(bits)) => format!("a link of {} Mbit/s", rate(bits / 1e6)),
        (None, None) => "no limit on bandwidth".into(),
    }
}

pub(super) fn headline(section: &Sensitivity) -> Headline {
    let mut headline = Headline::new("No result", "No setting of the network gave a figure.");
    let Some(sweep) = section.sweeps.first() else { return headline };
    let mut measured = sweep.curves.iter().filter_map(|curve| Some((curve, curve.saturation?)));
    if let Some(((from, first), (to, last))) = measured.clone().next().zip(measured.next_back()) {
        let [from, to] = [from, to].map(|curve| setting(section.knob, curve));
        headline = Headline::new(
            format!("{} → {} operations a second", highest(first), highest(last)),
            format!("The highest throughput of {} with {from}, and with {to}.", protocol(sweep)),
        );
        headline.facts.push(fact("First limited by", limit_in_words(first.limited_by)));
        headline.facts.push(fact("Last limited by", limit_in_words(last.limited_by)));
    }
    headline.facts.extend(comparison(section));
    headline.facts.extend(response(section.knob, sweep).filter(|_| section.sweeps.len() == 1));
    headline
}
