//! The flags for stability and data.

use nfsload_tests::{Measured, Tap};
use serde_json::json;

use crate::{LIGHT, NFSLOAD};

fn run(flags: &str) -> Measured {
    let run = NFSLOAD.measure(&format!("run {LIGHT} --duration 300ms {flags}"));
    run.assert_no_call_failed();
    run
}

#[test]
fn a_load_that_never_commits_in_time_is_warned_of_and_one_that_does_is_not() {
    let flags = "--files 8 --poll sleep --shards 1 --warmup 200ms --duration 1s";
    for (load, is_flattered) in [
        ("--workload seq-write --io-size 1M --file-size 2M --connections 1 --depth 2", false),
        ("--workload mixed --stability file-sync", false),
        ("--mix write=999,commit=1 --io-size 4k --file-size 16k", true),
    ] {
        let run = NFSLOAD.measure(&format!("run {flags} {load}"));
        run.assert_valid();
        let share = run.number("uncommitted_bytes") / run.number("write_bytes_per_sec");
        assert_eq!(share > 0.5, is_flattered, "{run}");
        assert_eq!(
            run.field("warnings").to_string().contains("uncommitted_data"),
            is_flattered,
            "{run}"
        );
    }
}

#[test]
fn the_header_and_the_result_say_how_data_is_written() {
    for (flags, line, commits) in [
        ("--workload seq-write", "unstable, with COMMITs as the files need them", true),
        ("--workload rand-write --stability unstable", "as the files need them", true),
        ("--workload seq-write --stability file-sync", "Writes      file-sync", false),
        ("--stability data-sync --nfs 4.1", "Writes      data-sync", false),
        ("--data pooled", "Data        reducible: pooled", true),
    ] {
        let run = run(flags);
        assert!(run.output.stdout.contains(line), "{run}");
        assert_eq!(run.output.stdout.contains("reducible"), flags.contains("pooled"), "{run}");
        assert_eq!(run.calls_sent("commit") > 0, commits, "{run}");
        let kind = if flags.contains("pooled") { "pooled" } else { "fresh" };
        assert_eq!(run.result["config"]["workload"]["data"]["kind"], kind);
    }
}

#[test]
fn a_workload_file_has_the_same_settings_and_flags_win() {
    let run = run("--workload ../../tests/samples/workload-data.toml --dedupe 3:1");
    let workload = &run.result["config"]["workload"];
    assert_eq!(workload["data"], json!({ "kind": "fresh", "compress": 2.5, "dedupe": 3.0 }));
    assert_eq!(workload["changes"]["commits"], "by-need");
    assert_eq!(workload["names"]["shared_directory"], true);
    assert!(run.output.stdout.contains("compresses 2.5:1, deduplicates 3:1"), "{run}");
}

#[test]
fn a_ratio_that_cannot_be_kept_is_refused() {
    NFSLOAD.output("run --compress 50").assert_error(2, &["--compress", "1 to 10"]);
    NFSLOAD.output("run --dedupe 2 --data pooled").assert_error(2, &["--data fresh"]);
}

#[test]
fn a_kept_set_is_verified_with_its_own_ratios_and_not_reused_with_others() {
    let server = NFSLOAD.serve("");
    let (target, ratios) = (server.target(), "--compress 2 --dedupe 2");
    let populate = format!("populate {target} --poll sleep --files 50 --file-size 64k {ratios}");
    NFSLOAD.output(&populate).assert_exit_code(0);
    let tap = Tap::before(server.address);
    let same = run(&format!("{} --mix read=100 --verify {ratios}", tap.target()));
    assert!(same.output.stdout.contains("Reusing the 50"), "{same}");
    assert!(tap.count("write") < 10, "only the notes are written, and no file");
    for other in ["", "--compress 2", "--compress 3 --dedupe 2"] {
        let run = run(&format!("{target} --verify {other}"));
        assert!(!run.output.stdout.contains("Reusing"), "{run}");
    }
}

#[test]
fn a_kept_set_is_left_committed() {
    let server = NFSLOAD.serve("");
    let tap = Tap::before(server.address);
    run(&format!("{} --workload rand-write --stability unstable --rate 50 --keep", tap.target()));
    let calls = tap.calls();
    let last = calls.iter().rfind(|call| ["write", "commit"].contains(call));
    assert_eq!(last, Some(&"commit"));
}

#[test]
fn a_kept_set_that_holds_pooled_data_says_so() {
    for (data, is_noted) in [("pooled", true), ("fresh", false)] {
        let server = NFSLOAD.serve("");
        run(&format!("{} --workload rand-write --data {data} --keep", server.target()));
        let notes =
            run(&format!("{} --workload rand-read", server.target())).result["notes"].to_string();
        assert!(notes.contains("Reusing") && notes.contains("pooled") == is_noted, "{notes}");
    }
}
