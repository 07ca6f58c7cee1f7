//! Whatever ends a run, no result is lost and nothing stays on the server.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use nfsload_tests::{
    Answer, Measured, Process, Restriction, Server, Signal, Tap, drivers, intercept,
};
use serde_json::Value;
use tempfile::TempDir;

use crate::NFSLOAD;

const SMALL: &str = "--warmup 0 --poll sleep --shards 1 --file-size 8k --mix access=100";

/// A directory that holds only an earlier result, and that result's path.
fn earlier_result() -> (TempDir, PathBuf) {
    let directory = TempDir::new().unwrap();
    let path = directory.path().join("result.json");
    fs::write(&path, "\"earlier\"").unwrap();
    (directory, path)
}

fn read_json(path: &Path) -> Value {
    serde_json::from_slice(&fs::read(path).unwrap()).unwrap()
}

#[track_caller]
fn assert_nothing_left(server: &Server) {
    let output = NFSLOAD.spawn(&format!("clean {} --dry-run", server.target())).finish();
    assert!(output.stdout.contains("nothing of nfsload's"), "{output}");
}

/// A TARGET that never answers `procedure`, and whether that has been called.
fn hanging_at(procedure: &'static str, server: &Server) -> (String, Arc<AtomicBool>) {
    let was_called = Arc::new(AtomicBool::new(false));
    let flag = was_called.clone();
    let target = intercept(server.address, move |call| {
        flag.fetch_or(call.procedure == procedure, Relaxed);
        if call.procedure == procedure { Answer::Never } else { Answer::Relayed }
    });
    (target, was_called)
}

#[test]
fn an_output_path_is_checked_before_any_call() {
    let server = NFSLOAD.serve("");
    let (tap, (directory, _)) = (Tap::before(server.address), earlier_result());
    for (name, cause) in [("absent/a.json", "doesn't exist"), ("", "is a directory")] {
        let path = directory.path().join(name);
        NFSLOAD
            .output(&format!("run {} --json {}", tap.target(), path.display()))
            .assert_error(2, &["--json", cause]);
    }
    assert_eq!(tap.calls(), [""; 0]);
}

#[test]
fn ctrl_c_ends_a_mount_that_hangs() {
    let server = NFSLOAD.serve("");
    for command in ["run", "populate", "clean", "validate"] {
        let (target, was_called) = hanging_at("mnt", &server);
        let mut process = NFSLOAD.spawn(&format!("{command} {target}"));
        process.wait_until("MNT", |_| was_called.load(Relaxed));
        process.signal(Signal::Interrupt);
        // Had it waited, the mount would have timed out with code 1.
        process.finish().assert_exit_code(130);
    }
}

#[test]
fn ctrl_c_while_populating_cleans_up_and_keeps_an_earlier_result() {
    let server = NFSLOAD.serve("--service-time 1ms --workers 8");
    for driver in drivers() {
        let (tap, (_directory, path)) = (Tap::before(server.address), earlier_result());
        let flags = format!("--driver {driver} --files 20k --depth 2 --json {}", path.display());
        let mut run = NFSLOAD.spawn(&format!("run {} {SMALL} {flags}", tap.target()));
        run.wait_until("some files", |_| tap.count("write") > 10);
        run.signal(Signal::Interrupt);
        run.finish().assert_exit_code(130);
        assert_eq!(tap.count("access"), 1, "only the one that tries whether the server has it");
        assert_eq!(read_json(&path), "earlier");
        assert_nothing_left(&server);
    }
}

#[test]
fn sigterm_saves_the_point_so_far_and_cleans_up() {
    let server = NFSLOAD.serve("");
    for driver in drivers() {
        let flags = format!("--driver {driver} --files 8 --rate 2k --duration 100s");
        let mut load = NFSLOAD.start(&format!("run {} {SMALL} {flags}", server.target()));
        load.process.wait_until("a second of load", |run| run.stdout().contains("read/s"));
        load.process.signal(Signal::Terminate);
        let run = load.finish();
        run.output.assert_exit_code(130);
        assert!(run.count("calls/ok") > 0, "{run}");
        assert_eq!(run.result["warnings"][0]["code"], "interrupted");
        assert_nothing_left(&server);
    }
}

#[test]
fn a_hang_up_stops_a_run_cleanly_unless_it_is_ignored() {
    let server = NFSLOAD.serve("");
    for (disposition, duration, stops) in [("default", "100s", true), ("ignore", "1s", false)] {
        let tap = Tap::before(server.address);
        let flags =
            format!("run {} {SMALL} --files 8 --rate 200 --duration {duration}", tap.target());
        let mut command = Command::new("env");
        command.arg(format!("--{disposition}-signal=HUP")).arg(env!("CARGO_BIN_EXE_nfsload"));
        let mut run = Process::start(command.args(flags.split_whitespace()));
        run.wait_until("the files", |_| tap.count("write") > 0);
        run.signal(Signal::HangUp);
        let output = run.finish();
        // A busy machine may make the finished point invalid.
        assert_eq!(output.exit_code.map(|code| code == 130), Some(stops), "{output}");
        assert_nothing_left(&server);
    }
}

