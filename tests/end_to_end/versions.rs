//! Choosing a minor version of NFSv4, and pNFS, against the built-in server.

use crate::{LIGHT, NFSLOAD};

const BRIEF: &str = "--duration 200ms";

#[test]
fn nfs_4_is_the_highest_that_the_server_has_and_a_missing_one_lists_the_others() {
    for (served, highest, missing) in
        [("0", "4.0", "4.1"), ("0,1", "4.1", "4.2"), ("1,2", "4.2", "4.0")]
    {
        let server = NFSLOAD.serve(&format!("--minor-versions {served}"));
        let run = format!("run {} {LIGHT} {BRIEF} --mix read=1", server.target());
        assert_eq!(NFSLOAD.measure(&format!("{run} --nfs 4")).result["config"]["nfs"], highest);
        let refused = NFSLOAD.output(&format!("{run} --nfs {missing}"));
        refused.assert_error(
            1,
            &[&format!("not serve NFSv{missing}"), &format!("NFSv{highest} over TCP")],
        );
    }
}

#[test]
fn io_follows_each_kind_of_layout_through_recalls() {
    for layouts in [
        "flexfiles --data-servers 4 --mirrors 2 --no-io-through-mds",
        "flexfiles --data-servers 4 --data-server-nfs 4.1 --multipath",
        "files --data-servers 4 --dense --return-on-close",
    ] {
        let server =
            NFSLOAD.serve(&format!("--pnfs {layouts} --stripe-unit 4K --recall-every 5ms"));
        let load = format!("run {} {LIGHT} {BRIEF} --mix read=5,write=4,commit=1", server.target());
        let run = NFSLOAD.measure(&format!("{load} --pnfs --verify"));
        run.assert_no_call_failed();
        assert_eq!((run.count("fallback_calls"), run.count("wrong_data")), (0, 0), "{run}");
        let servers = run.field("data_servers").as_array().unwrap();
        assert!(servers.len() == 4 && servers.iter().all(|it| it["write_bytes"] != 0), "{run}");
        assert!(run.output.stdout.contains("\n127.0.0.5:"), "{run}");
        assert_eq!(run.result["config"]["pnfs"], true);

        let plain = NFSLOAD.measure(&format!("{load} --nfs 4"));
        assert!(plain.result["notes"].to_string().contains("Give --pnfs"), "{plain}");
        assert!(plain.result["points"][0].get("data_servers").is_none(), "{plain}");
    }
}

/// A LAYOUTCOMMIT that overtook a truncation would leave a hole, which only a later run reads.
#[test]
fn truncations_through_layouts_leave_the_files_whole() {
    for truncating in ["setattr=3", "setattr=3", "create=2,remove=1", "create=2,remove=1"] {
        let server = NFSLOAD.serve("--pnfs flexfiles --stripe-unit 8K --recall-every 2ms");
        let run =
            format!("run {} --warmup 0 --poll sleep --files 100 --verify --keep", server.target());
        let load = format!("--pnfs --duration 1s --mix {truncating},write=4,commit=3");
        assert!(NFSLOAD.measure(&format!("{run} {load}")).count("truncations/ok") > 0);
        let later = NFSLOAD.measure(&format!("{run} {BRIEF} --mix read=1"));
        assert!(
            later.count("wrong_data") == 0 && later.output.stdout.contains("Reusing"),
            "{later}"
        );
    }
}

#[test]
fn pnfs_is_refused_where_it_would_measure_something_else() {
    let old = NFSLOAD.serve("--minor-versions 0");
    NFSLOAD.output(&format!("run {} --pnfs", old.target())).assert_error(1, &["NFSv4.0 over TCP"]);
    let server = NFSLOAD.serve("");
    for (flags, exit_code, words) in [
        ("", 1, "offers no layouts"),
        ("--nfs 3", 2, "--nfs 4.1"),
        ("--nfs 4.0", 2, "--nfs 4.1"),
        ("--mix read_plus=1", 2, "READ_PLUS"),
        ("--stateid anonymous", 2, "--stateid"),
    ] {
        let output = NFSLOAD.output(&format!("run {} {BRIEF} --pnfs {flags}", server.target()));
        output.assert_error(exit_code, &[words]);
    }
}
