//! `--existing` on a set that `populate` has left. An untidy tree is in `ganesha/existing.rs`.

use nfsload_tests::proxy::nfs3::{NOTSUPP, Quirk};

use crate::NFSLOAD;
use crate::proxied::Rig;

const SHORT: &str = "--poll sleep --warmup 0 --duration 300ms";

fn populated() -> Rig {
    let rig = Rig::new("auto", 0);
    let populate = format!("populate {} --files 100 --file-size 32k", rig.server.target());
    NFSLOAD.output(&populate).assert_exit_code(0);
    rig
}

#[test]
fn every_version_reads_the_files_and_sends_no_call_that_changes_anything() {
    let rig = populated();
    for flags in ["--nfs 2 --transport udp --depth 2", "--nfs 3 --identities 2", "--nfs 4.1"] {
        let run = NFSLOAD.measure(&format!("run {} --existing {SHORT} {flags}", rig.target));
        run.assert_valid();
        run.assert_no_call_failed();
        // With the set's marker.
        assert_eq!((run.count("file_set/files"), run.count("file_set/bytes")), (101, 3_277_312));
        assert_eq!(run.count("working_set/bytes"), 3_277_312);
        assert!(run.count("ops/read/ok") > 0 && run.count("ops/lookup/ok") > 0, "{run}");
        let (config, sent) = (&run.result["config"], &run.result["calls_sent"]);
        assert!(config["existing"] == "" && config["workload"]["mix"]["write"].is_null(), "{run}");
        for changing in ["setattr", "write", "create", "mkdir", "remove", "rmdir", "commit"] {
            assert!(sent[changing].is_null(), "{changing}: {run}");
        }
    }
}

#[test]
fn a_server_that_tells_little_is_asked_for_the_rest() {
    for quirk in [
        Quirk::Refuse("readdirplus", NOTSUPP),
        Quirk::Refuse("access", NOTSUPP),
        Quirk::NoEntryHandle,
        Quirk::NoEntryAttributes,
        Quirk::SmallPage,
    ] {
        let rig = populated();
        rig.nfs3.quirks.set(&[(quirk, 1.0), (Quirk::NoAttributes, 0.5)]);
        let run = NFSLOAD.measure(&format!("run {} --existing {SHORT}", rig.target));
        run.assert_no_call_failed();
        assert_eq!(run.count("file_set/files"), 101, "{quirk:?}: {run}");
    }
}

#[test]
fn a_read_longer_than_the_files_takes_each_alike() {
    let rig = Rig::new("auto", 0);
    NFSLOAD.output(&format!("populate {} --files 300", rig.server.target())).assert_exit_code(0);
    let flags = "--existing --workload rand-read --io-size 1m --poll sleep --warmup 0 --duration 2";
    let run = NFSLOAD.measure(&format!("run {} {flags}", rig.server.target()));
    let mean_file = run.number("file_set/bytes") / run.number("file_set/files");
    let mean_read = run.number("read_bytes_per_sec") / run.number("achieved_ops_per_sec");
    assert!((0.7..1.4).contains(&(mean_read / mean_file)), "{mean_read} of {mean_file}: {run}");
}

#[test]
fn a_walk_that_loses_its_handles_is_not_taken_for_the_whole_tree() {
    let rig = populated();
    rig.nfs3.quirks.set(&[(Quirk::Refuse("access", 70), 0.5)]);
    let output = NFSLOAD.output(&format!("run {} --existing {SHORT} --mix read", rig.target));
    output.assert_error(1, &["cache of handles"]);
}

#[test]
fn what_it_cannot_do_is_refused() {
    let rig = Rig::new("auto", 0);
    for (flags, code, named) in [
        ("run --existing", 1, "no file to read"),
        ("run --existing --mix read=1,write=1", 2, "can't have write"),
        ("run --existing --workload seq-write", 2, "--workload"),
        ("run --existing --verify", 2, "--verify"),
        ("run --existing=nope", 1, "starts at the export"),
        ("run --existing=a/../..", 2, "within the export"),
        ("populate --existing", 2, "nothing to populate"),
    ] {
        NFSLOAD.output(&format!("{flags} {}", rig.target)).assert_error(code, &[named]);
    }
    NFSLOAD.output("run --existing").assert_error(2, &["needs a target"]);
}
