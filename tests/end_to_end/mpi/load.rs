//! How one load is divided, placed and merged.

use std::collections::BTreeSet;
use std::path::Path;
use std::time::Duration;
use std::{fs, thread};

use nfsload_engine::host::allowed_cpus;
use nfsload_tests::{Capture, Measured, Signal, skip};

use super::{Job, SMALL, THREE, VFS, file_sets, list, of_each_rank, says};
use crate::checks;

#[test]
#[ignore = "needs MPI: run tests/mpi"]
fn three_ranks_count_the_calls_that_the_server_saw() {
    let job = Job::new();
    let flags = "--rate 1500 --arrivals uniform --duration 1200ms --json result";
    let (capture, run) = Capture::during(|| {
        job.result(job.mpirun(&format!("-n 3 nfsload run {VFS} {SMALL} {flags}")))
    });
    run.assert_no_call_failed();
    checks::calls_sent_match(&run, &capture.calls());
    assert_eq!(of_each_rank(&run, "calls/scheduled"), [600; 3], "{run}");
    assert_eq!(of_each_rank(&run, "calls/ok").iter().sum::<u64>(), run.count("calls/ok"));
    let in_seconds = run.count("intervals/0/ok") + run.count("intervals/1/ok");
    assert_eq!(in_seconds as f64, (run.number("achieved_ops_per_sec") * 1.2).round(), "{run}");
    assert_eq!((list(run.field("intervals")).len(), list(&run.result["hosts"]).len()), (2, 3));
    assert!(run.number("start_skew_us") > 0.0, "{run}");
    assert_eq!(run.output.stdout.matches("\nThroughput").count(), 1, "{run}");
    assert!(run.output.stdout.contains("\n2   ") && file_sets().is_empty(), "{run}");
}

#[test]
#[ignore = "needs MPI: run tests/mpi"]
fn only_rank_0_needs_the_files_and_each_has_its_own_server_and_stream() {
    let (job, elsewhere) = (Job::new(), Job::new());
    job.write("mix", "SFS MIXFILE VERSION 2\nreadlink 100\n");
    job.write("load.toml", &job.output("workloads mixed").stdout);
    let command = format!(
        "nfsload run {SMALL} --workload load.toml --mix-file mix --rate 6000 --duration 300ms \
         --seed 1 --keep --json result"
    );
    let ranks = format!("-n 1 {command} : -n 2 -wdir {} {command}", elsewhere.0.path().display());
    let run = job.result(job.mpirun(&ranks));
    run.assert_no_call_failed();
    assert_eq!(run.count("ops/readlink/ok"), run.count("calls/ok"));
    assert_eq!(elsewhere.read("result"), "");

    let scheduled = of_each_rank(&run, "calls/scheduled");
    assert!(scheduled.iter().all(|calls| (500..700).contains(calls)), "{scheduled:?}");
    assert!((0..3).all(|rank| scheduled[rank] != scheduled[(rank + 1) % 3]), "{scheduled:?}");
    // Each rank notes where it kept its set.
    let notes = run.result["notes"].to_string();
    let servers: BTreeSet<_> = notes
        .split(' ')
        .filter(|it| it.starts_with("nfs://"))
        .map(|it| it.split('?').next())
        .collect();
    assert_eq!(servers.len(), 3, "{run}");
}

#[test]
#[ignore = "needs MPI: run tests/mpi"]
fn ranks_on_one_host_take_separate_cores_and_a_tight_binding_is_reported() {
    if allowed_cpus().len() < 2 {
        return skip("separate cores, since there is only one");
    }
    let job = Job::new();
    let command = format!("nfsload run {VFS} {SMALL} --rate 1000 --duration 400ms --json result");
    let cpus =
        |run: &Measured| [0, 1].map(|rank| list(&run.result["hosts"][rank]["cpus"]).to_vec());
    let free = job.result(job.mpirun(&format!("-n 2 --bind-to none {command}")));
    let [first, second] = cpus(&free);
    assert!(first.iter().all(|cpu| !second.contains(cpu)), "{free}");
    assert_eq!(first.len() + second.len(), allowed_cpus().len(), "{free}");
    assert!(!says(&free.output.stdout, "wait for each other"), "{free}");

    let binding = "--use-hwthread-cpus --bind-to hwthread";
    let bound = job.result(job.mpirun(&format!("-n 2 {binding} {command} --shards 2")));
    let [first, second] = cpus(&bound);
    assert!(first[0] == first[1] && second[0] == second[1] && first != second, "{bound}");
    for cpu in [&first[0], &second[0]] {
        let note = format!("The launcher bound this rank to CPU {cpu}:");
        assert!(says(&bound.output.stdout, &note), "{bound}");
    }
}

/// In hundredths of a second, of the threads that are named after MPI.
fn mpi_cpu_time(process: &Path) -> u64 {
    let threads = fs::read_dir(process.join("task")).unwrap();
    let stats = threads.filter_map(|it| fs::read_to_string(it.ok()?.path().join("stat")).ok());
    let ticks = |stat: String| {
        let user_and_system = stat.split_once("(mpi) ")?.1.split(' ').skip(11).take(2);
        Some(user_and_system.map(|ticks| ticks.parse::<u64>().unwrap()).sum::<u64>())
    };
    stats.filter_map(ticks).reduce(|sum, ticks| sum + ticks).expect("a thread named mpi")
}

#[test]
#[ignore = "needs MPI: run tests/mpi"]
fn mpi_sleeps_while_the_shards_measure_and_ctrl_c_saves_and_cleans_up() {
    let job = Job::new();
    let flags = "--rate 300 --duration 60s --monitor mark --json result";
    let mut process = job.start(&format!("run {VFS} {THREE} {SMALL} {flags}"));
    job.await_marks(&mut process, 1);
    let times = || job.ranks().iter().map(|rank| mpi_cpu_time(rank)).collect::<Vec<_>>();
    let before = times();
    thread::sleep(Duration::from_secs(2));
    let after = times();
    assert!((0..3).all(|rank| after[rank] - before[rank] <= 10), "{before:?} to {after:?}");
    assert_eq!(file_sets().len(), 3);

    process.signal(Signal::Interrupt);
    let run = job.result(process);
    run.output.assert_exit_code(130);
    run.assert_no_call_failed();
    run.assert_within("seconds", 2.0..=50.0);
    assert!(of_each_rank(&run, "calls/ok").iter().all(|&ok| ok > 100), "{run}");
    assert_eq!(job.read("marks"), "START\nDONE\n");
    assert!(file_sets().is_empty() && job.ranks().is_empty(), "{run}");
}

#[test]
#[ignore = "needs MPI: run tests/mpi"]
fn each_rank_has_an_emulated_link_of_its_own() {
    // Two ranks at 50 op/s each fill half of a link that carries 100.
    let server = crate::NFSLOAD.serve("--service-time 20ms --service-dist fixed --workers 2");
    let flags = "--mix getattr=100 --add-gap 10ms --shards 1 --connections 1 --depth 2";
    let run = Job::new().measure(&format!(
        "run {} --hosts localhost,localhost --warmup 200ms --poll sleep --files 2 --file-size 4k \
         {flags} --duration 600ms",
        server.target()
    ));
    run.assert_no_call_failed();
    assert_ne!(run.field("limited_by"), "network", "{run}");
}
