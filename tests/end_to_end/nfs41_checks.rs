//! Checks of NFSv4.1 that are made against each real server.

use nfsload_tests::{Measured, drivers};

use crate::proxied::kinds;
use crate::{LIGHT, NFSLOAD, checks};

fn wire_calls(run: &Measured, name: &str) -> u64 {
    run.field("wire_calls")[name].as_u64().unwrap_or(0)
}

#[track_caller]
fn untroubled(target: &str, flags: &str) -> Measured {
    let run = checks::valid_run(&format!("run {target} --nfs 4.1 {LIGHT} {flags}"));
    // A server may put off a call, but has no cause to forget any state.
    assert!(kinds(&run, "incidents").iter().all(|&kind| kind == "jukebox_retry"), "{run}");
    run
}

pub(crate) fn data_is_right_under_each_kind_of_state(target: &str) {
    let io = "--verify --shards 1 --depth 2 --mix read=50,write=50 --io-size 4k";
    for (turn, (state, open_files)) in
        [("--stateid open", 16_384), ("--stateid anonymous", 0), ("--open-files 10", 10)]
            .into_iter()
            .enumerate()
    {
        let driver = drivers()[turn % drivers().len()];
        let run = untroubled(target, &format!("{io} {state} --driver {driver}"));
        assert_eq!(run.result["config"]["open_files"], open_files, "{run}");
        // Files are opened ahead, so only those that had to make way are opened under load.
        let evicts = open_files == 10;
        let churn = [wire_calls(&run, "open"), wire_calls(&run, "close")];
        assert_eq!(churn.map(|calls| calls > 0), [evicts; 2], "{run}");
        assert_eq!(run.field("warnings").to_string().contains("files_reopened"), evicts, "{run}");
        assert!(run.output.stdout.contains("calls on the wire for each operation"), "{run}");
    }
}

/// Each server grants a session 30 to 64 slots.
pub(crate) fn connections_share_a_session_unless_more_are_asked_for(target: &str) {
    let flags = "--shards 1 --connections 3 --depth 50 --mix getattr=50,read=50";
    let shared = untroubled(target, flags);
    assert!((30..=64).contains(&shared.count("slots")), "{shared}");
    let several = untroubled(target, &format!("{flags} --sessions 5"));
    assert_eq!(several.count("slots"), 150, "{several}");
}

pub(crate) fn a_mebibyte_is_one_call(target: &str) {
    let io = "--mix read=1,write=1 --io-size 1M --files 2 --file-size 2M --connections 1 --depth 2";
    let flags = "--nfs 4.1 --shards 1 --poll sleep --warmup 0 --duration 2s --verify";
    let run = NFSLOAD.measure(&format!("run {target} {flags} {io}"));
    run.assert_no_call_failed();
    assert!(
        run.count("calls/ok") > 0 && !run.result["notes"].to_string().contains("split"),
        "{run}"
    );
}

/// Each version makes a set, the other verifies its data, and NFSv4.1 removes it.
pub(crate) fn a_file_set_serves_both_versions(target: &str) {
    let set = "--files 37 --file-size 12k --verify --mix read=100";
    for (maker, user) in [("3", "4.1"), ("4.1", "3")] {
        NFSLOAD.output(&format!("populate {target} --nfs {maker} {set}")).assert_exit_code(0);
        let flags = format!("--nfs {user} {set} --warmup 0 --poll sleep");
        let run = checks::valid_run(&format!("run {target} {flags}"));
        assert!(run.output.stdout.contains("Reusing the 37 files"), "{run}");
        let cleaned = NFSLOAD.output(&format!("clean {target} --nfs 4.1"));
        cleaned.assert_exit_code(0);
        assert_eq!(cleaned.stdout.matches("Removed").count(), 1, "{cleaned}");
        let left = NFSLOAD.output(&format!("clean {target} --dry-run"));
        assert!(!left.stdout.contains("To remove"), "{left}");
    }
}
