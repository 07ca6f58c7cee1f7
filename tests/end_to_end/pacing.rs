//! Schedules. What is scheduled does not depend on how busy the machine is.

use nfsload_tests::{Measured, Server, Tap, drivers};

use crate::{LIGHT, NFSLOAD};

fn paced(server: &Server, flags: &str) -> Measured {
    let run = NFSLOAD.measure(&format!("run {} {LIGHT} {flags}", server.target()));
    run.assert_valid();
    run
}

#[test]
fn uniform_arrivals_schedule_the_rate_exactly() {
    let server = NFSLOAD.serve("");
    for driver in drivers() {
        paced(&server, &format!("--driver {driver} --arrivals uniform --rate 1k --duration 1s"))
            .assert_within("calls/scheduled", 999.0..=1001.0);
    }
}

#[test]
fn a_very_low_rate_is_kept() {
    let flags = "--mix getattr=100 --arrivals uniform --rate 2 --duration 2s";
    paced(&NFSLOAD.serve(""), flags).assert_within("calls/scheduled", 3.0..=5.0);
}

#[test]
fn poisson_arrivals_scatter_around_the_rate() {
    let server = NFSLOAD.serve("");
    let counts = [1, 2, 3].map(|seed| {
        let run =
            paced(&server, &format!("--arrivals poisson --rate 900 --duration 1s --seed {seed}"));
        // Five standard deviations of 30.
        run.assert_within("calls/scheduled", 750.0..=1050.0);
        run.count("calls/scheduled")
    });
    assert!(counts.iter().any(|count| count.abs_diff(900) > 3), "too even for Poisson: {counts:?}");
}

#[test]
fn shards_share_the_rate() {
    let flags = "--shards 3 --arrivals uniform --rate 1k --duration 1s";
    paced(&NFSLOAD.serve(""), flags).assert_within("calls/scheduled", 997.0..=1003.0);
}

#[test]
fn the_warm_up_is_not_counted() {
    let server = NFSLOAD.serve("");
    let tap = Tap::before(server.address);
    let flags = "--mix access=100 --arrivals uniform --rate 500 --warmup 1s --duration 1s";
    let run = NFSLOAD.measure(&format!("run {} --poll sleep --files 50 {flags}", tap.target()));
    run.assert_valid();
    run.assert_within("calls/scheduled", 499.0..=501.0);
    assert!(tap.count("access") > run.count("calls/ok") + 250, "{run}");
}

/// The number of calls scheduled, and the procedures of the first 200 measured ones.
fn schedule(server: &Server, seed: u64) -> (u64, Vec<&'static str>) {
    let tap = Tap::before(server.address);
    let flags = "--mix access=50,pathconf=50 --shards 1 --connections 1 --rate 1k --duration 1s";
    let run = NFSLOAD.measure(&format!("run {} {LIGHT} {flags} --seed {seed}", tap.target()));
    run.assert_valid();
    let mut calls = tap.calls();
    calls.retain(|name| ["access", "pathconf"].contains(name));
    let first_measured = calls.len() - run.count("calls/ok") as usize;
    (run.count("calls/scheduled"), calls[first_measured..][..200].to_vec())
}

#[test]
fn the_seed_decides_the_schedule() {
    let server = NFSLOAD.serve("");
    let first = schedule(&server, 42);
    assert_eq!(first, schedule(&server, 42));
    assert_ne!(first.1, schedule(&server, 43).1);
}
