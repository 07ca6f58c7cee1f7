//! `validate` and `--verify`, and the commands for kept file sets.

mod export;
mod kept_sets;
mod relay;

use nfsload_tests::{PROCEDURES, Tap};

use self::export::Export;
use crate::{LIGHT, NFSLOAD};

/// Checks that every check passes on `target`, for each of these versions over both transports.
pub(crate) fn passes(target: &str, versions: &[u32]) {
    for version in versions {
        for transport in ["tcp", "udp"] {
            let output = NFSLOAD
                .output(&format!("validate {target} --nfs {version} --transport {transport}"));
            output.assert_exit_code(0);
            let checks = if *version == 2 { 23 } else { 27 };
            assert!(output.stdout.contains(&format!(" {checks} passed, 0 failed")), "{output}");
        }
    }
}

#[test]
fn the_built_in_server_passes_and_nothing_is_left() {
    let server = NFSLOAD.serve("");
    passes(&server.target(), &[2, 3]);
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

#[test]
fn verify_catches_one_wrong_byte() {
    let server = NFSLOAD.serve("");
    let run = |target: String| {
        NFSLOAD.measure(&format!(
            "run {target} {LIGHT} --verify --mix read=100 --io-size 4k --duration 500ms"
        ))
    };
    run(relay::corrupting(server.address, usize::MAX)).assert_valid();
    let spoiled = run(relay::corrupting(server.address, 10));
    spoiled.output.assert_exit_code(3);
    assert!(spoiled.field("problems").to_string().contains("wrong_data"), "{spoiled}");
}
