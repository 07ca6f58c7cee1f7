//! The result file's fields, and whether they agree with each other and with the wire.

use nfsload_tests::{Measured, Tap, drivers};

use crate::{LIGHT, NFSLOAD, checks};

fn read_and_write() -> Measured {
    let server = NFSLOAD.serve("");
    let flags = "--mix read=70,write=30 --io-size 4k --rate 1000 --duration 2s --seed 7";
    let run = NFSLOAD.measure(&format!("run {} {LIGHT} {flags}", server.target()));
    run.assert_valid();
    run
}

#[test]
fn it_has_the_promised_fields() {
    let run = read_and_write();
    assert_eq!(run.result["format"], 1);
    assert_eq!(run.result["config"]["seed"], 7);
    assert!(run.result["hosts"][0].to_string().contains(env!("CARGO_PKG_VERSION")));
    assert_eq!(run.number("requested_ops_per_sec"), 1000.0);
    assert_eq!(run.number("ops/read/target_percent"), 70.0);
    run.assert_within("seconds", 1.99..=2.01);
    assert!(run.count("file_set/files") >= 50);
    assert!((1..=run.count("file_set/files")).contains(&run.count("file_set/working_files")));
    assert!(run.count("file_set/bytes") >= 50 * 65_536);
    assert!(run.field("ops/read/histogram").as_str().is_some_and(|text| text.starts_with("HIST")));
    assert!(run.number("client/cpu_ns_per_call") > 0.0);
    assert!(run.number("client/calls_per_syscall") > 0.0);
    run.assert_within("client/busy_fraction", 0.0..=1.0);
    assert!(run.field("problems").is_array() && run.field("warnings").is_array());
    assert_eq!(run.field("intervals").as_array().map(Vec::len), Some(2));
}

#[test]
fn its_figures_agree_with_each_other() {
    let run = read_and_write();
    assert_eq!(run.count("ops/read/ok") + run.count("ops/write/ok"), run.count("calls/ok"));
    for times in ["latency_us", "service_us", "ops/read/latency_us", "client/send_lag_us"] {
        let rising =
            ["p50", "p90", "p99", "p999", "max"].map(|p| run.number(&format!("{times}/{p}")));
        assert!(rising.is_sorted(), "{times}: {rising:?}");
        run.assert_within(&format!("{times}/mean"), 0.0..=rising[4]);
    }
    run.assert_within("service_us/mean", 1.0..=run.number("latency_us/mean"));

    let achieved = run.number("achieved_ops_per_sec");
    let ok_per_sec = run.number("calls/ok") / run.number("seconds");
    run.assert_within("achieved_ops_per_sec", ok_per_sec * 0.8..=ok_per_sec * 1.001);
    let bytes = run.number("read_bytes_per_sec") + run.number("write_bytes_per_sec");
    assert!((bytes / achieved - 4096.0).abs() < 4.0, "{run}");
}

#[test]
fn calls_sent_is_what_crossed_the_wire() {
    let server = NFSLOAD.serve("");
    for driver in drivers() {
        let tap = Tap::before(server.address);
        let run = NFSLOAD
            .measure(&format!("run {} {LIGHT} --driver {driver} --duration 1s", tap.target()));
        run.assert_valid();
        checks::calls_sent_match(&run, &tap.calls());
    }
}

#[test]
fn on_standard_output_it_moves_the_summary_to_standard_error() {
    let server = NFSLOAD.serve("");
    let output = NFSLOAD.output(&format!("run {} {LIGHT} --duration 1s --json -", server.target()));
    let json = output.stdout.clone();
    let run = Measured::new(output, &json);
    run.assert_valid();
    assert!(run.field("requested_ops_per_sec").is_null());
    assert!(run.output.stderr.to_lowercase().contains("getattr"), "{run}");
}
