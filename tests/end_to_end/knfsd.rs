//! Against the Linux kernel's server, inside `tests/servers/with-knfsd`, one load at a time
//! beside the slow run.

mod nfs41;
mod operations;

use std::{env, fs};

use nfsload_tests::{Measured, drivers};
use tempfile::NamedTempFile;

use crate::{LIGHT, NFSLOAD, checks};

/// Fails outside the script, which keeps the tests away from any server of the machine's own.
fn export() -> &'static str {
    env::var_os("SERVER_PID").expect("run this test through tests/real-servers");
    "127.0.0.1:/export"
}

/// Its name sorts first, and it takes no turn, so that the other tests run while it waits.
#[test]
#[ignore = "needs Linux nfsd: run tests/real-servers"]
fn a_slow_run_outlives_the_lease_of_30_seconds() {
    let result = NamedTempFile::new().unwrap();
    let load = "--shards 1 --mix read=100 --rate 0.02 --arrivals uniform --duration 51s";
    let command = format!("run {} --nfs 4.1 {LIGHT} {load}", export());
    let output = NFSLOAD.spawn(&format!("{command} --json {}", result.path().display())).finish();
    let run = Measured::new(output, &fs::read_to_string(result).unwrap());
    run.assert_valid();
    assert_eq!(run.count("calls/ok"), 2, "{run}");
    assert_eq!(run.field("incidents").to_string(), "{}", "{run}");
    // This server spares an expired client that is in nobody's way, so the renewals are counted.
    run.assert_within("wire_calls/sequence", 4.0..=5.0);
}

#[test]
#[ignore = "needs Linux nfsd: run tests/real-servers"]
fn the_default_workload_is_valid_with_each_driver() {
    for driver in drivers() {
        checks::default_workload_is_valid(export(), driver);
    }
}

#[test]
#[ignore = "needs Linux nfsd: run tests/real-servers"]
fn all_procedures_run_together() {
    for version in ["3", "4.1"] {
        checks::all_procedures_together(&format!("{} --nfs {version}", export()));
    }
}

#[test]
#[ignore = "needs Linux nfsd: run tests/real-servers"]
fn laddis_and_sfs97_are_valid_on_each_version_and_transport() {
    checks::standard_workloads(export());
}

#[test]
#[ignore = "needs Linux nfsd: run tests/real-servers"]
fn validate_passes() {
    crate::validate::passes(export(), &["2", "3", "4.1"]);
}
