//! Curves, the run rules and `nfsload sfs`.

use std::fs;
use std::io::Write;
use std::process::{Command, Stdio};
use std::time::Duration;

use nfsload_tests::{Measured, Tap};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::{LIGHT, NFSLOAD};

const SHORT: &str = "-t 1 -w 0 -F 100 --poll sleep";

fn write(directory: &TempDir, name: &str, text: &str) -> String {
    let path = directory.path().join(name);
    fs::write(&path, text).unwrap();
    path.display().to_string()
}

#[track_caller]
fn assert_config(run: &Measured, expected: Value) {
    for (path, value) in expected.as_object().unwrap() {
        assert_eq!(run.result["config"].pointer(&format!("/{path}")), Some(value), "{path}: {run}");
    }
}

fn summary_line(run: &Measured) -> Vec<&str> {
    run.output.stdout.lines().last().unwrap().split_whitespace().collect()
}

#[test]
fn a_curve_has_figures_that_follow_from_its_valid_points() {
    let run = NFSLOAD.measure(&format!(
        "run {LIGHT} --mix getattr=100 --rate 200,400 --duration 500ms --latency-limit 20s"
    ));
    run.output.assert_exit_code(0);
    let (mut area, mut last) = (0.0, (0.0, 0.0));
    for point in run.result["points"].as_array().unwrap() {
        let [rate, mean] = [&point["achieved_ops_per_sec"], &point["latency_us"]["mean"]]
            .map(|figure| figure.as_f64().unwrap());
        area += (rate - last.0) * (mean + last.1) / 2.0;
        last = (rate, mean);
    }
    let curve = &run.result["curve"];
    let overall_us = curve["overall_response_time_us"].as_f64().unwrap();
    assert!((overall_us * last.0 / area - 1.0).abs() < 1e-9, "{run}");
    let at_limit = json!({ "latency_limit_us": 2e7, "ops_per_sec": last.0, "crossed": false });
    assert_eq!(curve["at_limit"], at_limit);
    assert!(run.output.stdout.contains("At limit    at least"), "{run}");
}

#[test]
fn the_rules_bring_defaults_and_each_override_breaks_one() {
    let servers = [NFSLOAD.serve(""), NFSLOAD.serve("")];
    let [first, second] = servers.each_ref().map(|server| server.target());
    let run = NFSLOAD.measure(&format!(
        "run {first} {second} --rules sfs1.1 --rate 400 --files 100 --duration 1 --warmup 0 \
         --shards 1 --poll sleep"
    ));
    run.assert_no_call_failed();
    let config =
        json!({ "nfs": "2", "transport": "udp", "arrivals": "laddis", "workload/name": "laddis" });
    assert_config(&run, config);
    let rules = &run.result["rules"];
    for (status, codes) in [
        ("met", "protocol validation processes biods rising_loads one_run"),
        ("broken", "duration warmup workload load_generators"),
        ("to_assert", "stable_storage udp_checksums"),
    ] {
        for code in codes.split(' ') {
            let rule = rules["checks"].as_array().unwrap().iter().find(|rule| rule["code"] == code);
            assert_eq!(rule.unwrap()["status"], status, "{code}: {run}");
        }
    }
    assert_eq!(rules["assignment"][1]["target"], run.result["config"]["targets"][1]);
    assert_eq!(rules["assignment"][1]["connections"], 2);
    assert!(run.output.stdout.contains("not a SPEC result"), "{run}");
}

#[test]
fn sfs_has_the_classic_defaults_and_summary_line() {
    let run = NFSLOAD.measure(&format!("sfs {SHORT} -V"));
    run.assert_no_call_failed();
    assert_config(
        &run,
        json!({
            "nfs": "2", "transport": "udp", "rates": [60.0], "processes": 4, "arrivals": "laddis",
            "workload/mix/lookup": 36.0, "workload/files/working_percent": 10.0,
            "workload/files/per_directory": 30, "workload/changes/append_percent": 70.0,
            "workload/changes/growth_percent": 10.0, "workload/names/symlinks": 20,
        }),
    );
    assert_eq!(run.result["validated"], true);
    let line = summary_line(&run);
    let fields = &line[usize::from(run.field("valid") == false)..];
    let (calls, kib) = (run.count("calls/ok"), run.count("file_set/bytes") / 1024);
    assert_eq!(fields[0], "60");
    assert_eq!(fields[3..12].join(" "), format!("{calls} 1 2 U {kib} 1 4 2 2"));
}

