use nfsload_study::peak::Search;
use serde_json::json;

use super::*;
use crate::fixture::{Case, SECOND_NS, all_taking, by_the_rules};
use crate::{Finding, Interval, Limit, text};

/// A closed loop whose seconds swing by 1% about these figures.
fn run(ops_per_sec: f64, latency_us: f64, seconds: u64) -> Report {
    let mut case = Case::closed_loop();
    case.measured
        .ops
        .values_mut()
        .for_each(|op| op.latency = all_taking(latency_us as u64 * 1_000));
    let mut point = case.point();
    point.achieved_ops_per_sec = ops_per_sec;
    let second = |second: u64| {
        let swing = if second < seconds / 2 { 0.99 } else { 1.01 };
        let mut interval = <nfsload_engine::Interval>::default();
        (interval.start_ns, interval.length_ns) = (second * SECOND_NS, SECOND_NS);
        interval.outcomes.ok = (ops_per_sec * swing) as u64;
        interval.latency = all_taking((latency_us * swing * 1e3) as u64);
        Interval::from(&interval)
    };
    point.intervals = (0..seconds).map(second).collect();
    Report { points: vec![point], ..by_the_rules() }
}

fn search(low: f64, high: Option<f64>) -> Report {
    let found = json!({ "ops_per_sec": low, "low": low, "high": high, "converged": high.is_some(),
        "reason": "bracketed", "trials": 1, "seconds": 1, "path": [] });
    let peak = Peak::new(Search::new(Some(1e3), None), serde_json::from_value(found).unwrap());
    Report { peak: Some(peak), ..by_the_rules() }
}

fn verdicts(a: &Report, b: &Report) -> Vec<Verdict> {
    let pair = &Comparison::of(a, b).pairs[0];
    pair.totals.iter().chain(&pair.procedures).map(|row| row.verdict).collect()
}

fn gate(a: &Report, b: &Report, allowed: f64) -> String {
    format!("{:?}", Comparison::of(a, b).gate(allowed))
}

#[test]
fn less_throughput_and_more_latency_are_worse() {
    let (fast, slow) = (run(10_000.0, 1_000.0, 10), run(8_000.0, 1_200.0, 10));
    assert_eq!(verdicts(&fast, &slow), [Verdict::Worse; 5]);
    assert_eq!(verdicts(&slow, &fast), [Verdict::Better; 5]);
    assert_eq!(verdicts(&fast, &run(10_050.0, 1_005.0, 10)), [Verdict::WithinNoise; 5]);
    assert!(gate(&fast, &slow, 0.15).starts_with("Failed"));
    assert!(gate(&fast, &slow, 0.25).starts_with("Passed"));
    assert!(gate(&slow, &fast, 0.0).starts_with("Passed"));
    assert!(gate(&fast, &fast, 0.01).contains("rule it out"));
    assert!(!gate(&fast, &fast, 0.1).contains("rule it out"));
    let shown = text::comparison(&Comparison::of(&fast, &slow));
    assert!(shown.contains("-20.0%") && shown.contains("run-to-run"), "{shown}");
    assert!(shown.lines().all(|line| line.chars().count() <= 80), "{shown}");
}

#[test]
fn what_cannot_be_tested_never_passes() {
    let (good, short) = (run(10_000.0, 1_000.0, 10), run(10_000.0, 1_000.0, 4));
    assert_eq!(verdicts(&good, &short), [Verdict::CannotTell; 5]);
    let [mut invalid, mut other_rate, mut interrupted] = [(); 3].map(|()| good.clone());
    invalid.points[0].invalidate(Finding::new("mix_missed", ""));
    other_rate.points[0].requested_ops_per_sec = Some(5.0);
    interrupted.warnings.push(Finding::new("interrupted", ""));
    for (a, b, expected) in [
        (&good, &short, "Undecided(\"can't tell"),
        (&good, &other_rate, "Undecided(\"nothing"),
        (&invalid, &good, "Undecided(\"A is invalid"),
        (&good, &invalid, "Failed(\"B is invalid: mix_missed"),
        (&good, &interrupted, "Failed(\"B is invalid: interrupted"),
    ] {
        assert!(gate(a, b, 0.05).starts_with(expected), "{}", gate(a, b, 0.05));
    }
}

