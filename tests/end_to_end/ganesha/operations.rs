//! NFSv4.0, NFSv4.2 and their own operations against NFS-Ganesha.

use super::{VFS, leaves_the_export_as_found};
use crate::v4_checks;

/// Version 4.3 answers each READ_PLUS with one empty segment, and declines the others.
const LACKING: &[&str] =
    &["read_plus", "copy", "clone", "getxattr", "setxattr", "listxattrs", "removexattr"];

#[test]
#[ignore = "needs Ganesha: run tests/real-servers"]
fn mixed_is_verified() {
    leaves_the_export_as_found(|_| v4_checks::mixed_is_verified(VFS));
}

#[test]
#[ignore = "needs Ganesha: run tests/real-servers"]
fn validate_passes_but_for_read_plus() {
    leaves_the_export_as_found(|_| v4_checks::validate_passes(VFS, LACKING, &["read_plus"]));
}

#[test]
#[ignore = "needs Ganesha: run tests/real-servers"]
fn each_operation_runs_alone() {
    leaves_the_export_as_found(|_| v4_checks::each_operation_runs_alone(VFS, LACKING));
}

#[test]
#[ignore = "needs Ganesha: run tests/real-servers"]
fn all_operations_run_together() {
    leaves_the_export_as_found(|_| v4_checks::all_operations_run_together(VFS, LACKING));
}
