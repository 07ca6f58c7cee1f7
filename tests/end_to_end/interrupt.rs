//! Ctrl-C.

use nfsload_tests::Tap;

use crate::{NFSLOAD, checks};

#[test]
fn it_saves_a_partial_result_and_cleans_up() {
    let server = NFSLOAD.serve("");
    let tap = Tap::before(server.address);
    let run = checks::interrupt_while_measuring(&tap.target(), &tap);
    // The rate is over the time that was measured, not over the time that was asked for.
    let scheduled_per_sec = run.number("calls/scheduled") / run.number("seconds");
    assert!((750.0..=1250.0).contains(&scheduled_per_sec), "{run}");
    run.assert_within("achieved_ops_per_sec", 400.0..=1250.0);
    assert!(tap.count("remove") >= 50 && tap.count("rmdir") > 0, "no cleaning up: {run}");
}
