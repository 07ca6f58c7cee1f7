//! Checks of NFSv4.0, NFSv4.2 and their own operations, that are made against each server.

use nfsload_rpc::Version;
use nfsload_rpc::fs::Operation;
use nfsload_tests::drivers;

use crate::{LIGHT, NFSLOAD, checks};

const FLAGS: &str = "--shards 1 --connections 2 --depth 4 --verify";

/// Those that only NFSv4 has, of `version`.
fn operations(version: Version) -> impl Iterator<Item = &'static str> {
    let is_own = move |it: &Operation| it.op().is_none() && version.has_operation(*it);
    Operation::ALL.into_iter().filter(is_own).map(Operation::name)
}

pub(crate) fn mixed_is_verified(target: &str) {
    for (version, driver) in ["4.0", "4.2"].into_iter().zip(drivers().iter().cycle()) {
        let flags = format!("--nfs {version} --driver {driver} {LIGHT} {FLAGS}");
        let run = checks::valid_run(&format!("run {target} --workload mixed {flags}"));
        assert_eq!(run.result["config"]["nfs"], version, "{run}");
        assert!(run.count("ops/read/ok") > 0 && run.count("ops/write/ok") > 0, "{run}");
    }
}

/// `lacking` are the operations of NFSv4.2 that the server declines, or that it answers wrongly,
/// as it does the `faulty`.
pub(crate) fn validate_passes(target: &str, lacking: &[&str], faulty: &[&str]) {
    for (version, checks, lacking, faulty) in
        [("4.0", 29, &[][..], &[][..]), ("4.2", 39, lacking, faulty)]
    {
        let output = NFSLOAD.output(&format!("validate {target} --nfs {version}"));
        output.assert_exit_code(if faulty.is_empty() { 0 } else { 3 });
        for operation in lacking {
            let verdict = if faulty.contains(operation) { "FAIL" } else { "n/a " };
            assert!(
                output.stdout.contains(&format!("{verdict}  {} ", operation.to_uppercase())),
                "{output}"
            );
        }
        let passed = format!("{checks} checks: {} passed", checks - lacking.len());
        assert!(output.stdout.contains(&passed), "{output}");
    }
}

/// One that the server lacks must be refused before the load.
pub(crate) fn each_operation_runs_alone(target: &str, lacking: &[&str]) {
    for version in [Version::V40, Version::V41, Version::V42] {
        for operation in operations(version) {
            let command = format!("run {target} --nfs {version} {LIGHT} {FLAGS} --mix {operation}");
            if lacking.contains(&operation) {
                NFSLOAD
                    .output(&command)
                    .assert_error(1, &["does not support", &operation.to_uppercase()]);
                continue;
            }
            let run = checks::valid_run(&command);
            assert_eq!(run.count(&format!("ops/{operation}/ok")), run.count("calls/ok"), "{run}");
            assert!(run.calls_sent(operation) >= run.count("calls/ok"), "{run}");
            assert_eq!(run.result["config"]["workload"]["mix"][operation], 100.0, "{run}");
            assert_eq!(run.number("read_bytes_per_sec") > 0.0, operation == "read_plus", "{run}");
        }
    }
}

/// Beside WRITEs, appends and truncations of the files that they read.
pub(crate) fn all_operations_run_together(target: &str, lacking: &[&str]) {
    for version in [Version::V40, Version::V42] {
        let own: Vec<_> = operations(version).filter(|it| !lacking.contains(it)).collect();
        let mix = format!("read=2,write=2,setattr=1,{}=1", own.join("=1,"));
        let flags = format!("--nfs {version} {LIGHT} {FLAGS} --workload mail --mix {mix}");
        let run = checks::valid_run(&format!("run {target} {flags}"));
        for operation in own {
            assert!(run.count(&format!("ops/{operation}/ok")) > 0, "no {operation}: {run}");
            assert!(run.output.stdout.contains(operation), "{run}");
        }
    }
}

#[test]
fn the_built_in_server_has_every_operation() {
    let server = NFSLOAD.serve("");
    validate_passes(&server.target(), &[], &[]);
    each_operation_runs_alone(&server.target(), &[]);
    all_operations_run_together(&server.target(), &[]);
}

#[test]
fn a_mix_that_the_version_lacks_is_refused() {
    NFSLOAD.output("run --nfs 4.1 --mix copy").assert_error(2, &["copy", "--nfs 4.2"]);
    NFSLOAD.output("run --nfs 3 --mix read=1,lock=1").assert_error(2, &["lock", "--nfs 4"]);
}
