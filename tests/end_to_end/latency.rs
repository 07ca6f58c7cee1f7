//! Servers whose delays are known, so that the right latency is too.

use std::thread;
use std::time::{Duration, Instant};

use nfsload_tests::{Signal, drivers};

use crate::{LIGHT, NFSLOAD};

/// A fifth of the calls fall due in the stall and wait for its end, evenly from 1 s down to 0.
/// The slowest tenth of all calls therefore wait over 500 ms.
#[test]
fn a_stalled_server_cannot_hide_the_calls_that_it_delayed() {
    for driver in drivers() {
        let mut server = NFSLOAD.serve("");
        let flags = "--mix access=100 --rate 1k --duration 5s --timeout 60s \
                     --shards 1 --connections 1 --depth 32";
        let mut load =
            NFSLOAD.start(&format!("run {} {LIGHT} --driver {driver} {flags}", server.target()));
        load.process.wait_until("a second of load", |it| it.stdout().contains("\n1s "));

        server.process.signal(Signal::Stop);
        let stopped = Instant::now();
        thread::sleep(Duration::from_secs(1));
        server.process.signal(Signal::Continue);
        let stall_us = stopped.elapsed().as_secs_f64() * 1e6;

        let run = load.finish();
        run.assert_valid();
        run.assert_within("latency_us/p90", stall_us - 700e3..=stall_us - 100e3);
        run.assert_within("latency_us/max", stall_us - 100e3..=stall_us + 2e6);
        // Timed from the send, only one window of calls meets the stall.
        run.assert_within("service_us/p90", 0.0..=run.number("latency_us/p90") / 2.0);
    }
}

#[test]
fn a_saturated_server_is_a_finding() {
    let server = NFSLOAD.serve("--service-time 2ms --service-dist fixed --workers 1");
    let flags = "--mix getattr=100 --files 4 --file-size 4k --poll sleep --warmup 0 \
                 --shards 1 --rate 2k --duration 2s --timeout 60s";
    let run = NFSLOAD.measure(&format!("run {} {flags}", server.target()));
    run.assert_valid();
    assert_eq!(run.field("limited_by"), "server", "{run}");
    // The server can do 500 calls a second, and no way of counting may credit it with more.
    run.assert_within("achieved_ops_per_sec", 100.0..=505.0);
    assert!(run.count("calls/unsent") > run.count("calls/ok"), "{run}");
    run.assert_within("latency_us/p50", 300e3..=10e6);
}
