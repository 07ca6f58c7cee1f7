//! Ranks that fail, die or fall behind.

use std::time::{Duration, Instant};

use super::{Job, SMALL, THREE, VFS, file_sets, list};

#[test]
#[ignore = "needs MPI: run tests/mpi"]
fn a_killed_rank_ends_the_rest_and_leaves_the_first_point_saved() {
    let job = Job::new();
    let flags = "--rate 300,600 --duration 1500ms --monitor mark --json result";
    let mut process = job.start(&format!("run {VFS} {THREE} {SMALL} {flags}"));
    job.await_marks(&mut process, 3);
    job.signal_rank(2, "KILL");
    let killed = Instant::now();
    let run = job.result(process);
    assert!(killed.elapsed() < Duration::from_secs(40) && job.ranks().is_empty(), "{run}");
    run.output.assert_error(1, &["a rank was killed", "clean"]);
    assert_eq!(list(&run.result["points"]).len(), 1, "{run}");
    run.assert_no_call_failed();

    assert!(!file_sets().is_empty());
    job.output(&format!("clean {VFS} {THREE}")).assert_exit_code(0);
    assert!(file_sets().is_empty());
}

#[test]
#[ignore = "needs MPI: run tests/mpi"]
fn a_rank_that_falls_behind_is_flagged() {
    let job = Job::new();
    let server = crate::NFSLOAD.serve("--service-time 10ms --service-dist fixed --workers 64");
    let flags = "--mix getattr=100 --shards 1 --connections 1 --depth 8 --duration 1500ms";
    let mut process = job.start(&format!(
        "run {} {THREE} {SMALL} {flags} --monitor mark --json result",
        server.target()
    ));
    job.await_marks(&mut process, 1);
    job.signal_rank(1, "STOP");
    job.await_marks(&mut process, 2);
    job.signal_rank(1, "CONT");
    let run = job.result(process);
    let flags: Vec<_> = list(run.field("ranks")).iter().map(|it| &it["fell_behind"]).collect();
    assert_eq!(flags, [false, true, false], "{run}");
    assert!(run.field("warnings").to_string().contains("Rank 1 fell behind"), "{run}");
}

#[test]
#[ignore = "needs MPI: run tests/mpi"]
fn what_several_ranks_cannot_do_is_refused_once() {
    let job = Job::new();
    for (command, words) in [
        ("calibrate", "calibrate measures one host"),
        ("sfs -z", "raw samples"),
        ("run --rate fast", "invalid value"),
    ] {
        let output = job.mpirun(&format!("-q -n 2 nfsload {command}")).finish();
        output.assert_exit_code(2);
        assert_eq!(output.stderr.matches(words).count(), 1, "{output}");
    }
}
