//! The medians and the summary, as text.

use std::collections::BTreeSet;

use crate::clients::Client;
use crate::figures::Figure;
use crate::targets::Target;
use crate::turns::{Series, find, median};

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

/// Medians of the ratios within each turn, which the machine's drift between turns leaves alone.
fn ratios(now: &Series, before: &Series) -> String {
    let cells = COLUMNS.map(|(figure, ..)| {
        let turns = now.turns.iter().zip(&before.turns);
        let ratios = turns.map(|(now, before)| Some(now.get(figure)? / before.get(figure)?));
        let ratio = ratios.collect::<Option<_>>().map(median).filter(|ratio| ratio.is_finite());
        format!("{:>13}", ratio.map_or("-".into(), |ratio| format!("{ratio:.3}")))
    });
    format!("    {:<27}{}\n", "now / before", cells.concat())
}

pub(crate) fn summary(targets: &[&Target], ours: &[Client], all: &[Series]) -> String {
    let line = |name: &str, what: &str, bound: &str, cells: String| {
        format!("{}\n", format!("{name:<13}{what:<23}{bound:<9}{cells}").trim_end())
    };
    let heads = ours.iter().map(|client| format!("{:>8}{:21}", client.name(), "")).collect();
    let mut text = line("load", "figure", "target", heads);
    for target in targets {
        let cells = ours.iter().map(|&client| format!("{:<29}", verdict(target, client, all)));
        text += &line(target.name, target.what, &target.bound.text(), cells.collect());
    }
    text
}

/// One invalid turn, of the load or of its base, misses the target.
fn verdict(target: &Target, ours: Client, all: &[Series]) -> String {
    let series = |wanted| find(all, wanted).expect("the plan has what the targets need");
    let (measured, base) = (series((target.load, ours)), target.base(ours).map(series));
    let divisor = base.map_or(Some(1.0), |base| base.median(target.figure));
    let Some((median, divisor)) = measured.median(target.figure).zip(divisor) else {
        return format!("{:>8} not measured", "-");
    };
    let value = median / divisor;
    let turns = base.into_iter().chain([measured]).flat_map(|series| &series.turns);
    match turns.filter(|turn| !turn.problems.is_empty()).count() {
        0 if target.bound.holds_for(value) => format!("{value:>8.3} met"),
        0 => format!("{value:>8.3} MISSED"),
        invalid => format!("{value:>8.3} MISSED, {invalid} invalid"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::figures::Figures;
    use crate::loads::{GETATTR, Load};
    use crate::targets::TARGETS;
    use crate::turns::plan;

    const MIO: Client = Client::Nfsload { driver: "mio" };

    #[test]
    fn verdicts_rest_on_ratios_of_medians_and_on_validity() {
        let targets: Vec<_> = TARGETS[..3].iter().collect();
        let mut all = plan(&targets, &[MIO]);
        assert_eq!(all.len(), 4, "the closed loop is measured once for all three");
        for series in &mut all {
            let turns: &[(f64, f64)] = match (series.load, series.client) {
                (GETATTR, MIO) => &[(2500.0, 900.0), (1500.0, 80.0), (2000.0, 150.0)],
                (_, Client::Libnfs) => &[(150.0, 4000.0), (50.0, 4000.0)],
                _ => &[(1000.0, 50.0)],
            };
            let problems = Vec::from_iter((series.load == Load::Paced).then(|| "short".into()));
            series.turns.extend(turns.iter().map(|&(rate, cpu)| Figures {
                values: vec![(Figure::Rate, rate), (Figure::Cpu, cpu)],
                problems: problems.clone(),
                bytes_per_call: None,
            }));
        }
        let verdicts: Vec<_> = targets.iter().map(|target| verdict(target, MIO, &all)).collect();
        assert_eq!(verdicts, ["  20.000 met", "   3.000 MISSED", "   0.500 MISSED, 1 invalid"]);
    }
}
