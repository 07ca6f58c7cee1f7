//! A response surface: its samples, its predictions and how well it fits.

use nfsload_study::peak::Reason;

use super::labelled;
use super::number::{counted, percent, rate};
use crate::{Sample, Surface};

pub fn surface(surface: &Surface) -> String {
    let names = || surface.factors.iter().map(|factor| factor.name.clone());
    let headed = |more: &[&str]| names().chain(more.iter().map(|&name| name.into())).collect();
    let figure = |value: Option<f64>| value.map_or("-".into(), rate);
    let mut measured = vec![headed(&["peak op/s", "low", "high", "fit", ""])];
    measured.extend(surface.samples.iter().map(|sample| {
        let found = sample.peak.as_ref().map(|peak| &peak.found);
        let (low, high) = (found.and_then(|found| found.low), found.and_then(|found| found.high));
        let figures = [sample.ops_per_sec(), low, high, sample.predicted_ops_per_sec].map(figure);
        sample.levels.iter().cloned().chain(figures).chain([remark(sample)]).collect()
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
        Some(labelled("Failed      ", &format!("{}: {}", levels.join(" "), sample.error.as_ref()?)))
    });
    let fit = labelled("Fit         ", &fit(surface));
    parts.push(failures.chain([fit]).collect::<Vec<_>>().join("\n"));
    parts.join("\n\n")
}

fn remark(sample: &Sample) -> String {
    let state = match &sample.peak {
        None => Some("failed"),
        Some(peak) if peak.found.reason == Reason::Drifted => Some("drifted"),
        Some(peak) if !peak.is_settled() => Some("out of time"),
        Some(peak) if peak.found.ops_per_sec.is_none() => Some("no peak"),
        Some(peak) if peak.lower_bound => Some("lower bound"),
        Some(peak) => (!peak.found.converged).then_some("not converged"),
    };
    state.into_iter().chain(sample.held_out.then_some("held out")).collect::<Vec<_>>().join(", ")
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
    let width = |column| {
        rows.iter()
            .filter_map(|row| row.get(column))
            .map(|cell: &String| cell.chars().count())
            .max()
    };
    let widths: Vec<_> = (0..).map_while(width).collect();
    let line = |row: &Vec<String>| {
        let cells = row.iter().zip(&widths).map(|(cell, &width)| format!("{cell:>width$}"));
        cells.collect::<Vec<_>>().join("  ").trim_end().replace(char::is_control, "?")
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}
