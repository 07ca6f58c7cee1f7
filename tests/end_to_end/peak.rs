//! `nfsload peak`. The search itself is tested on simulations, in tools/study and in_process/.

mod ganesha;

use nfsload_tests::Measured;

use crate::{LIGHT, NFSLOAD};

/// Whatever the machine's state, the conclusion must follow from the trials that were saved.
fn assert_follows_from_its_points(run: &Measured, limit_us: f64) {
    let (peak, points) = (&run.result["peak"], run.result["points"].as_array().unwrap());
    assert_eq!(peak["trials"], points.len(), "{run}");
    let figures = ["low", "ops_per_sec", "high"].iter().filter_map(|name| peak[name].as_f64());
    assert!(figures.is_sorted(), "{run}");
    let is_estimate = peak["reason"] == "budget" && peak["ops_per_sec"] != peak["low"];
    assert_eq!(
        peak["lower_bound"],
        peak["high"].is_null() && !peak["ops_per_sec"].is_null() && !is_estimate
    );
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
    let server = NFSLOAD.serve("--service-time 4ms --service-dist fixed --workers 2");
    let search = |flags| {
        let run = NFSLOAD.measure(&format!(
            "peak {} {LIGHT} --shards 1 --mix getattr=100 --duration 400ms --latency-limit 100ms \
             --percentile-limit p50=1s --accuracy 60 {flags}",
            server.target()
        ));
        assert_follows_from_its_points(&run, 100e3);
        run
    };
    let run = search("--start 1G --budget 2s");
    assert!(run.result["peak"]["search"]["start_ops_per_sec"].as_f64().unwrap() <= 525.0, "{run}");
    let run = search("--start 150 --budget 10s");
    let peak = &run.result["peak"];
    // The server makes 500 calls a second.
    assert!((100.0..600.0).contains(&peak["ops_per_sec"].as_f64().unwrap_or(0.0)), "{run}");
    assert!(peak["trials"].as_u64().unwrap() <= 30, "{run}");
}

#[test]
fn a_limit_below_the_idle_latency_gives_no_peak() {
    let server = NFSLOAD.serve("--service-time 10ms --service-dist fixed --workers 64");
    let run = NFSLOAD.measure(&format!(
        "peak {} {LIGHT} --mix getattr=100 --duration 200ms --latency-limit 10us --start 200",
        server.target()
    ));
    run.output.assert_exit_code(3);
    assert!(run.result["peak"]["ops_per_sec"].is_null(), "{run}");
    assert_eq!(run.result["peak"]["reason"], "below_idle", "{run}");
}
