use nfsload_study::Split;

use super::*;
use crate::fixture::{Case, all_taking};
use crate::text::calibration as text;

fn unwrapped(text: String) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

fn closed_loop(rate: f64, cpu_ns: f64, busy_fraction: f64) -> Point {
    let mut point = Case::closed_loop().point();
    (point.achieved_ops_per_sec, point.client.cpu_ns_per_call) = (rate, Some(cpu_ns));
    point.client.busy_fraction = busy_fraction;
    point
}

fn capacity(point: &Point) -> Capacity {
    Capacity::of(point, 4, 256, [100.0, 1448.0]).unwrap()
}

#[test]
fn capacity_is_measured_only_if_the_shard_used_its_whole_core() {
    for (rate, busy, most, words) in [
        (4_923_861.0, 1.0, 4_923_861.0, "4,920,000 op/s a core, measured"),
        (1_528_320.0, 1.0, 5e6, "About 5,000,000 op/s a core, derived"),
        (1_528_320.0, 1.0, 5e6, "core was shared: it waited for it 69.4% of the time"),
        (1_528_320.0, 0.31, 5e6, "the window held the load to 1,530,000 op/s"),
    ] {
        let capacity = capacity(&closed_loop(rate, 200.0, busy));
        assert_eq!((capacity.ops_per_sec, capacity.derived), (most, most != rate));
        let said = unwrapped(text::capacity(&capacity, &capacity.needs(Some(1e6), None, 4)));
        assert!(said.contains(words), "{said}");
        assert_eq!(said.contains("shared"), capacity.derived && busy == 1.0, "{said}");
        assert_eq!(said.matches("4 connections of depth 256").count(), 2, "{said}");
    }
}

#[test]
fn capacity_pays_for_the_calls_outside_the_mix() {
    let mut point = closed_loop(1e6, 200.0, 0.4);
    point.upkeep_calls = point.calls.ok;
    assert_eq!(capacity(&point).ops_per_sec, 2.5e6);
}

#[test]
fn hosts_follow_the_cores_or_the_links_whichever_takes_more() {
    let capacity = capacity(&closed_loop(200e3, 5e3, 1.0));
    let needs = |rate, link| -> Vec<_> {
        let needs = capacity.needs(rate, link, 4).into_iter();
        needs.map(|need| (need.ops_per_sec.round(), need.cores, need.hosts)).collect()
    };
    assert_eq!(needs(Some(950e3), None), [(950e3, 10, 3)]);
    // Gigabit Ethernet carries 81,274 full frames a second.
    assert_eq!(needs(Some(950e3), Some(1e9)), [(950e3, 10, 12), (81_274.0, 1, 1)]);
}

fn taking(ns: u64) -> Option<Latency> {
    Latency::of(&all_taking(ns))
}

fn good_step(ops_per_sec: f64) -> Step {
    Step {
        ops_per_sec,
        held: true,
        calls: 1_000,
        send_lag_us: taking(4_000),
        stamp_error_us: taking(4_000),
        stamped_fraction: 1.0,
        bounded_fraction: 0.0,
        gap_count: 0,
        gaps: None,
    }
}

#[test]
fn the_tolerance_holds_up_to_the_first_step_that_breaks_it_and_says_how() {
    let check = |spoil: fn(&mut Step), holds_to: f64, words: &str| {
        let mut steps = [100.0, 200.0, 300.0].map(good_step);
        spoil(&mut steps[1]);
        let accuracy = Accuracy::of(steps.into(), 5.0);
        assert_eq!(accuracy.p99_holds_to_ops_per_sec, Some(holds_to));
        let said = unwrapped(text::accuracy(&accuracy));
        assert!(said.ends_with(&format!("at p99 up to {holds_to} op/s ({words}).")), "{said}");
    };
    check(|_| (), 300.0, "the last step");
    check(|step| step.held = false, 100.0, "at 200 the rate was not held");
    check(|step| step.stamp_error_us = None, 100.0, "at 200 too few calls were stamped");
    check(|step| step.send_lag_us = taking(6_000), 100.0, "at 200 one is over it");
    check(|step| step.stamp_error_us = taking(6_000), 100.0, "at 200 one is over it");
    check(|step| (step.calls, step.send_lag_us) = (99, taking(6_000)), 300.0, "the last step");
}

#[test]
fn few_calls_give_no_p99() {
    let few = Step { calls: 99, ..good_step(100.0) };
    assert_eq!(unwrapped(text::step(&few)), "100 4.00µs - 4.00µs - not tested");
    assert_eq!(text::step(&good_step(100.0)).matches("4.00µs").count(), 4);
    let said = unwrapped(text::accuracy(&Accuracy::of(vec![few], 5.0)));
    assert!(said.contains("at p50 up to 100 op/s") && said.contains("p99 unknown"), "{said}");
}

#[test]
fn few_gaps_are_not_tested() {
    for kind in [Arrivals::Poisson, Arrivals::Uniform] {
        let is_tested = |gaps: u64| Gaps::of((0..=gaps).collect(), 1e9, kind).is_some();
        assert_eq!([is_tested(199), is_tested(200)], [false, true]);
    }
}

#[test]
fn the_bound_is_rounded_up_to_three_figures() {
    let said = |client_us, bounded_fraction| {
        unwrapped(text::comparison(&Comparison {
            targets: Vec::new(),
            ops_per_sec: 1e3,
            repeats: 2,
            variants: Vec::new(),
            hardware_stamps: false,
            stamped_fraction: 1.0,
            bounded_fraction,
            bound: Bound::of(&[Split { latency_us: 5_000.0, client_us }; 2], &[]),
            no_bound_because: None,
        }))
    };
    for (said, words) in [
        (said(1_224.6, 0.0), "at most 1.23ms, or 24.5%, of the mean latency of 5.00ms"),
        (said(20.0, 0.0), "at most 20.0µs, or 0.40%,"),
        (said(20.0, 0.0), "Inside 20.0µs"),
        (said(20.0, 0.25), "Inside At most 20.0µs"),
        (said(5_000.0, 0.0), "can't rule out"),
    ] {
        assert!(said.contains(words), "{said}");
    }
}

#[test]
fn gaps_fit_only_the_distribution_that_made_them() {
    let even: Vec<u64> = (0..1_000).rev().map(|call| call * 1_000_000).collect();
    let gap_ns = |rank: u32| -1e6 * ((f64::from(rank) + 0.5) / 1e3).ln();
    let exponential: Vec<u64> =
        (0..1_000).map(|calls| (0..calls).map(gap_ns).sum::<f64>() as u64).collect();
    let fit = |sent: &[u64], rate| {
        [Arrivals::Poisson, Arrivals::Uniform]
            .map(|kind| Gaps::of(sent.into(), rate, kind).unwrap().fit())
    };
    assert_eq!([fit(&exponential, 1e3), fit(&even, 1e3)], [[true, false], [false, true]]);
    assert_eq!([fit(&exponential, 2e3), fit(&even, 2e3)], [[false; 2]; 2]);
}
