//! Which runs are called unsteady. `coverage` counts those of M/M/1 queues too.

use std::time::Duration;

use nfsload_report::{Ci95Basis, Conditions, Point};
use rand::SeedableRng;

use crate::runs::{Queue, Random, Speed, closed_loop, conditions, noise, shard, unsteady};

const STEP: Speed = |at| if at < 0.5 { 1.0 } else { 0.25 };
const SWING: Speed = |at| if (0.375..0.625).contains(&at) { 0.25 } else { 1.0 };
const RAMP: Speed = |at| 1.0 - 0.75 * at;
const WAVE: Speed = |at| 0.625 + 0.375 * (std::f64::consts::TAU * at).cos();

fn flagged(name: &str, runs: usize, mut run: impl FnMut(&mut Random) -> Point) -> usize {
    let mut random = Random::seed_from_u64(1);
    let flagged = (0..runs).filter(|_| unsteady(&run(&mut random)).is_some()).count();
    println!("{name}: {flagged} of {runs} unsteady");
    flagged
}

fn on_a_host(
    seconds: usize,
    scatter: f64,
    correlation: f64,
    speed: Speed,
) -> impl Fn(&mut Random) -> Point {
    move |random| {
        let seconds = noise(random, seconds, scatter, correlation);
        closed_loop(random, &seconds, speed)
    }
}

#[test]
fn a_noisy_host_is_steady() {
    for (scatter, correlation) in [(0.1, 0.0), (0.2, 0.0), (0.15, 0.8)] {
        let of_length = |seconds| {
            let name = format!("{seconds} s, scatter {scatter}, correlation {correlation}");
            flagged(&name, 50, on_a_host(seconds, scatter, correlation, |_| 1.0))
        };
        let counts = [1, 2, 3, 5, 10, 30, 60, 3_600].map(of_length);
        assert!(counts.iter().sum::<usize>() < 8, "{scatter}, {correlation}: {counts:?}");
    }
    // A few seconds can't show their own scatter, which makes these the hardest.
    for seconds in [3, 5] {
        assert!(flagged(&format!("{seconds} s"), 500, on_a_host(seconds, 0.2, 0.0, |_| 1.0)) < 10);
    }
}

#[test]
fn a_queue_is_steady_at_any_rate_and_length() {
    for (load, calls, seconds) in [
        (0.1, 10, 10.0),
        (0.1, 100, 600.0),
        (0.8, 200, 60.0),
        (0.9, 1_000, 1.0),
        (0.9, 2_000, 7_200.0),
    ] {
        let queue = Queue { load, calls, seconds };
        assert!(flagged(&format!("{queue:?}"), 200, |random| queue.run(random, |_| 1.0)) < 4);
    }
}

#[test]
fn laddis_arrivals_and_replies_in_lockstep_are_steady() {
    for (seed, (processes, rate, seconds)) in (0..).zip(
        [(1, 20.0, 30), (4, 100.0, 10), (4, 200.0, 60), (8, 2_000.0, 2), (16, 1_000.0, 25)]
            .repeat(6),
    ) {
        let length = Duration::from_secs(seconds);
        let measured =
            shard(seed, Duration::from_millis(2)).measure_processes(processes, rate, length);
        let conditions = Conditions { processes: Some(processes), ..conditions(Some(rate)) };
        assert_eq!(unsteady(&Point::of(&measured, &conditions, Vec::new())), None, "seed {seed}");
    }
    for round_trip_ms in [7, 30, 61, 200, 900] {
        let measured =
            shard(1, Duration::from_millis(round_trip_ms)).measure(None, Duration::from_secs(4));
        assert_eq!(unsteady(&Point::of(&measured, &conditions(None), Vec::new())), None);
    }
}

#[test]
fn steps_ramps_and_swings_are_found() {
    for (name, speed) in [("step", STEP), ("swing", SWING), ("ramp", RAMP), ("wave", WAVE)] {
        for (seconds, scatter) in [(4, 0.03), (10, 0.1), (600, 0.2)] {
            let name = format!("{name}, {seconds} s, scatter {scatter}");
            assert!(flagged(&name, 20, on_a_host(seconds, scatter, 0.0, speed)) >= 18, "{name}");
        }
        // The rate is held throughout, so only the latency shows it.
        let queue = Queue { load: 0.15, calls: 10_000, seconds: 10.0 };
        assert!(flagged(&format!("{name}, paced"), 20, |random| queue.run(random, speed)) >= 18);
    }
    let smaller: [Speed; 2] = [|at| if at < 0.5 { 1.0 } else { 0.75 }, |at| 1.0 - 0.4 * at];
    for speed in smaller {
        assert!(flagged("smaller, 60 s", 20, on_a_host(60, 0.03, 0.0, speed)) >= 18);
    }
    let immaterial: Speed = |at| if at < 0.5 { 1.0 } else { 0.9 };
    assert_eq!(flagged("a tenth", 5, on_a_host(600, 0.01, 0.0, immaterial)), 0);
}

#[test]
fn past_saturation_only_the_rate_is_judged() {
    let queue = Queue { load: 1.05, calls: 50_000, seconds: 100.0 };
    assert_eq!(flagged("saturated", 20, |random| queue.run(random, |_| 1.0)), 0);
    let queue = Queue { load: 0.5, calls: 50_000, seconds: 100.0 };
    let point = queue.run(&mut Random::seed_from_u64(1), STEP);
    assert!(unsteady(&point).unwrap().starts_with("The rate went"), "{:?}", point.warnings);
}

#[test]
fn the_message_has_the_time_and_both_levels() {
    let mut simulation = shard(1, Duration::from_millis(4));
    let start_ns = simulation.now_ns() + 2_000_000_000;
    simulation.peer().stall_ns = start_ns..start_ns + 2_000_000_000;
    let measured = simulation.measure(None, Duration::from_secs(8));
    let point = Point::of(&measured, &conditions(None), Vec::new());
    let message = unsteady(&point).unwrap();
    // One window of 32 replies was already on its way.
    assert!(
        message.starts_with("The rate was 16.0 op/s from 2.00s to 4.00s, and else "),
        "{message}"
    );
    assert_eq!(point.ci95_basis, Ci95Basis::Unsteady);
    assert_eq!(
        (point.achieved_ops_per_sec_ci95, point.latency_us.unwrap().mean_ci95),
        (None, None)
    );

    let numbers = |speed| {
        let point = closed_loop(&mut Random::seed_from_u64(1), &[1.0; 100], speed);
        let sentence = unsteady(&point).unwrap().split(". ").next().unwrap().replace(',', "");
        let words = sentence.split(|c: char| !c.is_ascii_digit() && c != '.');
        words.filter_map(|word| word.parse().ok()).collect::<Vec<f64>>()
    };
    for (speed, expected) in [
        (STEP, &[100e3, 25e3, 50.0][..]),
        (SWING, &[25e3, 37.5, 62.5, 100e3]),
        (RAMP, &[95.3e3, 0.0, 12.5, 29.7e3, 87.5, 100.0]),
    ] {
        let found = numbers(speed);
        let are_near = found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= 0.01 * b);
        assert!(found.len() == expected.len() && are_near, "{found:?}");
    }
}
