//! The commands other than `run`.

use std::fs;
use std::io::Write;
use std::process::Stdio;
use std::time::Duration;

use nfsload_tests::Tap;

use super::{Job, SMALL, THREE, VFS, file_sets, list, of_each_rank, says};

const TWO: &str = "--hosts localhost,localhost";

#[test]
#[ignore = "needs MPI: run tests/mpi"]
fn populate_divides_the_files_a_run_finds_them_and_clean_removes_them() {
    let job = Job::new();
    let set = format!("{VFS} {THREE} --files 32 --file-size 4k --poll sleep");
    let populated = job.output(&format!("populate {set}"));
    assert!(says(&populated.stdout, "Ready 32 files"), "{populated}");
    let files_of = |directory: &std::path::PathBuf| {
        let marker = fs::read_to_string(directory.join("nfsload-marker")).unwrap();
        marker.lines().find_map(|line| line.strip_prefix("files = ")?.parse().ok()).unwrap()
    };
    let mut files: Vec<u32> = file_sets().iter().map(files_of).collect();
    files.sort_unstable();
    assert_eq!(files, [10, 11, 11]);

    let run = job.measure(&format!("run {set} --rate 900 --warmup 0 --duration 200ms"));
    run.assert_no_call_failed();
    assert_eq!((run.count("file_set/files"), file_sets().len()), (32, 3));
    assert_eq!(run.result["notes"].to_string().matches("Reusing the 1").count(), 3, "{run}");

    let cleaned = job.output(&format!("clean {VFS} {TWO}"));
    cleaned.assert_exit_code(0);
    assert_eq!((cleaned.stdout.matches("Removed").count(), file_sets().len()), (3, 0), "{cleaned}");
}

#[test]
#[ignore = "needs MPI: run tests/mpi"]
fn peak_and_surface_search_with_every_rank() {
    let job = Job::new();
    let search = "--mix getattr=100 --duration 200ms --latency-limit 10s --start 600 --budget 1s";
    let run = job.measure(&format!("peak {VFS} {TWO} {SMALL} {search}"));
    let points = list(&run.result["points"]);
    assert!(!points.is_empty() && run.result["peak"]["trials"] == points.len(), "{run}");
    assert!(points.iter().all(|point| list(&point["ranks"]).len() == 2), "{run}");

    job.write(
        "study.toml",
        &format!(
            r#"format = 1
            targets = ["{VFS}"]
            [settings]
            mix = "getattr=100"
            files = 10
            poll = "sleep"
            warmup = 0
            duration = "100ms"
            latency-limit = "10s"
            start = 2000
            budget = "700ms"
            [server]
            command = 'echo "$NFSLOAD_MODE" >>log'
            [server.factors]
            mode = ["a", "b"]"#
        ),
    );
    let run = job.measure(&format!("surface study.toml {TWO}"));
    let samples = list(&run.result["surface"]["samples"]);
    assert!(samples.iter().all(|it| it["peak"]["trials"].as_u64() > Some(0)), "{run}");
    assert_eq!((samples.len(), list(&run.result["hosts"]).len()), (2, 2), "{run}");
    assert_eq!(job.read("log"), "a\nb\n");
    assert!(file_sets().is_empty());
}

#[test]
#[ignore = "needs MPI: run tests/mpi"]
fn sensitivity_slows_every_rank() {
    let flags = "--mix getattr=100 --add-latency 0,20ms --rate 400 --duration 300ms";
    let run = Job::new().measure(&format!("sensitivity {TWO} {SMALL} {flags}"));
    let points = list(&run.result["points"]);
    let median_us = |point: usize, rank: usize| {
        points[point]["ranks"][rank]["latency_us"]["p50"].as_f64().unwrap()
    };
    assert!((0..2).all(|rank| median_us(0, rank) < 40e3 && median_us(1, rank) >= 40e3), "{run}");
}

#[test]
#[ignore = "needs MPI: run tests/mpi"]
fn clients_in_an_rc_file_share_the_load_and_every_target() {
    let (job, server) = (Job::new(), crate::NFSLOAD.serve(""));
    let taps = [(); 2].map(|()| Tap::before(server.address));
    job.write("mix", "SFS MIXFILE VERSION 2\nreadlink 100\n");
    job.write(
        "rc",
        &format!(
            "CLIENTS='localhost localhost localhost'\nPROCS=2\nLOAD=600\nRUNTIME=1\nWARMUP_TIME=0\n\
             FILE_COUNT=30\nMIXFILE=mix\nTCP=on\nNFS_VERSION=3\nPRIME_MON_SCRIPT=mark\n\
             MNT_POINTS='{} {}'\n",
            taps[0].target(),
            taps[1].target()
        ),
    );
    let run = job.measure("sfs --rc rc --poll sleep");
    run.assert_no_call_failed();
    assert_eq!(run.result["config"]["processes"], 6);
    let summary: Vec<_> = run.output.stdout.split_whitespace().rev().take(5).collect();
    assert_eq!([summary[4], summary[3]], ["3", "2"], "clients and processes: {run}");
    assert!(says(&run.output.stdout, "Symlinks 120"), "{run}");
    // Each rank also makes one to try whether the server can.
    assert_eq!(taps.each_ref().map(|tap| tap.count("symlink")), [63, 63]);
    assert!(of_each_rank(&run, "calls/ok").iter().all(|ok| (50..300).contains(ok)), "{run}");
    assert_eq!(job.read("marks"), "START\nDONE\n");
}

#[test]
#[ignore = "needs MPI: run tests/mpi"]
fn sfs_pauses_for_the_users_own_input() {
    let job = Job::new();
    let flags = format!("sfs {TWO} -i -l 500 -t 300ms -w 0 -F 10 --poll sleep --monitor mark");
    let output = fs::File::create(job.0.path().join("output")).unwrap();
    let mut command = job.command("timeout", &format!("60 {} {flags}", super::binary()));
    let mut child = command.stdin(Stdio::piped()).stdout(output).spawn().unwrap();
    while !job.read("output").contains("Press Enter") && child.try_wait().unwrap().is_none() {
        std::thread::sleep(Duration::from_millis(10));
    }
    std::thread::sleep(Duration::from_secs(1));
    let while_paused = job.read("marks");
    let entered = child.stdin.as_mut().unwrap().write_all(b"\n");
    child.wait().unwrap();
    entered.unwrap();
    assert_eq!([while_paused, job.read("marks")], ["", "START\nDONE\n"], "{}", job.read("output"));
}
