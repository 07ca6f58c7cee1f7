//! The medians of every measurement, as text.

use std::collections::BTreeSet;

use crate::clients::Client;
use crate::figures::Figure;
use crate::turns::{Series, find};

const COLUMNS: [(Figure, &str, usize); 5] = [
    (Figure::Rate, "calls/s", 0),
    (Figure::Cpu, "CPU ns/call", 0),
    (Figure::SendLag, "send lag µs", 2),
    (Figure::Service, "service µs", 2),
    (Figure::Memory, "peak MiB", 1),
];

pub(crate) fn medians(all: &[Series]) -> String {
    let heads = COLUMNS.map(|(_, head, _)| format!("{head:>13}")).concat();
    let mut text = format!("{:<24}{:>7}{heads}\n", "", "spread");
    let mut loads = Vec::new();
    for series in all {
        if !loads.contains(&series.load) {
            loads.push(series.load);
        }
    }
    for load in loads {
        text += &format!("{}\n", load.title());
        for series in all.iter().filter(|series| series.load == load) {
            text += &medians_line(series);
            if let Client::Before { driver } = series.client {
                text.extend(
                    find(all, (load, Client::Nfsload { driver })).map(|it| ratios(it, series)),
                );
            }
        }
    }
    text
}

fn medians_line(series: &Series) -> String {
    let rates = series.sorted(Figure::Rate).zip(series.median(Figure::Rate));
    let spread = rates.map_or("-".into(), |(rates, median)| {
        format!("{:.0}%", 100.0 * (rates[rates.len() - 1] - rates[0]) / median)
    });
    let cells = COLUMNS.map(|(figure, _, decimals)| match series.median(figure) {
        Some(median) => format!("{median:>13.decimals$}"),
        None => format!("{:>13}", "-"),
    });
    let problems: BTreeSet<_> = series.turns.iter().flat_map(|turn| &turn.problems).collect();
    let problems: String = problems.iter().map(|code| format!("  {code}")).collect();
    format!("  {:<22}{spread:>7}{}{problems}\n", series.client.name(), cells.concat())
}

fn ratios(now: &Series, before: &Series) -> String {
    let cells = COLUMNS.map(|(figure, ..)| {
        let ratio = now.over(before, figure);
        format!("{:>13}", ratio.map_or("-".into(), |ratio| format!("{ratio:.3}")))
    });
    format!("    {:<27}{}\n", "now / before", cells.concat())
}
