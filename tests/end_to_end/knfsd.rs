//! Against the Linux kernel's server, inside `tests/servers/with-knfsd`, one test at a time.

use std::env;

use nfsload_tests::drivers;

use crate::checks;

/// Fails outside the script, which keeps the tests away from any server of the machine's own.
fn export() -> &'static str {
    env::var_os("SERVER_PID").expect("run this test through tests/real-servers");
    "127.0.0.1:/export"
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
    checks::all_procedures_together(export());
}

#[test]
#[ignore = "needs Linux nfsd: run tests/real-servers"]
fn laddis_and_sfs97_are_valid_on_each_version_and_transport() {
    checks::standard_workloads(export());
}

#[test]
#[ignore = "needs Linux nfsd: run tests/real-servers"]
fn validate_passes() {
    crate::validate::passes(export(), &[2, 3]);
}
