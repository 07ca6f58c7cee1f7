//! Rates of file data, which must be met whatever a call moves.

use std::fs;

use serde_json::json;

use crate::NFSLOAD;

const STEADY: &str = "--poll sleep --arrivals uniform --warmup 300ms --duration 2s --seed 1";

#[test]
fn the_data_moved_is_what_was_asked_for() {
    for flags in [
        "--files 300",
        "--workload sfs97 --files 300",
        "--workload web --files 300",
        "--workload seq-write --file-size 100k",
        "--workload rand-write --stability unstable --files 8 --file-size 1M",
        "--workload rand-read --io-size 20k --files 8 --file-size 1M --nfs 2",
    ] {
        let run = NFSLOAD.measure(&format!("run {STEADY} --rate 160Mbit/s {flags}"));
        let moved = run.number("read_bytes_per_sec") + run.number("write_bytes_per_sec");
        let miss = (moved / run.number("requested_bytes_per_sec") - 1.0).abs();
        let has_warned = run.field("warnings").to_string().contains("byte_rate_missed");
        println!("{flags}: {moved:.0}");
        assert!(miss < 0.08 && has_warned == (miss > 0.02), "{run}");
        assert_eq!(run.result["config"]["byte_rates"], json!([2e7]));
    }
}

#[test]
fn a_rate_out_of_reach_is_said_to_be_missed_and_runs_pair_by_it() {
    let server = NFSLOAD.serve("--service-time 1ms");
    let flags = "--workload rand-read --io-size 4k --files 2 --file-size 64k --duration 500ms";
    let target = server.target();
    let run = NFSLOAD.measure(&format!("run {target} {flags} --warmup 0 --rate 20MB/s"));
    assert!(run.field("warnings").to_string().contains("not 20 MB/s"), "{run}");

    let (directory, mut other) = (tempfile::tempdir().unwrap(), run.result.clone());
    other["points"][0]["requested_ops_per_sec"] = json!(4_900.0);
    let [a, b] = ["a.json", "b.json"].map(|name| directory.path().join(name));
    fs::write(&a, run.result.to_string()).and(fs::write(&b, other.to_string())).unwrap();
    let compared = NFSLOAD.output(&format!("compare {} {}", a.display(), b.display()));
    assert!(compared.stdout.contains("20 MB/s") && compared.exit_code == Some(0), "{compared}");
}

#[test]
fn every_command_with_a_workload_takes_one() {
    let load = "--workload rand-read --io-size 4k --files 2 --file-size 64k --poll sleep";
    let short = format!("{load} --duration 200ms --warmup 0");
    let swept =
        NFSLOAD.measure(&format!("sensitivity {short} --add-latency 0,1ms --rate 4000KiB/s"));
    swept.assert_within("requested_ops_per_sec", 999.0..=1_001.0);
    assert_eq!(swept.number("requested_bytes_per_sec"), 4_096_000.0);
    let peak = NFSLOAD.measure(&format!("peak {short} --start 4000KiB/s --budget 3s"));
    peak.assert_within("requested_ops_per_sec", 999.0..=1_001.0);
    let sized = NFSLOAD.measure(&format!("calibrate {load} --duration 100ms --rate 4000KiB/s"));
    assert_eq!(sized.result["needs"][0]["ops_per_sec"], 1_000.0);
    let server = NFSLOAD.serve("");
    let populate = format!("populate {} --workload sfs97 --rate 4kB/s", server.target());
    NFSLOAD.output(&populate).assert_exit_code(0);
}
