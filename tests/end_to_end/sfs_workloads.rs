//! The standard workloads, on each version and transport.

use crate::{NFSLOAD, checks};

#[test]
fn laddis_and_sfs97_are_valid_on_each_version_and_transport() {
    checks::standard_workloads(&NFSLOAD.serve("").target());
}

#[test]
fn a_curve_that_will_not_fit_is_refused_before_its_first_point() {
    let server = NFSLOAD.serve("--memory-limit 200M");
    let output = NFSLOAD.output(&format!("run {} --workload laddis --rate 5,500", server.target()));
    output.assert_error(1, &["20000 files", "--files", "the rate"]);
    assert!(!output.stdout.contains("Load 1/2"), "{output}");
}

#[test]
fn a_curve_grows_one_file_set() {
    let flags = "--workload laddis --rate 5,10 --arrivals uniform --warmup 0 --duration 200ms";
    let server = NFSLOAD.serve("");
    let run = NFSLOAD.measure(&format!("run {} --poll sleep --shards 1 {flags}", server.target()));
    let files = [0, 1].map(|point| &run.result["points"][point]["file_set"]["files"]);
    assert_eq!(files, [200, 400], "{run}");
    // Each step makes its 200 files, and makes or finds two directories.
    assert_eq!(run.output.stdout.matches("Populated   202 files").count(), 2, "{run}");
}
