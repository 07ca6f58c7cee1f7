//! How often a comparison finds a difference in any of a point's totals.

use nfsload_report::compare::{Comparison, Gate};
use nfsload_report::{Report, Saved};
use rand::SeedableRng;

use crate::runs::{Random, closed_loop, noise};

/// A closed loop whose seconds scatter by 5%. Its p99 scatters as much again, on its own.
fn run(
    template: &Report,
    random: &mut Random,
    seconds: usize,
    correlation: f64,
    speed: f64,
) -> Report {
    let mut report = template.clone();
    let point = &mut report.points[0];
    let [rates, tails] = [(); 2].map(|()| noise(random, seconds, 0.05, correlation));
    let second = |(rate, tail): (&f64, &f64)| {
        let mut second = point.intervals[0].clone();
        (second.seconds, second.ops_per_sec) = (1.0, 1e5 * rate * speed);
        second.ok = second.ops_per_sec as u64;
        let latency = second.latency_us.as_mut().unwrap();
        (latency.mean, latency.p99) = (32e6 / second.ops_per_sec, 1e3 * tail / speed);
        second
    };
    point.intervals = rates.iter().zip(&tails).map(second).collect();
    let mean = |factors: &[f64]| factors.iter().sum::<f64>() / seconds as f64;
    point.achieved_ops_per_sec = 1e5 * mean(&rates) * speed;
    let latency = point.latency_us.as_mut().unwrap();
    (latency.mean, latency.p99) = (32e6 / point.achieved_ops_per_sec, 1e3 * mean(&tails) / speed);
    report
}

/// Runs of one side also differ from each other, by `spread`.
fn found_percent(
    pairs: u32,
    runs: [usize; 2],
    seconds: usize,
    correlation: f64,
    spread: f64,
    speed: f64,
) -> f64 {
    let mut random = Random::seed_from_u64(1);
    let saved = Saved::from_json(include_str!("../samples/results/curve.json")).unwrap();
    let Saved::Report(mut template) = saved else { panic!("not a report") };
    let mut point = closed_loop(&mut random, &[1.0; 10], |_| 1.0);
    point.intervals = template.points[0].intervals[..1].to_vec();
    point.ops.clear();
    template.points = vec![point];
    let differs = |_: &u32| {
        let [a, b] = [(runs[0], 1.0), (runs[1], speed)].map(|(runs, speed)| {
            let factors = noise(&mut random, runs, spread, 0.0).into_iter();
            factors
                .map(|it| run(&template, &mut random, seconds, correlation, it * speed))
                .collect::<Vec<_>>()
        });
        let [a, b] = [&a, &b].map(Vec::from_iter);
        [(&a, &b), (&b, &a)].iter().any(|(a, b)| match Comparison::of_runs(a, b).gate(0.0) {
            Gate::Undecided(why) => panic!("{why}"),
            gate => matches!(gate, Gate::Failed(_)),
        })
    };
    let percent = 100.0 * (0..pairs).filter(differs).count() as f64 / f64::from(pairs);
    println!("{runs:?} runs of {seconds} s, correlation {correlation}, speed {speed}: {percent}%");
    percent
}

#[test]
fn equal_runs_seldom_differ_and_a_real_change_is_found() {
    for (seconds, correlation, speed) in
        [(10, 0.0, 0.8), (10, 0.8, 0.8), (60, 0.0, 0.95), (60, 0.8, 0.85)]
    {
        assert!(found_percent(1_000, [1, 1], seconds, correlation, 0.0, 1.0) <= 5.0);
        assert!(found_percent(100, [1, 1], seconds, correlation, 0.0, speed) >= 90.0);
    }
}

#[test]
fn several_runs_a_side_allow_for_how_runs_differ() {
    for (runs, speed) in [([3, 3], 0.75), ([5, 1], 0.7)] {
        assert!(found_percent(500, runs, 10, 0.0, 0.05, 1.0) <= 5.0);
        assert!(found_percent(100, runs, 10, 0.0, 0.05, speed) >= 90.0);
    }
}
