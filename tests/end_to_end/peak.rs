//! `nfsload peak`. The search itself is tested on simulations, in tools/study.

mod ganesha;

use nfsload_tests::{Measured, skip};

use crate::{LIGHT, NFSLOAD};

/// Whatever the machine's state, the conclusion must follow from the trials that were saved.
fn assert_follows_from_its_points(run: &Measured, limit_us: f64) {
    let (peak, points) = (&run.result["peak"], run.result["points"].as_array().unwrap());
    assert_eq!(peak["trials"], points.len(), "{run}");
    let figures = ["low", "ops_per_sec", "high"].iter().filter_map(|name| peak[name].as_f64());
    assert!(figures.is_sorted(), "{run}");
    assert_eq!(peak["lower_bound"], peak["high"].is_null() && !peak["ops_per_sec"].is_null());
    let at_low = points.iter().filter(|point| point["requested_ops_per_sec"] == peak["low"]);
    let held = at_low.filter(|point| point["valid"] == true && point["limited_by"] == "rate");
    let means: Vec<_> = held.filter_map(|point| point["latency_us"]["mean"].as_f64()).collect();
    let mean = means.iter().sum::<f64>() / means.len() as f64;
    assert!(peak["low"].is_null() || mean < limit_us, "{run}");
    assert!(peak["lower_bound"] == false || peak["ops_per_sec"] == peak["low"], "{run}");
    let is_invalid = peak["ops_per_sec"].is_null() || peak["reason"] == "drifted";
    run.output.assert_exit_code(if is_invalid { 3 } else { 0 });
}

#[test]
fn it_stays_under_a_known_capacity_and_within_its_budget() {
    let server = NFSLOAD.serve("--service-time 1ms --service-dist fixed --workers 2");
    let run = NFSLOAD.measure(&format!(
        "peak {} {LIGHT} --mix getattr=100 --duration 200ms --latency-limit 20ms --accuracy 70 \
         --percentile-limit p95=1s --start 1G --budget 5s",
        server.target()
    ));
    assert_follows_from_its_points(&run, 20e3);
    let peak = &run.result["peak"];
    assert!(peak["search"]["start_ops_per_sec"].as_f64().unwrap() <= 2_100.0, "{run}");
    assert!(peak["low"].as_f64().is_none_or(|low| low < 2_400.0), "{run}");
    assert!(peak["trials"].as_u64().unwrap() <= 25, "{run}");
    if peak["converged"] != true {
        skip("the check of the upper bound, since the search didn't converge on this busy machine");
    } else {
        assert!(peak["high"].as_f64().unwrap() < 3_200.0, "{run}");
    }
}

#[test]
fn a_limit_below_the_idle_latency_gives_no_peak() {
    let server = NFSLOAD.serve("--service-time 1ms --service-dist fixed --workers 8");
    let run = NFSLOAD.measure(&format!(
        "peak {} {LIGHT} --mix getattr=100 --duration 200ms --latency-limit 10us --start 200",
        server.target()
    ));
    run.output.assert_exit_code(3);
    assert!(run.result["peak"]["ops_per_sec"].is_null(), "{run}");
    if run.result["peak"]["reason"] == "client_limited" {
        return skip("the check of the reason, since the client fell behind on this busy machine");
    }
    assert_eq!(run.result["peak"]["reason"], "below_idle", "{run}");
}
