//! The standard workloads, on each version and transport.

use crate::{NFSLOAD, checks};

#[test]
fn laddis_and_sfs97_are_valid_on_each_version_and_transport() {
    checks::standard_workloads(&NFSLOAD.serve("").target());
}

#[test]
fn a_curve_grows_one_file_set() {
    let flags = "--workload laddis --rate 5,10 --arrivals uniform --warmup 0 --duration 200ms";
    let server = NFSLOAD.serve("");
    let run = NFSLOAD.measure(&format!("run {} --poll sleep --shards 1 {flags}", server.target()));
    let files = [0, 1].map(|point| &run.result["points"][point]["file_set"]["files"]);
    assert_eq!(files, [200, 400], "{run}");
    assert!(run.calls_sent("write") < 1000, "the first files were made again: {run}");
}