#[test]
fn points_are_paired_by_rate_and_a_rate_that_both_held_is_no_change() {
    let curve = |rates: &[f64], achieved: f64| {
        let point = |&rate: &f64| Point {
            requested_ops_per_sec: Some(rate),
            limited_by: Limit::Rate,
            ..run(achieved * rate, rate, 10).points.remove(0)
        };
        Report { points: rates.iter().map(point).collect(), ..by_the_rules() }
    };
    let found = Comparison::of(&curve(&[1e3, 2e3, 3e3], 1.0), &curve(&[3e3, 1e3, 2_000.4], 0.9));
    let titles: Vec<_> = found.pairs.iter().map(|pair| &pair.title[..]).collect();
    assert_eq!(titles, ["rate 1,000 op/s", "rate 3,000 op/s"]);
    assert_eq!(found.pairs[0].totals[0].verdict, Verdict::BothHeld);
    assert_eq!(found.pairs[0].totals[1].change(), Some(0.0));
    assert!(found.warnings[0].starts_with("Only in A") && found.warnings[1].contains("2000.4"));
}

#[test]
fn peaks_differ_when_their_bounds_do_not_overlap() {
    for (low, high, expected) in [
        (80.0, Some(100.0), Verdict::Worse),
        (80.0, Some(101.0), Verdict::WithinNoise),
        (110.0, Some(120.0), Verdict::Better),
        (110.0, None, Verdict::Better),
        (50.0, None, Verdict::CannotTell),
    ] {
        assert_eq!(verdicts(&search(100.0, Some(110.0)), &search(low, high)), [expected], "{low}");
    }
}

#[test]
fn several_peaks_a_side_are_known_no_better_than_their_bounds() {
    let verdict = |low: f64, high: Option<f64>| {
        let (a, b) = (search(100.0, Some(110.0)), search(low, high));
        Comparison::of_runs(&[&a; 3], &[&b; 3]).pairs[0].totals[0].verdict
    };
    assert_eq!(verdict(95.0, Some(105.0)), Verdict::WithinNoise);
    assert_eq!(verdict(80.0, Some(88.0)), Verdict::Worse);
    assert_eq!(verdict(80.0, None), Verdict::CannotTell);
}

#[test]
fn a_run_that_is_no_repeat_is_named_and_few_calls_give_no_p99() {
    let (a, mut other) = (run(1e3, 1e3, 10), run(1e3, 1e3, 10));
    other.config.depth = 8;
    other.points[0].latency_us.as_mut().unwrap().count = 999;
    let found = Comparison::of_runs(&[&a, &other], &[&a]);
    assert!(found.warnings[0].contains("depth (32 in run 1, 8 in run 2)"), "{found:?}");
    assert!(found.pairs[0].note.as_ref().unwrap().contains("p99 needs 1,000 calls"));
    assert!(gate(&a, &other, 0.05).starts_with("Undecided(\"can't tell whether B is worse in p99"));
}

#[test]
fn settings_and_hosts_that_differ_are_named_but_not_the_seed() {
    let (a, mut b) = (search(1.0, Some(2.0)), search(1.0, Some(2.0)));
    b.config.seed += 1;
    assert!(Comparison::of(&a, &b).warnings.is_empty());
    (b.config.depth, b.hosts[1].kernel) = (8, "new".into());
    b.peak.as_mut().unwrap().search.latency_limit_us = Some(5.0);
    let warnings = Comparison::of(&a, &b).warnings.join("\n");
    for words in ["depth (32 in A, 8 in B)", "latency_limit_us (1000.0 in A", "host.1.kernel"] {
        assert!(warnings.contains(words), "{warnings}");
    }
}

#[test]
fn a_backlog_is_noted_and_a_repeated_load_is_listed_once() {
    let (a, mut b) = (run(1e3, 1e3, 10), run(1e3, 1e3, 10));
    b.points[0].warnings.push(Finding::new("unsent_calls", ""));
    b.points.extend(by_the_rules().points);
    let found = Comparison::of(&a, &b);
    let note = found.pairs[0].note.as_ref().unwrap();
    assert!(note.contains("B left calls unsent") && !note.contains("A left"), "{note}");
    assert_eq!(found.warnings.concat().matches("10,000 op/s").count(), 1);
}
