//! How often the 95% intervals hold the truth.

use std::time::Duration;

use nfsload_report::{Ci95Basis, Point, Saved, csv, html, text};
use rand::SeedableRng;
use serde_json::Value;

use crate::runs::{Queue, Random, conditions, shard, unsteady};

#[derive(Debug, Default)]
struct Score {
    given: usize,
    held: usize,
    /// The median, over the width that one who knew the estimates' true scatter would give.
    width: f64,
}

fn score(truth: f64, estimates: impl Iterator<Item = (f64, Option<f64>)> + Clone) -> Score {
    let squares: Vec<_> = estimates.clone().map(|it| (it.0 - truth).powi(2)).collect();
    let ideal = 1.96 * (squares.iter().sum::<f64>() / squares.len() as f64).sqrt();
    let mut given: Vec<_> = estimates.filter_map(|(value, half)| Some((value, half?))).collect();
    given.sort_by(|a, b| a.1.total_cmp(&b.1));
    Score {
        given: given.len(),
        held: given.iter().filter(|(value, half)| (value - truth).abs() <= *half).count(),
        width: given.get(given.len() / 2).map_or(0.0, |it| it.1 / ideal),
    }
}

/// Of the mean and of the rate. No more than 2% of the runs may be called unsteady.
fn scores(load: f64, calls: u32, runs: usize) -> [Score; 2] {
    let (queue, mut random) = (Queue { load, calls, seconds: 10.0 }, Random::seed_from_u64(1));
    let points: Vec<_> = (0..runs).map(|_| queue.run(&mut random, |_| 1.0)).collect();
    let means = points.iter().map(|it| it.latency_us.unwrap()).map(|it| (it.mean, it.mean_ci95));
    let rates = points.iter().map(|it| (it.achieved_ops_per_sec, it.achieved_ops_per_sec_ci95));
    let scores = [score(queue.mean_us(), means), score(queue.rate(), rates)];
    let flagged = points.iter().filter_map(unsteady).count();
    println!("{load} load, {calls} calls, {runs} runs: {scores:.2?}, {flagged} unsteady");
    assert!(flagged * 50 < runs, "{queue:?}: {flagged} unsteady");
    scores
}

fn holds(load: f64, calls: u32) {
    for score in scores(load, calls, 1_000) {
        assert!(score.held >= 930 && score.width < 2.0, "{score:?}");
    }
}

#[test]
fn at_half_load() {
    holds(0.5, 10_000);
}

#[test]
fn at_80_percent_load() {
    holds(0.8, 30_000);
}

#[test]
fn at_90_percent_load() {
    holds(0.9, 100_000);
}

/// At 90% load, 3,000 calls are about eight of the queue's own swings.
#[test]
fn a_short_run_gets_no_interval_rather_than_a_wrong_one() {
    const RUNS: usize = 300;
    for (load, calls) in [
        (0.5, 300),
        (0.8, 1_000),
        (0.8, 3_300),
        (0.9, 300),
        (0.9, 1_000),
        (0.9, 3_300),
        (0.9, 10_000),
        (0.8, 10_000),
        (0.9, 40_000),
    ] {
        for Score { given, held, .. } in scores(load, calls, RUNS) {
            assert!(held * 100 >= given * 93, "{load}, {calls}: {held} of {given}");
        }
    }
}

#[test]
fn a_real_shard_gives_the_interval_of_a_poisson_count_and_none_past_saturation() {
    let point = |seed, rate| {
        let measured =
            shard(seed, Duration::from_millis(1)).measure(Some(rate), Duration::from_secs(2));
        Point::of(&measured, &conditions(Some(rate)), Vec::new())
    };
    let points: Vec<_> = (0..40).map(|seed| point(seed, 2_000.0)).collect();
    let rates = points.iter().map(|it| (it.achieved_ops_per_sec, it.achieved_ops_per_sec_ci95));
    let score = score(2_000.0, rates);
    assert!(score.held >= 37 && (0.9..2.0).contains(&score.width), "{score:?}");
    let all = [
        points[0].latency_us,
        points[0].service_us,
        points[0].ops.values().next().unwrap().latency_us,
    ];
    assert!(all.iter().all(|it| it.unwrap().mean_ci95.unwrap() < 1.0), "{all:?}");
    assert!(text::point(&points[0]).contains(" op/s (±"));

    let swamped = point(1, 64_000.0);
    assert_eq!((swamped.ci95_basis, unsteady(&swamped)), (Ci95Basis::Saturated, None));
    let json = serde_json::to_string(&swamped).unwrap();
    assert_eq!(json.matches("ci95\":").count(), json.matches("ci95\":null").count());
    assert!(text::point(&swamped).contains("None: the rate was not held"));
}

#[test]
fn a_result_of_the_first_release_shows_its_percentiles_but_not_its_intervals() {
    let saved = Saved::from_json(include_str!("../samples/results/curve.json")).unwrap();
    let Saved::Report(report) = &saved else { panic!("not a report") };
    assert!(report.points.iter().all(|it| it.latency_us.unwrap().count == it.calls.ok));
    let shown = |saved: &Saved| {
        let Saved::Report(report) = saved else { panic!("not a report") };
        let classic = text::classic_report(report, &report.points[0], "");
        [text::saved(saved), html::render(&[("a", saved)]), csv::render(&[("a", report)]), classic]
    };
    fn overwrite(value: &mut Value, field: &str) {
        match value {
            Value::Array(items) => items.iter_mut().for_each(|it| overwrite(it, field)),
            Value::Object(fields) => {
                fields.values_mut().for_each(|it| overwrite(it, field));
                fields.get_mut(field).into_iter().for_each(|it| *it = 777.into());
            }
            _ => {}
        }
    }
    let changed = |field: &str| {
        let mut json = serde_json::from_str(include_str!("../samples/results/curve.json")).unwrap();
        overwrite(&mut json, field);
        Saved::from_json(&json.to_string()).unwrap()
    };
    assert!(shown(&saved) == shown(&changed("mean_ci95")));
    assert!(shown(&saved)[..3].iter().zip(shown(&changed("p50"))).all(|(a, b)| *a != b));
    assert!(text::saved(&saved).contains("far too narrow"));
}

#[test]
fn no_rendering_has_a_percentile_of_too_few_calls() {
    let shown = |us: u32| {
        let mut json = include_str!("../samples/results/curve.json").to_owned();
        json = json.replace("\"std_dev\":", "\"count\":19,\"std_dev\":");
        for field in ["p50", "p90", "p99", "p999"] {
            json = json.replace(&format!("\"{field}\":"), &format!("\"{field}\":{us},\"x\":"));
        }
        let saved = Saved::from_json(&json).unwrap();
        let Saved::Report(report) = &saved else { panic!("not a report") };
        let second = text::interval(&report.points[0].intervals[0], false);
        let compared = text::comparison(&nfsload_report::compare::Comparison::of(report, report));
        [
            text::saved(&saved),
            html::render(&[("a", &saved)]),
            csv::render(&[("a", report)]),
            second,
            compared,
        ]
    };
    assert!(shown(111) == shown(777));
}
