//! Checks that are made against more than one kind of server.

use nfsload_tests::{Measured, PROCEDURES, Tap, drivers};

use crate::{LIGHT, NFSLOAD};

/// Runs `command` briefly, and checks that the point is valid. It runs again for longer if it only
/// missed its mix, as a run can whose calls are few beside its window.
#[track_caller]
pub(crate) fn valid_run(command: &str) -> Measured {
    let mut run = NFSLOAD.measure(&format!("{command} --duration 300ms"));
    for duration in ["1s", "5s"] {
        let problems = run.field("problems").as_array().expect("a list");
        if problems.len() == 1 && problems[0]["code"] == "mix_missed" {
            run.assert_no_call_failed();
            run = NFSLOAD.measure(&format!("{command} --duration {duration}"));
        }
    }
    run.assert_valid();
    run
}

pub(crate) fn each_procedure_alone(target: &str) {
    for procedure in PROCEDURES {
        let run = valid_run(&format!("run {target} {LIGHT} --mix {procedure}=100"));
        assert_eq!(run.count(&format!("ops/{procedure}/ok")), run.count("calls/ok"), "{run}");
    }
}

fn share(procedure: &str) -> u8 {
    if procedure == "getattr" { 16 } else { 4 }
}

/// As a value of `--mix`.
pub(crate) fn every_procedure() -> String {
    PROCEDURES.map(|procedure| format!("{procedure}={}", share(procedure))).join(",")
}

/// `target` may end in flags.
pub(crate) fn all_procedures_together(target: &str) {
    let mix = every_procedure();
    for driver in drivers() {
        let run = valid_run(&format!("run {target} {LIGHT} --driver {driver} --mix {mix}"));
        for procedure in PROCEDURES {
            let percent =
                100.0 * run.number(&format!("ops/{procedure}/ok")) / run.number("calls/ok");
            assert!((percent - f64::from(share(procedure))).abs() <= 1.5, "{procedure}: {run}");
        }
    }
}

/// The default workload, as fast as it goes.
pub(crate) fn default_workload_is_valid(target: &str, driver: &str) {
    let run = valid_run(&format!("run {target} --driver {driver} --warmup 200ms"));
    assert_eq!(run.field("client/driver"), driver);
}

/// Presses Ctrl-C early in the measured phase of a long load that passes through `tap`.
pub(crate) fn interrupt_while_measuring(target: &str, tap: &Tap) -> Measured {
    let flags = "--mix pathconf=50,write=20,create=20,mkdir=10 --rate 1000 --duration 100s";
    let mut load = NFSLOAD.start(&format!("run {target} {LIGHT} {flags}"));
    load.process.wait_until("a second of load", |_| tap.count("pathconf") >= 700);
    let run = load.interrupt();
    run.output.assert_exit_code(130);
    run.assert_no_call_failed();
    run.assert_within("seconds", 0.1..=50.0);
    run
}

/// The result's `calls_sent` agrees with the `calls` that a witness saw.
pub(crate) fn calls_sent_match(run: &Measured, calls: &[&str]) {
    for procedure in PROCEDURES {
        let seen = calls.iter().filter(|name| **name == procedure).count() as u64;
        let sent = run.calls_sent(procedure);
        assert_eq!(seen, sent, "{procedure}: seen, and counted: {run}");
    }
}

/// On few files, since a real server under emulation fills them slowly.
pub(crate) fn standard_workloads(target: &str) {
    for (turn, load) in [
        "laddis --nfs 2 --transport udp",
        "sfs97 --nfs 2 --transport tcp",
        "sfs97 --nfs 2 --transport udp",
        "sfs97 --nfs 3 --transport udp",
        "sfs97 --nfs 3 --transport tcp",
    ]
    .iter()
    .enumerate()
    {
        let driver = drivers()[turn % drivers().len()];
        let flags = "--files 300 --shards 1 --connections 2 --depth 4 --poll sleep --verify \
                     --rate 500 --warmup 0 --duration 2s";
        NFSLOAD
            .measure(&format!("run {target} --workload {load} --driver {driver} {flags}"))
            .assert_valid();
    }
}
