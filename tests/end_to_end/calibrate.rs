//! `nfsload calibrate`.

use nfsload_tests::{Measured, Tap};

use crate::NFSLOAD;

const SMALL: &str = "--poll sleep --files 20 --file-size 64k";

#[track_caller]
fn number(run: &Measured, path: &str) -> f64 {
    let found = run.result.pointer(path).and_then(|value| value.as_f64());
    found.unwrap_or_else(|| panic!("no number at {path}: {run}"))
}

fn unwrapped(run: &Measured) -> String {
    run.output.stdout.split_whitespace().collect::<Vec<_>>().join(" ")
}

fn assert_fits_the_terminal(run: &Measured) {
    // A target's URL is never broken.
    let mut lines = run.output.stdout.lines().filter(|line| !line.contains("://"));
    assert!(lines.all(|line| line.chars().count() <= 80), "{run}");
}

#[test]
fn alone_it_sizes_the_client_from_the_bytes_of_a_call() {
    let load = "--mix read=100 --io-size 4k --rate 100M --link-speed 10G --verify";
    let run = NFSLOAD.measure(&format!("calibrate {SMALL} {load} --depth 2 --duration 150ms"));
    run.output.assert_exit_code(0);
    assert_fits_the_terminal(&run);
    // The data, the record mark, the RPC header and READ's results with their attributes.
    let received = number(&run, "/capacity/received_bytes_per_call");
    assert_eq!(received, f64::from(4_096 + 4 + 24 + 104), "{run}");
    assert_eq!(number(&run, "/capacity/depth"), 256.0, "{run}");
    assert!(unwrapped(&run).contains("With 4 connections of depth 2 and"), "{run}");
    assert!(run.result["notes"].to_string().contains("exclude the cost of --verify"), "{run}");
    if number(&run, "/clock/paused_fraction") > 0.05 {
        assert!(run.result["host_warnings"].to_string().contains("in pauses"), "{run}");
    }
    assert!((275e3..281e3).contains(&number(&run, "/needs/1/ops_per_sec")), "{run}");
    let cores = number(&run, "/needs/0/cores");
    assert_eq!(cores, (200e6 / number(&run, "/capacity/ops_per_sec")).ceil(), "{run}");
    assert!(number(&run, "/accuracy/steps/0/stamp_error_us/p50") > 0.0, "{run}");
    assert!(run.result["comparison"].is_null() && run.result["complete"] == true, "{run}");
}

#[test]
fn a_write_sends_all_of_its_data() {
    let load = "--mix write=100 --io-size 256k --files 2 --connections 1 --depth 2";
    let run = NFSLOAD.measure(&format!("calibrate {load} --poll sleep --duration 150ms"));
    run.output.assert_exit_code(0);
    // The credential's length depends on the host.
    let headers = number(&run, "/capacity/sent_bytes_per_call") - f64::from(256 << 10);
    assert!((80.0..500.0).contains(&headers) && headers.fract() == 0.0, "{headers}: {run}");
}

#[test]
fn a_delay_in_the_client_shows_in_the_bound_and_one_in_the_server_does_not() {
    let server = NFSLOAD.serve("--service-time 30ms --service-dist fixed --workers 64");
    // Even gaps, longer than the delay, so that no call waits behind another's.
    let load = "--mix getattr=100 --files 2 --file-size 1k --arrivals uniform --rate 50";
    let flags = "--poll sleep --duration 200ms --repeats 2 --client-delay 4ms";
    let run = NFSLOAD.measure(&format!("calibrate {} {load} {flags}", server.target()));
    run.output.assert_exit_code(0);
    assert_fits_the_terminal(&run);
    let bound = |field: &str| number(&run, &format!("/comparison/bound/{field}"));
    let [latency_us, inside_us, at_most_us] =
        ["latency_us/mean", "inside_us/mean", "at_most_us"].map(bound);
    assert!(inside_us >= 4_000.0 && (inside_us..=latency_us).contains(&at_most_us), "{run}");
    assert!(latency_us - inside_us >= 29_000.0, "{run}");
    let last = run.output.stdout.rsplit("\nBound").next().unwrap();
    assert!(last.contains("client") && last.lines().count() <= 5, "{run}");
}

#[test]
fn a_rate_beyond_the_server_gives_no_bound() {
    let server = NFSLOAD.serve("--service-time 500us --service-dist fixed");
    let load = "--mix getattr=100 --files 2 --file-size 1k --rate 10k --depth 2 --poll sleep";
    let run = NFSLOAD
        .measure(&format!("calibrate {} {load} --duration 150ms --repeats 2", server.target()));
    run.output.assert_exit_code(3);
    assert!(run.result["comparison"]["bound"].is_null(), "{run}");
    assert!(run.output.stdout.contains("did not hold the rate"), "{run}");
}

#[test]
fn ctrl_c_saves_what_there_is_and_removes_every_file_set() {
    let server = NFSLOAD.serve("");
    let tap = Tap::before(server.address);
    let flags = "--mix pathconf=100 --duration 150ms --repeats 1000";
    let mut load = NFSLOAD.start(&format!("calibrate {} {SMALL} {flags}", tap.target()));
    load.process.wait_until("the second round", |process| process.stdout().contains("round 2"));
    let run = load.interrupt();
    run.output.assert_exit_code(130);
    assert!(run.result["complete"] == false && run.result["capacity"].is_object(), "{run}");
    assert!(tap.count("mkdir") >= 4, "{run}");
    assert_eq!(tap.count("mkdir"), tap.count("rmdir"), "{run}");
}

#[test]
fn a_tolerance_of_seconds_is_refused() {
    for time in ["20", "1s"] {
        NFSLOAD.output(&format!("calibrate --tolerance {time}")).assert_error(2, &["unit", "20us"]);
    }
}

#[test]
fn bad_values_are_refused_by_name() {
    for flag in
        ["--repeats 1", "--rate max", "--link-speed 100", "--tolerance 0", "--arrivals laddis"]
    {
        NFSLOAD
            .output(&format!("calibrate {flag}"))
            .assert_error(2, &[flag.split(' ').next().unwrap()]);
    }
}
