//! A response surface: its samples, its predictions and how well it fits.

use nfsload_study::peak::Reason;

use super::facts::{fact, paragraph};
use super::headline::{Headline, Validity, throughput};
use crate::number::{counted, percent, rate};
use crate::{Sample, Surface};

pub fn surface(surface: &Surface) -> String {
    let names = || surface.factors.iter().map(|factor| factor.name.clone());
    let headed = |more: &[&str]| names().chain(more.iter().map(|&name| name.into())).collect();
    let figure = |value: Option<f64>| value.map_or("-".into(), rate);
    let mut measured = vec![headed(&["peak op/s", "low", "high", "fit", ""])];
    measured.extend(surface.samples.iter().map(|sample| {
        let remarks = flaw(sample).into_iter().chain(sample.held_out.then_some("held out"));
        let remark = remarks.collect::<Vec<_>>().join(", ");
        [&sample.levels[..], &figures(sample).map(figure), &[remark]].concat()
    }));
    let mut parts = vec![table(&measured)];
    if !surface.predictions.is_empty() {
        let mut predicted = vec![headed(&["predicted op/s"])];
        let predictions = surface.predictions.iter();
        predicted
            .extend(predictions.map(|at| [&at.levels[..], &[figure(at.ops_per_sec)]].concat()));
        parts.push(table(&predicted));
    }
    let failures = surface.samples.iter().filter_map(|sample| {
        let levels: Vec<_> = names().zip(&sample.levels).map(|(a, b)| format!("{a}={b}")).collect();
        Some(paragraph("Failed", &format!("{}: {}", levels.join(" "), sample.error.as_ref()?)))
    });
    let fit = paragraph("Fit", &fit(surface));
    parts.push(failures.chain([fit]).collect::<Vec<_>>().join("\n"));
    parts.join("\n\n")
}

/// Why its peak is less than was asked for.
pub(crate) fn flaw(sample: &Sample) -> Option<&'static str> {
    match &sample.peak {
        None => Some("failed"),
        Some(peak) if peak.found.reason == Reason::Drifted => Some("drifted"),
        Some(peak) if !peak.is_settled() => Some("out of time"),
        Some(peak) if peak.found.ops_per_sec.is_none() => Some("no peak"),
        Some(peak) if peak.lower_bound => Some("lower bound"),
        Some(peak) => (!peak.found.converged).then_some("not converged"),
    }
}

/// Its peak, the bounds of that, and the fit's figure.
pub(crate) fn figures(sample: &Sample) -> [Option<f64>; 4] {
    let (low, high) = sample.peak.as_ref().map_or((None, None), |it| (it.found.low, it.found.high));
    [sample.ops_per_sec(), low, high, sample.predicted_ops_per_sec]
}

fn fit(surface: &Surface) -> String {
    let Some(fit) = &surface.fit else {
        return "none: the samples with a settled peak don't determine a quadratic".into();
    };
    let mut text = format!("a quadratic of {}", counted(fit.terms.len() as u64, "term"));
    if let Some(error) = surface.fit_error_percent {
        text += &format!("\nmean error of {} on the samples fitted", percent(error / 100.0));
    }
    if let Some(error) = surface.held_out_error_percent {
        text += &format!("\nmean error of {} on the samples held out", percent(error / 100.0));
    } else if !surface.predictions.is_empty() {
        text += "\nNo sample was held out, so the predictions are untested.";
    }
    let mut peaks = surface.samples.iter().filter_map(|sample| sample.peak.as_ref());
    if peaks.any(|peak| peak.lower_bound && peak.is_settled()) {
        text += "\nIt rests on lower bounds, so the server may do more than it says.";
    }
    text
}

/// Each column is as wide as its widest cell. Levels are the user's text.
fn table(rows: &[Vec<String>]) -> String {
    let width =
        |column: usize| rows.iter().filter_map(|row| Some(row.get(column)?.chars().count())).max();
    let widths: Vec<_> = (0..).map_while(width).collect();
    let line = |row: &Vec<String>| {
        let cells = row.iter().zip(&widths).map(|(cell, &width)| format!("{cell:>width$}"));
        cells.collect::<Vec<_>>().join("  ").trim_end().replace(char::is_control, "?")
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

/// Such as `depth 4, io-size 8k`, for the factors from `first` on.
pub(crate) fn named(surface: &Surface, first: usize, levels: &[String]) -> String {
    let pairs = surface.factors.iter().skip(first).zip(levels);
    pairs.map(|(it, level)| format!("{} {level}", it.name)).collect::<Vec<_>>().join(", ")
}

pub(super) fn headline(surface: &Surface) -> Headline {
    let mut peaks: Vec<_> =
        surface.samples.iter().filter_map(|it| Some((it.settled_ops_per_sec()?, it))).collect();
    peaks.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut headline = Headline::new("No peak found", "No combination of settings gave one.");
    if let Some(((least, worst), (most, best))) = peaks.first().zip(peaks.last()) {
        let is_bound = best.peak.as_ref().is_some_and(|peak| peak.lower_bound);
        headline = Headline::new(
            throughput(*most, is_bound),
            format!("The highest peak measured, with {}.", named(surface, 0, &best.levels)),
        );
        headline.facts.extend(best.peak.iter().map(|peak| fact("Limited by", &peak.message)));
        let lowest = format!("{} op/s, with {}", rate(*least), named(surface, 0, &worst.levels));
        headline.facts.push(fact("Lowest peak", lowest));
    }
    headline.facts.push(fact("Fit", fit(surface)));
    let all = surface.samples.len();
    let grid: f64 = surface.factors.iter().map(|it| it.levels.len() as f64).product();
    headline.facts.push(fact("Samples", format!("{all} of the {grid} combinations of settings")));
    let rough = peaks.iter().filter(|(_, sample)| flaw(sample).is_some()).count();
    if peaks.len() < all || all == 0 {
        let why = format!("{} of {all} samples have no settled peak", all - peaks.len());
        headline.downgrade(Validity::Invalid, &why);
    } else if (all as f64) < grid && surface.held_out_error_percent.is_none() {
        headline
            .downgrade(Validity::Doubtful, "some combinations are unmeasured, with no tested fit");
    } else if surface.predicts_poorly() {
        headline
            .downgrade(Validity::Doubtful, "the fit predicts poorly; use only the measured peaks");
    } else if rough > 0 {
        let why = format!("{rough} of {all} peaks are lower bounds, or less exact than asked for");
        headline.downgrade(Validity::Doubtful, &why);
    }
    headline
}