#[test]
fn each_flag_takes_effect_and_debugging_is_invalid() {
    let directory = TempDir::new().unwrap();
    let mix = write(&directory, "mix", "SFS MIXFILE VERSION 2\nread 60\nwrite 30%\nsetattr 10\n");
    let blocks = write(&directory, "blocks", "Read\n100 1 0\nWrite\n100 2 0\n");
    let raw = directory.path().join("raw.csv");
    let run = NFSLOAD.measure(&format!(
        "sfs {SHORT} --nfs 3 -Q -l 1000 -p 6 -a 50 -A 40 -f 5 -D 7 -S 3 -R 4 -W 5 -B 2 -m {mix} \
         -b {blocks} -d 1 -z --raw-file {}",
        raw.display()
    ));
    run.assert_no_call_failed();
    assert_config(
        &run,
        json!({
            "nfs": "3", "transport": "tcp", "processes": 6, "workload/mix/read": 60.0,
            "workload/files/per_directory": 7, "workload/changes/append_percent": 40.0,
            "workload/changes/growth_percent": 5.0, "workload/names/symlinks": 3,
            "workload/read/biods": 4, "workload/write/biods": 5, "workload/write/transfers/0/blocks": 2,
        }),
    );
    assert_eq!(run.count("file_set/working_files"), 50);
    run.output.assert_exit_code(3);
    assert!(run.field("problems").to_string().contains("debugging"), "{run}");
    assert_eq!(summary_line(&run)[0], "INVALID");

    let csv = fs::read_to_string(raw).unwrap();
    let rows: Vec<Vec<_>> = csv.lines().skip(1).map(|row| row.split(',').collect()).collect();
    assert_eq!(rows.len() as u64, run.count("calls/ok"));
    let column = |index: usize| rows.iter().map(move |row| row[index].parse::<u64>().unwrap());
    assert_eq!(column(3).max(), Some(2048));
    let mean_us = column(5).sum::<u64>() as f64 / rows.len() as f64 / 1e3;
    run.assert_within("latency_us/mean", mean_us * 0.999..=mean_us * 1.001);
}

#[test]
fn an_rc_file_makes_a_curve_and_flags_win_over_it() {
    let (directory, server) = (TempDir::new().unwrap(), NFSLOAD.serve(""));
    write(&directory, "mix", "SFS MIXFILE VERSION 2\naccess 100\n");
    let rc = format!(
        "LOAD=100\nINCR_LOAD=50\nNUM_RUNS=2\nPROCS=2\nRUNTIME=600\nWARMUP_TIME=0\nTCP=on\n\
         NFS_VERSION=3\nFILE_COUNT=20\nMIXFILE=mix\nMNT_POINTS='{}'\nCLIENTS='localhost localhost'\n",
        server.target()
    );
    let rc = write(&directory, "sfs_rc", &rc);
    let run = NFSLOAD.measure(&format!("sfs --rc {rc} -t 500ms --poll sleep --hosts localhost"));
    run.assert_no_call_failed();
    assert_config(
        &run,
        json!({
            "rates": [100.0, 150.0], "processes": 2, "duration_seconds": 0.5, "nfs": "3",
            "transport": "tcp", "built_in_server": false, "workload/mix": { "access": 100.0 },
        }),
    );
    assert!(run.result["notes"].to_string().contains("CLIENTS gives way to the 1 rank "), "{run}");
    assert_eq!(run.output.stdout.matches(" 3 T ").count(), 2, "{run}");
}

#[test]
fn populating_keeps_the_files_and_a_test_measures_nothing() {
    let server = NFSLOAD.serve("");
    let target = server.target();
    NFSLOAD.output(&format!("sfs {target} -P {SHORT}")).assert_exit_code(0);
    let run = NFSLOAD.measure(&format!("sfs {target} {SHORT}"));
    assert!(run.result["notes"].to_string().contains("Reusing the 100 files"), "{run}");

    let tested = NFSLOAD.output(&format!("sfs {target} -T 5 --poll sleep"));
    tested.assert_exit_code(0);
    assert!(tested.stdout.contains("pass        READLINK"), "{tested}");
    assert!(!tested.stdout.contains("Load"), "{tested}");
}

#[test]
fn called_as_sfs3_it_speaks_version_3_and_pauses_on_request() {
    let (directory, server) = (TempDir::new().unwrap(), NFSLOAD.serve(""));
    let (link, tap) = (directory.path().join("sfs3"), Tap::before(server.address));
    std::os::unix::fs::symlink(NFSLOAD.0, &link).unwrap();
    let flags = format!("{} -Q -i -l 500 {SHORT}", tap.target());
    let mut command = Command::new(link);
    command.args(flags.split(' ')).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut child = command.spawn().unwrap();
    std::thread::sleep(Duration::from_millis(1500));
    let while_paused = tap.count("readlink");
    child.stdin.take().unwrap().write_all(b"\n").unwrap();
    let stdout = String::from_utf8(child.wait_with_output().unwrap().stdout).unwrap();
    assert!(while_paused == 0 && tap.count("readlink") > 0, "{stdout}");
    assert!(stdout.contains("Press Enter") && stdout.contains(" 3 T "), "{stdout}");
}

#[test]
fn what_cannot_be_honoured_is_refused() {
    let directory = TempDir::new().unwrap();
    let rc = write(&directory, "sfs_rc", "CLIENTS='localhost -x'\n");
    for (arguments, words) in [
        ("sfs -M prime", &["-M", "--hosts"][..]),
        ("sfs -N 2", &["-N", "CLIENTS"]),
        (&format!("sfs --rc {rc}"), &["sfs_rc", "CLIENTS", "no host name"]),
        ("sfs -l 4", &["-l", "processes"]),
        ("sfs -B 9", &["-B"]),
        ("sfs -T 18", &["NFSv2", "17"]),
        ("run --rules sfs1.1", &["--rate"]),
        ("run --retries 1", &["--transport udp"]),
        ("run --processes 8 --rate 100", &["--arrivals laddis"]),
    ] {
        NFSLOAD.output(arguments).assert_error(2, words);
    }
}
