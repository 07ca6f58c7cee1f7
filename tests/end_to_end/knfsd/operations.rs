//! NFSv4.0, NFSv4.2 and their own operations against the Linux kernel's server.

use super::export;
use crate::v4_checks;

/// What tmpfs can't do in Linux 6.1.
const LACKING: &[&str] = &["clone", "getxattr", "setxattr", "listxattrs", "removexattr"];

#[test]
#[ignore = "needs Linux nfsd: run tests/real-servers"]
fn mixed_is_verified() {
    v4_checks::mixed_is_verified(export());
}

#[test]
#[ignore = "needs Linux nfsd: run tests/real-servers"]
fn validate_passes() {
    v4_checks::validate_passes(export(), LACKING, &[]);
}

#[test]
#[ignore = "needs Linux nfsd: run tests/real-servers"]
fn each_operation_runs_alone() {
    v4_checks::each_operation_runs_alone(export(), LACKING);
}

#[test]
#[ignore = "needs Linux nfsd: run tests/real-servers"]
fn all_operations_run_together() {
    v4_checks::all_operations_run_together(export(), LACKING);
}
