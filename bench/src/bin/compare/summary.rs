//! Each target with its verdict, as text.

use crate::clients::Client;
use crate::figures::Figure;
use crate::targets::{Bound, Lacking, Target, WORST_ROW};
use crate::turns::{Series, find};

const URING: Client = Client::Nfsload { driver: "uring" };
const MIO: Client = Client::Nfsload { driver: "mio" };

pub(crate) fn text(
    targets: &[&Target],
    ours: &[Client],
    lacking: Lacking,
    all: &[Series],
) -> String {
    let line = |name: &str, what: &str, bound: &str, cells: String| {
        format!("{}\n", format!("{name:<13}{what:<27}{bound:<9}{cells}").trim_end())
    };
    let skipped = |reason| format!("skipped: {reason}");
    let heads = ours.iter().map(|client| format!("{:>8}{:21}", client.name(), "")).collect();
    let mut text = line("load", "figure", "target", heads);
    for target in targets {
        let cells = ours.iter().map(|&client| format!("{:<29}", cell(target, client, all)));
        let cells = target.obstacle(lacking).map_or_else(|| cells.collect(), skipped);
        text += &line(target.name, target.what, &target.bound.text(), cells);
    }
    let worst = lacking.driver.map_or_else(|| worst_row(all), skipped);
    text + &line("", "io_uring / mio, worst row", &WORST_ROW.text(), worst)
}

fn cell(target: &Target, ours: Client, all: &[Series]) -> String {
    if !target.judges(ours) {
        return format!("{:>8}", "-");
    }
    let series = |wanted| find(all, wanted).expect("the plan has what the targets need");
    let (measured, base) = (series((target.load, ours)), target.base(ours).map(series));
    let value = match base {
        Some(base) => measured.over(base, target.figure),
        None => measured.median(target.figure),
    };
    let invalid = measured.invalid_turns() + base.map_or(0, Series::invalid_turns);
    match value {
        Some(value) => verdict(value / target.divisor(), target.bound, invalid),
        None => format!("{:>8} not measured", "-"),
    }
}

/// Compares CPU, over those loads of this run in which the client sleeps.
fn worst_row(all: &[Series]) -> String {
    let rows = all.iter().filter(|it| it.client == URING && it.load.sleeps()).filter_map(|uring| {
        let mio = find(all, (uring.load, MIO))?;
        Some((
            uring.over(mio, Figure::Cpu)?,
            uring.load,
            uring.invalid_turns() + mio.invalid_turns(),
        ))
    });
    match rows.max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((ratio, load, invalid)) => {
            format!("{}: {}", verdict(ratio, WORST_ROW, invalid), load.title())
        }
        None => "skipped: no load with --poll sleep was measured".into(),
    }
}

/// One invalid turn, of the load or of its base, misses the target.
fn verdict(value: f64, bound: Bound, invalid: usize) -> String {
    let word = match bound {
        Bound::Unbounded => "",
        _ if invalid == 0 && bound.holds_for(value) => " met",
        _ => " MISSED",
    };
    let invalid = if invalid == 0 { String::new() } else { format!(", {invalid} invalid") };
    format!("{value:>8.3}{word}{invalid}")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::figures::Figures;
    use crate::loads::{CAPPED, GETATTR, Load};
    use crate::targets::TARGETS;
    use crate::turns::plan;

    /// The summary's rows, given the rate and the CPU of each turn. `Load::Paced` is invalid.
    fn rows(
        names: &[&str],
        ours: &[Client],
        lacking: Lacking,
        turns: fn(Load, Client) -> &'static [(f64, f64)],
    ) -> Vec<String> {
        let targets: Vec<_> = TARGETS.iter().filter(|it| names.contains(&it.name)).collect();
        let mut all = plan(&targets, ours, lacking);
        for series in &mut all {
            let problems = Vec::from_iter((series.load == Load::Paced).then(|| "short".into()));
            series.turns.extend(turns(series.load, series.client).iter().map(|&(rate, cpu)| {
                Figures {
                    values: vec![(Figure::Rate, rate), (Figure::Cpu, cpu)],
                    problems: problems.clone(),
                    bytes_per_call: None,
                }
            }));
        }
        let words = |line: &str| line.split_whitespace().collect::<Vec<_>>().join(" ");
        text(&targets, ours, lacking, &all).lines().skip(1).map(words).collect()
    }

    #[test]
    fn verdicts_rest_on_ratios_within_turns_and_on_validity() {
        let rows = rows(&["getattr", "paced"], &[MIO], Lacking::default(), |load, client| {
            match (load, client) {
                (GETATTR, MIO) => &[(3000.0, 900.0), (1500.0, 80.0), (2000.0, 150.0)],
                // The ratio of the medians would be 16.
                (_, Client::Libnfs) => &[(125.0, 4000.0), (50.0, 4000.0), (200.0, 4000.0)],
                _ => &[(1000.0, 50.0); 3],
            }
        });
        assert_eq!(
            rows[..3],
            [
                "getattr rate / libnfs >= 20 24.000 met",
                "getattr CPU / floor <= 1.5 3.000 MISSED",
                "paced rate / closed loop >= 0.495 0.500 MISSED, 3 invalid",
            ]
        );
    }

    #[test]
    fn the_worst_row_is_named_and_is_none_that_spins() {
        let names = ["capped", "drivers", "send-lag", "sleep"];
        let rows =
            rows(&names, &[URING, MIO], Lacking::default(), |load, client| match (load, client) {
                (CAPPED, URING) => &[(200_000.0, 1200.0)],
                (Load::SendLag, URING) => &[(10_000.0, 9000.0)],
                (_, URING) => &[(20_000.0, 500.0)],
                _ => &[(20_000.0, 1000.0)],
            });
        assert_eq!(rows[1], "capped rate / 200,000 >= 0.95 1.000 met 0.100 MISSED");
        assert_eq!(rows[2], "drivers 64 x 4: CPU / mio <= 0.8 0.500 met -");
        assert_eq!(rows[4], "sleep cores at 20,000/s < 0.5 0.010 met 0.020 met");
        assert!(rows[5].ends_with("1.200 MISSED: GETATTR, 256 in flight, capped server"));
    }

    #[test]
    fn a_skipped_row_says_why() {
        let lacking = Lacking { release: Some("no binary"), ..Lacking::default() };
        let rows = rows(&["ganesha"], &[MIO], lacking, |_, client| {
            assert!(!matches!(client, Client::Release { .. }));
            &[(1.0, 1.0)]
        });
        assert_eq!(rows[0], "ganesha CPU / libnfs - 1.000");
        assert_eq!(rows[2], "ganesha CPU / release <= 0.5 skipped: no binary");
    }
}
