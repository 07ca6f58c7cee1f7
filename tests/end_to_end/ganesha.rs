//! Against NFS-Ganesha, inside `tests/servers/with-ganesha`, one test at a time.

mod existing;
mod nfs41;
mod operations;

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use nfsload_tests::{Capture, Measured, Process, Tap, drivers, has_ipv6};
use nfsload_workload::Workload;

use crate::proxied::{kinds, only_outage};
use crate::{LIGHT, NFSLOAD, checks};

const VFS: &str = "127.0.0.1:/vfs";

/// The directory behind `/vfs`. Only the script names it, so this also keeps the tests away
/// from any server of the machine's own.
fn require_ganesha() -> PathBuf {
    env::var_os("EXPORT_DIR").expect("run this test through tests/real-servers").into()
}

fn names_in(directory: &Path) -> Vec<PathBuf> {
    let mut names: Vec<_> = fs::read_dir(directory).unwrap().map(|e| e.unwrap().path()).collect();
    names.sort();
    names
}

/// Checks that `action` leaves nothing in the export, and spares someone else's file there.
fn leaves_the_export_as_found<T>(action: impl FnOnce(&Path) -> T) -> T {
    let export = require_ganesha();
    let foreign = export.join("foreign");
    fs::write(&foreign, "someone else's data").unwrap();
    let state = || {
        let modified = fs::metadata(&foreign).unwrap().modified().unwrap();
        (names_in(&export), fs::read(&foreign).unwrap(), modified)
    };
    let before = state();
    let value = action(&export);
    assert_eq!(state(), before);
    value
}

#[test]
#[ignore = "needs Ganesha: run tests/real-servers"]
fn the_default_workload_is_valid_with_each_driver() {
    for driver in drivers() {
        leaves_the_export_as_found(|_| checks::default_workload_is_valid(VFS, driver));
    }
}

#[test]
#[ignore = "needs Ganesha: run tests/real-servers"]
fn each_procedure_runs_alone() {
    leaves_the_export_as_found(|_| checks::each_procedure_alone(VFS));
}

#[test]
#[ignore = "needs Ganesha: run tests/real-servers"]
fn all_procedures_run_together() {
    for version in ["3", "4.1"] {
        let target = format!("{VFS} --nfs {version}");
        leaves_the_export_as_found(|_| checks::all_procedures_together(&target));
    }
}

#[test]
#[ignore = "needs Ganesha: run tests/real-servers"]
fn ctrl_c_cleans_up() {
    leaves_the_export_as_found(|_| {
        let tap = Tap::before(([127, 0, 0, 1], 2049).into());
        let target = format!("nfs://127.0.0.1/vfs?nfsport={}", tap.address.port());
        checks::interrupt_while_measuring(&target, &tap);
    });
}

#[test]
#[ignore = "needs Ganesha: run tests/real-servers"]
fn a_kept_file_set_serves_the_next_run() {
    leaves_the_export_as_found(|export| {
        let before = names_in(export);
        let command = format!("run {VFS} {LIGHT}");
        checks::valid_run(&format!("{command} --keep"));
        let mut kept = names_in(export);
        kept.retain(|name| !before.contains(name));
        assert_eq!(kept.len(), 1);
        let again = checks::valid_run(&command);
        assert!(again.output.stdout.contains("Reusing the 50 files"), "{again}");
        fs::remove_dir_all(&kept[0]).unwrap();
    });
}

#[test]
#[ignore = "needs Ganesha: run tests/real-servers"]
fn an_export_that_demands_reserved_ports_works() {
    require_ganesha();
    checks::valid_run(&format!("run 127.0.0.1:/secure {LIGHT}"));
}

#[test]
#[ignore = "needs Ganesha: run tests/real-servers"]
fn ipv6_works() {
    leaves_the_export_as_found(|_| {
        if has_ipv6() {
            for version in ["3", "4.1"] {
                checks::valid_run(&format!("run [::1]:/vfs {LIGHT} --nfs {version}"));
            }
        }
    });
}

#[test]
#[ignore = "needs Ganesha: run tests/real-servers"]
fn an_unusable_export_is_explained() {
    require_ganesha();
    let run = |export| NFSLOAD.output(&format!("run 127.0.0.1:{export} {LIGHT}"));
    run("/ro").assert_error(1, &["/ro", "read-only"]);
    run("/squash").assert_error(1, &["/squash", "root", "uid"]);
    run("/vfs --auth none").assert_error(1, &["credential", "--auth sys"]);
    run("/absent").assert_error(1, &["/absent", "/vfs", "/secure"]);
}

