//! NFSv4.2's operations against a Linux server whose tmpfs has extended attributes.

use super::export;
use crate::v4_checks;

const LACKING: &[&str] = &["clone"];

#[test]
#[ignore = "needs the guest: run tests/real-servers"]
fn validate_passes() {
    v4_checks::validate_passes(&export(), LACKING, &[]);
}

#[test]
#[ignore = "needs the guest: run tests/real-servers"]
fn all_operations_run_together_over_tcp_and_rdma() {
    for transport in ["tcp", "rdma"] {
        let target = format!("{} --transport {transport}", export());
        v4_checks::all_operations_run_together(&target, LACKING);
    }
}
