//! How result B differs from result A. The method is described in `docs/exports.md`.

mod figures;
mod gate;
mod settings;
#[cfg(test)]
mod tests;

use nfsload_study::compare::Change;

pub use self::gate::Gate;
use crate::number::rate;
use crate::{Peak, Point, Report};

#[derive(Debug, Clone, PartialEq)]
pub struct Comparison {
    pub(crate) pairs: Vec<Pair>,
    pub(crate) warnings: Vec<String>,
    /// Why A, and why B, is invalid.
    faults: [Option<String>; 2],
}

/// A point or a peak that both results have.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Pair {
    pub(crate) title: String,
    pub(crate) totals: Vec<Row>,
    pub(crate) procedures: Vec<Row>,
    pub(crate) note: Option<String>,
    /// The samples are runs, and not the seconds or the bounds of one.
    pub(crate) is_of_runs: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Row {
    pub(crate) name: &'static str,
    /// Else a time in µs, of which less is better.
    pub(crate) is_rate: bool,
    pub(crate) values: [Option<f64>; 2],
    pub(crate) interval: Option<Change>,
    pub(crate) verdict: Verdict,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verdict {
    Better,
    Worse,
    WithinNoise,
    /// Both kept up with the rate requested, so their throughputs differ only by their schedules.
    BothHeld,
    CannotTell,
}

impl Row {
    fn new(
        name: &'static str,
        is_rate: bool,
        values: [Option<f64>; 2],
        interval: Option<Change>,
    ) -> Self {
        let verdict = match interval {
            None => Verdict::CannotTell,
            Some(change) if !change.is_significant() => Verdict::WithinNoise,
            Some(change) if (change.low > 0.0) == is_rate => Verdict::Better,
            Some(_) => Verdict::Worse,
        };
        Self { name, is_rate, values, interval, verdict }
    }

    /// 0.1 is a rise by a tenth.
    pub(crate) fn change(&self) -> Option<f64> {
        Some(self.values[1]? / self.values[0]? - 1.0).filter(|change| change.is_finite())
    }
}

impl Comparison {
    pub fn of(a: &Report, b: &Report) -> Self {
        Self::of_runs(&[a], &[b])
    }

    /// Where a side has several runs, they are the samples.
    pub fn of_runs(a: &[&Report], b: &[&Report]) -> Self {
        let faults = [a, b].map(|runs| {
            let numbered = |(number, run): (usize, &&Report)| match runs.len() {
                1 => fault(run),
                _ => Some(format!("{} in run {number}", fault(run)?)),
            };
            Some(list((1..).zip(runs).filter_map(numbered).collect())).filter(|it| !it.is_empty())
        });
        let invalid = ["A", "B"]
            .iter()
            .zip(&faults)
            .filter_map(|(name, fault)| Some(format!("{name} is INVALID: {}.", fault.as_ref()?)));
        let between = a.first().zip(b.first()).map(|(a, b)| settings::differences(a, b));
        let within = [unlike_runs("A", a), unlike_runs("B", b)].concat();
        let warnings = invalid.chain(between.into_iter().flatten()).chain(within).collect();
        let mut comparison = Self { pairs: Vec::new(), warnings, faults };
        comparison.pair(gather(a, peaks), gather(b, peaks), figures::of_peaks);
        // The trials of two searches meet at a rate only by chance.
        if a.iter().chain(b).any(|run| run.peak.is_none()) {
            comparison.pair(gather(a, points), gather(b, points), figures::of_points);
        }
        comparison
    }

    /// Where a title repeats, the first is paired with the first, and so on.
    fn pair<T>(
        &mut self,
        of_a: Vec<(String, T)>,
        mut of_b: Vec<(String, T)>,
        compare: fn(String, [T; 2]) -> Pair,
    ) {
        let mut only_a = Vec::new();
        for (title, a) in of_a {
            match of_b.iter().position(|(other, _)| *other == title) {
                Some(index) => self.pairs.push(compare(title, [a, of_b.remove(index).1])),
                None => only_a.push(title),
            }
        }
        let only_b = of_b.into_iter().map(|(title, _)| title).collect();
        for (name, mut titles) in [("A", only_a), ("B", only_b)] {
            let mut seen = std::collections::BTreeSet::new();
            titles.retain(|title| seen.insert(title.clone()));
            if !titles.is_empty() {
                self.warnings.push(format!("Only in {name}, so not compared: {}.", list(titles)));
            }
        }
    }
}

/// What the runs have under each title. Where a title repeats, the firsts go together, and so on.
fn gather<'a, T>(
    runs: &[&'a Report],
    items: fn(&'a Report) -> Vec<(String, T)>,
) -> Vec<(String, Vec<T>)> {
    let mut all: Vec<(String, Vec<T>)> = Vec::new();
    for run in runs {
        let mut untaken: Vec<_> = (0..all.len()).collect();
        for (title, item) in items(run) {
            match untaken.iter().position(|&index| all[index].0 == title) {
                Some(at) => all[untaken.remove(at)].1.push(item),
                None => all.push((title, vec![item])),
            }
        }
    }
    all
}

fn unlike_runs(name: &str, runs: &[&Report]) -> Vec<String> {
    let of_run = |(number, run): (usize, &&Report)| {
        settings::differences(runs[0], run).into_iter().map(move |text| {
            let text = text
                .replace(" in A, ", " in run 1, ")
                .replace(" in B)", &format!(" in run {number})"));
            format!("Runs 1 and {number} of {name} are not repeats. {text}")
        })
    };
    (1..).zip(runs).skip(1).flat_map(of_run).collect()
}

fn points(report: &Report) -> Vec<(String, &Point)> {
    let title = |index: usize, point: &Point| {
        let load = match point.requested_ops_per_sec {
            None => "max".to_owned(),
            Some(whole) if whole.fract() == 0.0 && whole >= 100.0 => {
                format!("{} op/s", rate(whole))
            }
            // Rounding would pair rates that differ.
            Some(exact) => format!("{exact} op/s"),
        };
        // The calls that carry a rate of data differ a little from run to run.
        let load = point.requested_bytes_per_sec.map_or(load, |it| format!("{} MB/s", it / 1e6));
        let network = report.swept_curve_of(index).map(|(sweep, curve)| {
            format!(" (NFSv{} over {}; {})", sweep.nfs, sweep.netid(), curve.network)
        });
        format!("rate {load}{}", network.unwrap_or_default())
    };
    report.points.iter().enumerate().map(|(index, point)| (title(index, point), point)).collect()
}

fn peaks(report: &Report) -> Vec<(String, Option<&Peak>)> {
    let samples = report.surface.iter().flat_map(|surface| {
        surface.samples.iter().map(|sample| {
            let levels = surface.factors.iter().zip(&sample.levels);
            let mut levels: Vec<_> = levels.map(|(it, at)| format!("{}={at}", it.name)).collect();
            levels.sort();
            (format!("peak with {}", levels.join(", ")), sample.peak.as_ref())
        })
    });
    report.peak.iter().map(|peak| ("peak".to_owned(), Some(peak))).chain(samples).collect()
}

fn fault(report: &Report) -> Option<String> {
    const FATAL: [&str; 4] = ["interrupted", "run_failed", "validation_failed", "wrong_data"];
    let fatal = report.warnings.iter().filter(|warning| FATAL.contains(&warning.code.as_str()));
    let mut causes: Vec<_> = fatal.map(|warning| warning.code.clone()).collect();
    for (title, peak) in peaks(report) {
        if peak.and_then(Peak::settled_ops_per_sec).is_none() {
            causes.push(format!("no settled {title}"));
        }
    }
    // A search overloads the server on purpose.
    for (title, point) in points(report).into_iter().filter(|_| report.peak.is_none()) {
        if !point.valid {
            let codes: Vec<_> = point.problems.iter().map(|it| it.code.as_str()).collect();
            causes.push(format!("{} at {title}", codes.join(" and ")));
        }
    }
    (!causes.is_empty()).then(|| list(causes))
}

fn list(mut items: Vec<String>) -> String {
    const MOST: usize = 8;
    if items.len() > MOST + 1 {
        let more = items.drain(MOST..).count();
        items.push(format!("and {more} more"));
    }
    items.join("; ")
}