#[test]
#[ignore = "needs Ganesha and tshark: run tests/real-servers"]
fn tshark_decodes_a_run_and_counts_the_same_calls() {
    require_ganesha();
    for driver in drivers() {
        let (capture, run) = Capture::during(|| {
            let flags = "--files 100 --warmup 100ms --duration 200ms";
            NFSLOAD.measure(&format!("run {VFS} --driver {driver} {flags}"))
        });
        run.assert_no_call_failed();
        assert_eq!(capture.malformed_packets(), "");
        assert!(capture.packets_to_other_services().contains("MOUNT"));
        checks::calls_sent_match(&run, &capture.calls());
    }
}

#[test]
#[ignore = "needs Ganesha: run tests/real-servers"]
fn validate_passes() {
    leaves_the_export_as_found(|_| crate::validate::passes(VFS, &["3", "4.1"]));
}

#[test]
#[ignore = "needs Ganesha: run tests/real-servers"]
fn every_workload_runs_with_1024_calls_in_flight() {
    let mut versions = ["3", "4.1"];
    for name in Workload::built_in_names() {
        // Making a whole file set takes longest, so the versions share one and take turns at that.
        versions.reverse();
        // `web` stands for these in having a working set that is larger than --open-files.
        let is_cut = ["proxy", "mail", "news", "metadata"].contains(&name);
        let files = if is_cut { "--files 4000" } else { "" };
        let flags =
            format!("--connections 8 --depth 128 --poll sleep --warmup 150ms --keep {files}");
        leaves_the_export_as_found(|_| {
            for version in versions {
                checks::valid_run(&format!("run {VFS} --workload {name} --nfs {version} {flags}"));
            }
            NFSLOAD.output(&format!("clean {VFS} --nfs {}", versions[0])).assert_exit_code(0);
        });
    }
}

/// `verb` is `kill` or `start`.
fn control_ganesha(verb: &str) -> Process {
    Process::start(Command::new("bash").arg(env::var_os("GANESHA").unwrap()).arg(verb))
}

/// Runs `work` on a Ganesha that is started anew with this variable set, and then starts the usual one.
fn on_other_ganesha(variable: &str, work: impl FnOnce(&dyn Fn())) {
    let restart = |variable: &str| {
        control_ganesha("kill").finish().assert_exit_code(0);
        when_pings(false);
        let mut start = Command::new("env");
        start.args(variable.split_whitespace()).arg("bash").arg(env::var_os("GANESHA").unwrap());
        Process::start(start.arg("start")).finish().assert_exit_code(0);
    };
    restart(variable);
    work(&|| restart(variable));
    restart("");
}

/// A NULL call, which times the outage without any of the client's code.
fn ping() -> io::Result<()> {
    let mut stream = TcpStream::connect("127.0.0.1:2049")?;
    let words = [1 << 31 | 40, 1, 0, 2, 100_003, 3, 0, 0, 0, 0, 0];
    stream.write_all(&words.map(u32::to_be_bytes).concat())?;
    stream.set_read_timeout(Some(Duration::from_secs(30)))?;
    stream.read_exact(&mut [0; 28])
}

fn when_pings(succeed: bool) -> Instant {
    let start = Instant::now();
    while ping().is_ok() != succeed {
        assert!(start.elapsed() < Duration::from_secs(30), "Ganesha did not come or go");
        thread::sleep(Duration::from_millis(5));
    }
    Instant::now()
}

/// Kills Ganesha under a load with these flags, starts it again, and checks what is reported.
fn crash_in_mid_run(flags: &str) -> Measured {
    leaves_the_export_as_found(|_| {
        let flags = format!("{LIGHT} {flags} --verify --rate 1000 --duration 4s");
        let mut load = NFSLOAD.start(&format!("run {VFS} {flags}"));
        load.process.wait_until("a second of load", |load| load.stdout().contains("\n1s "));
        let killing = control_ganesha("kill");
        let down = when_pings(false);
        killing.finish().assert_exit_code(0);
        thread::sleep(Duration::from_secs(1));
        let starting = control_ganesha("start");
        let seconds = (when_pings(true) - down).as_secs_f64();
        starting.finish().assert_exit_code(0);

        let run = load.finish();
        let (start, reported) = only_outage(&run);
        println!("{flags}: down for {seconds:.3} s, reported as {reported:.3} s");
        assert!(start >= 1.0 && (reported - seconds).abs() < 0.5, "{seconds} s: {run}");
        assert_eq!(run.number("seconds"), 4.0);
        assert!(run.count("incidents/write_verifier_changed") > 0, "{run}");
        assert!(kinds(&run, "failures").iter().all(|&it| it == "connection_lost"), "{run}");
        assert_eq!(run.field("valid"), true, "{run}");
        run
    })
}

#[test]
#[ignore = "needs Ganesha: run tests/real-servers"]
fn a_crash_and_restart_is_survived_and_timed() {
    for driver in drivers() {
        crash_in_mid_run(&format!("--driver {driver}"));
    }
}
