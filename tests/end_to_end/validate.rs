//! `validate` and `--verify`, and the commands for kept file sets.

mod export;
mod kept_sets;
mod neighbours;
mod relay;

use nfsload_tests::{Measured, PROCEDURES, Tap};

use self::export::Export;
use crate::{LIGHT, NFSLOAD};

/// Checks that every check passes on `target`, for each of these versions over its transports.
pub(crate) fn passes(target: &str, versions: &[&str]) {
    for &version in versions {
        for transport in if version == "4.1" { &["tcp"][..] } else { &["tcp", "udp"] } {
            let output = NFSLOAD
                .output(&format!("validate {target} --nfs {version} --transport {transport}"));
            output.assert_exit_code(0);
            let checks = match version {
                "2" => 23,
                "3" => 27,
                _ => 29,
            };
            assert!(output.stdout.contains(&format!(" {checks} passed, 0 failed")), "{output}");
        }
    }
}

#[test]
fn the_built_in_server_passes_and_nothing_is_left() {
    let server = NFSLOAD.serve("");
    passes(&server.target(), &["2", "3", "4.1"]);
    assert!(Export::of(server.address).tree().is_empty());
}

#[test]
fn every_procedure_is_sent() {
    let server = NFSLOAD.serve("");
    let tap = Tap::before(server.address);
    NFSLOAD.output(&format!("validate {}", tap.target())).assert_exit_code(0);
    for procedure in PROCEDURES {
        assert!(tap.count(procedure) > 0, "no {procedure}");
    }
}

#[test]
fn validate_catches_one_wrong_byte() {
    let server = NFSLOAD.serve("");
    for (version, nth) in [(3, 1), (3, 12), (2, 5)] {
        let target = relay::corrupting(server.address, nth);
        let output = NFSLOAD.output(&format!("validate {target} --nfs {version}"));
        output.assert_exit_code(3);
        assert_eq!(output.stdout.matches("FAIL").count(), 1, "{output}");
        assert!(output.stdout.contains("wrong data"), "{output}");
    }
}

/// The service time keeps the calls that probe the idle server under 200.
fn verified_run(spoiled_read: usize) -> Measured {
    let server = NFSLOAD.serve("--service-time 2ms");
    let target = relay::corrupting(server.address, spoiled_read);
    let load = "--shards 1 --mix read=100 --io-size 4k --duration 1s";
    NFSLOAD.measure(&format!("run {target} {LIGHT} --verify {load}"))
}

#[track_caller]
fn assert_wrong_data(run: &Measured) {
    run.output.assert_exit_code(3);
    assert!(run.field("problems").to_string().contains("wrong_data"), "{run}");
}

#[test]
fn verify_catches_one_wrong_byte_under_load() {
    verified_run(usize::MAX).assert_valid();
    assert_wrong_data(&verified_run(300));
}

#[test]
fn verify_catches_one_wrong_byte_in_the_first_read() {
    assert_wrong_data(&verified_run(1));
}
