//! Every procedure and driver, against the built-in server.

use nfsload_tests::drivers;

use crate::{LIGHT, NFSLOAD, checks};

#[test]
fn the_default_workload_is_valid_with_each_driver() {
    let server = NFSLOAD.serve("");
    for driver in drivers() {
        checks::default_workload_is_valid(&server.target(), driver);
    }
}

#[test]
fn each_procedure_runs_alone() {
    checks::each_procedure_alone(&NFSLOAD.serve("").target());
}

#[test]
fn all_procedures_run_together() {
    checks::all_procedures_together(&NFSLOAD.serve("").target());
}

#[test]
fn the_null_back_end_answers_all_procedures() {
    checks::all_procedures_together(&NFSLOAD.serve("--backend null").target());
}

#[test]
fn large_transfers_are_counted_in_full() {
    let server = NFSLOAD.serve("");
    let target = server.target();
    for driver in drivers() {
        for procedure in ["read", "write"] {
            let run = NFSLOAD.measure(&format!(
                "run {target} --driver {driver} --mix {procedure}=100 --io-size 1MiB --files 8 \
                 --file-size 4MiB --depth 2 --poll sleep --warmup 0 --duration 1s"
            ));
            run.assert_valid();
            let bytes = run.number("achieved_ops_per_sec") * f64::from(1 << 20);
            run.assert_within(&format!("{procedure}_bytes_per_sec"), bytes * 0.99..=bytes * 1.01);
        }
    }
}

#[test]
fn a_single_call_in_flight_makes_progress() {
    let server = NFSLOAD.serve("");
    let target = server.target();
    for driver in drivers() {
        let window = "--shards 1 --connections 1 --depth 1";
        NFSLOAD
            .measure(&format!("run {target} {LIGHT} --driver {driver} {window} --duration 1s"))
            .assert_valid();
    }
}
