//! NFSv4.1 against the Linux kernel's server. The tests that take every version are one level up.

use nfsload_tests::drivers;
use nfsload_workload::Workload;

use super::export;
use crate::{NFSLOAD, checks, nfs41_checks};

/// On few files, since a server under emulation fills them slowly.
#[test]
#[ignore = "needs Linux nfsd: run tests/real-servers"]
fn every_workload_is_valid() {
    for (name, driver) in Workload::built_in_names().into_iter().zip(drivers().iter().cycle()) {
        let flags = "--nfs 4.1 --files 60 --file-size 64k --shards 1 --connections 2 --depth 2 \
                     --poll sleep --verify --warmup 0";
        checks::valid_run(&format!("run {} --workload {name} --driver {driver} {flags}", export()));
    }
}

#[test]
#[ignore = "needs Linux nfsd: run tests/real-servers"]
fn data_is_right_under_each_kind_of_state() {
    nfs41_checks::data_is_right_under_each_kind_of_state(export());
}

#[test]
#[ignore = "needs Linux nfsd: run tests/real-servers"]
fn connections_share_a_session_unless_more_are_asked_for() {
    nfs41_checks::connections_share_a_session_unless_more_are_asked_for(export());
}

#[test]
#[ignore = "needs Linux nfsd: run tests/real-servers"]
fn a_file_set_serves_both_versions() {
    nfs41_checks::a_file_set_serves_both_versions(export());
}

#[test]
#[ignore = "needs Linux nfsd: run tests/real-servers"]
fn an_unknown_path_is_explained() {
    let output = NFSLOAD.output(&format!("run {}/absent --nfs 4.1", export()));
    output.assert_error(1, &["no /export/absent"]);
}