/// A TARGET that loses its reply to the `nth` call of `procedure`, counting from 0.
fn losing(procedure: &'static str, nth: usize, server: &Server) -> String {
    let calls = AtomicUsize::new(0);
    intercept(server.address, move |call| {
        let is_hit = call.procedure == procedure && calls.fetch_add(1, Relaxed) == nth;
        if is_hit { Answer::Lost } else { Answer::Relayed }
    })
}

#[test]
fn a_lost_reply_while_marking_the_directory_leaves_nothing_unnamed() {
    let server = NFSLOAD.serve("");
    for (procedure, nth) in [("mkdir", 0), ("create", 0), ("create", 1)] {
        let target = losing(procedure, nth, &server);
        NFSLOAD
            .measure(&format!("run {target} {SMALL} --files 8 --duration 400ms"))
            .assert_no_call_failed();
        assert_nothing_left(&server);
    }
    let populate = |target: &str, size| {
        NFSLOAD.output(&format!("populate {target} --files 8 --file-size {size}"))
    };
    populate(&server.target(), "1k").assert_exit_code(0);
    populate(&losing("mkdir", 0, &server), "1k").assert_exit_code(0);
    // Under a name that others can know, an unmarked directory may be anyone's.
    populate(&losing("mkdir", 0, &server), "2k").assert_error(1, &["nfsload-set-", "by hand"]);
}

#[test]
fn a_second_signal_ends_a_clean_up_that_hangs_and_the_result_is_there() {
    let server = NFSLOAD.serve("");
    let ((target, was_called), (_directory, path)) =
        (hanging_at("readdirplus", &server), earlier_result());
    let flags = format!("--files 8 --rate 500 --duration 200ms --json {}", path.display());
    let mut run = NFSLOAD.spawn(&format!("run {target} {SMALL} {flags}"));
    run.wait_until("the clean-up", |_| was_called.load(Relaxed));
    run.signal(Signal::Interrupt);
    run.wait_until("the notice", |run| run.stderr().contains("Interrupt again"));
    // Two signals within 50 ms count as one.
    let noticed = Instant::now();
    run.wait_until("a pause", |_| noticed.elapsed() > Duration::from_millis(60));
    run.signal(Signal::Terminate);
    let output = run.finish();
    output.assert_exit_code(130);
    assert!(!output.stdout.contains("Files may remain"), "it waited for the server: {output}");
    assert_eq!(read_json(&path)["points"].as_array().unwrap().len(), 1);

    NFSLOAD.spawn(&format!("clean {}", server.target())).finish().assert_exit_code(0);
    assert_nothing_left(&server);
}

#[test]
fn a_killed_curve_leaves_its_points_so_far_in_one_whole_file() {
    let (_directory, path) = earlier_result();
    let flags = format!("--files 8 --rate 500..5k:10 --duration 100ms --json {}", path.display());
    let mut run = NFSLOAD.spawn(&format!("run {SMALL} {flags}"));
    // Each look parses the file, so none may find it half written.
    let points = || read_json(&path)["points"].as_array().map_or(0, Vec::len);
    run.wait_until("two points", |_| points() >= 2);
    drop(run);
    assert!(points() >= 2);
}

#[test]
fn a_closed_standard_output_loses_only_the_text() {
    let server = NFSLOAD.serve("");
    for stdout in [Restriction::BrokenStdout, Restriction::ClosedStdout] {
        let (_directory, path) = earlier_result();
        let run = format!("run {} {SMALL} --files 8 --duration 200ms --json", server.target());
        let output = NFSLOAD.restricted(&[stdout], &format!("{run} {}", path.display()));
        assert_eq!(output.stdout, "");
        Measured::new(output, &fs::read_to_string(path).unwrap()).assert_valid();
        for command in [&format!("{run} -"), "workloads", "workloads laddis", "--help"] {
            NFSLOAD.restricted(&[stdout], command).assert_exit_code(0);
        }
        assert_nothing_left(&server);
    }
}

#[test]
fn the_built_in_server_listens_on_loopback() {
    let mut server = NFSLOAD.spawn("serve");
    server.wait_until("its line", |server| server.stdout().ends_with('\n'));
    assert!(server.stdout().starts_with("Listening on 127.0.0.1:"), "{}", server.stdout());
    server.signal(Signal::Terminate);
    server.finish().assert_exit_code(0);
}

#[test]
fn past_its_memory_limit_the_built_in_server_has_no_space() {
    let server = NFSLOAD.serve("--memory-limit 4m");
    // A server that knows no sizes gets past the space check.
    let target = intercept(server.address, |call| match call.procedure {
        "fsstat" => Answer::Results(&[0; 15]),
        _ => Answer::Relayed,
    });
    for driver in drivers() {
        NFSLOAD
            .output(&format!(
                "run {target} --driver {driver} --poll sleep --files 8 --file-size 1m"
            ))
            .assert_error(1, &["NOSPC", "--files"]);
        assert_nothing_left(&server);
    }
}
