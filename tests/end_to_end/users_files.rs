//! Statistics, rc files and curves in the layouts that users bring.

use std::fs;

use nfsload_tests::Measured;
use nfsload_workload::Workload;
use serde_json::{Value, json};
use tempfile::NamedTempFile;

use crate::{LIGHT, NFSLOAD};

/// Cargo runs these tests in `tools/nfsload`.
const SAMPLES: &str = "../../tests/samples";

/// Each file, its shares, and what its notes name.
#[rustfmt::skip]
const STATISTICS: [(&str, &str, &[&str]); 11] = [
    ("linux-old-client-v3-and-v4", "getattr 31.5, setattr 1.5, lookup 14, access 12.5, read 22, write 11, create 1.25, remove 1.25, readdirplus 3, fsstat 0.5, commit 1.5", &["NFSv4"]),
    ("linux-server-v4", "getattr 38, setattr 2, lookup 9.5, access 7.5, readlink 0.5, read 26, write 14, rename 0.5, commit 2", &["SEQUENCE", "PUTFH", "GETFH", "COMPOUND"]),
    ("linux-list", "getattr 18, setattr 0.5, lookup 23.5, access 16, read 29, write 8, create 1, remove 1, readdirplus 2.5, commit 0.5", &[]),
    ("solaris-server", "getattr 24, setattr 2.5, lookup 19, access 10.5, readlink 0.25, read 21, write 15, create 1.5, remove 1.25, rename 0.5, readdir 0.5, readdirplus 2, fsstat 0.5, commit 1.5", &["NFSv2"]),
    ("aix-client", "getattr 27, setattr 1, lookup 17.5, access 13, read 20, write 12.5, create 1, remove 1, readdir 0.5, readdirplus 4.5, fsstat 0.5, commit 1.5", &[]),
    ("freebsd-server", "getattr 12, setattr 4, lookup 21, access 14, read 17.5, write 19, create 3, mkdir 0.25, remove 2.5, rmdir 0.25, rename 1, readdirplus 1.5, fsstat 1, commit 3", &[]),
    ("ontap-7-mode", "getattr 34, setattr 1, lookup 11, access 9, read 28, write 14.5, create 0.5, remove 0.5, readdirplus 1.25, fsstat 0.25", &[]),
    ("ontap-statistics", "getattr 41.5, setattr 1.5, lookup 13, access 11, read 18, write 12, create 0.75, remove 0.75, readdirplus 1.5", &[]),
    ("proc-net-rpc-nfsd", "getattr 22.5, setattr 3, lookup 15, access 9.5, read 25, write 17, create 2, remove 2, readdirplus 1.5, fsstat 0.5, commit 2", &["NFSv4"]),
    ("mountstats-one-mount", "getattr 29, setattr 1, lookup 8.5, access 6.5, read 33, write 18, create 0.5, remove 0.5, readdirplus 1, commit 2", &[]),
    ("mountstats-report", "getattr 15, lookup 6, access 4.5, read 47, write 24, create 0.5, fsstat 0.5, commit 2.5", &[]),
];

fn from(name: &str) -> String {
    format!("workloads --from {SAMPLES}/statistics/{name}.txt")
}

fn printed(arguments: &str) -> Workload {
    let output = NFSLOAD.output(arguments);
    output.assert_exit_code(0);
    Workload::from_toml(&output.stdout).unwrap()
}

fn shares(workload: &Workload) -> String {
    workload.mix.iter().map(|(op, share)| format!("{op} {share}")).collect::<Vec<_>>().join(", ")
}

#[test]
fn statistics_give_their_exact_shares_and_name_what_is_left_out() {
    for (name, expected, named) in STATISTICS {
        let output = NFSLOAD.output(&from(name));
        output.assert_exit_code(0);
        assert_eq!(shares(&Workload::from_toml(&output.stdout).unwrap()), expected, "{name}");
        for word in named {
            assert!(output.stdout.contains(word) && output.stderr.contains(word), "{name}: {word}");
        }
    }
}

#[test]
fn statistics_read_the_same_from_windows_a_terminal_a_mail_or_a_spreadsheet() {
    for (name, expected, _) in STATISTICS {
        let text = fs::read_to_string(format!("{SAMPLES}/statistics/{name}.txt")).unwrap();
        let each_line = |change: fn(&str) -> String| text.lines().map(change).collect::<String>();
        let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        for bytes in [
            windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            format!("\x1b[1;32mops@elm\x1b[0m:~$ cat stats\r\n{text}\x1b[?2004h$ ").into_bytes(),
            [&b"Ren\xe9 wrote:\n"[..], each_line(|line| format!("> {line}\n")).as_bytes()].concat(),
            each_line(|line| line.split_whitespace().collect::<Vec<_>>().join("\t") + "\t\r\n")
                .into(),
        ] {
            let file = NamedTempFile::new().unwrap();
            fs::write(&file, &bytes).unwrap();
            let workload = printed(&format!("workloads --from {}", file.path().display()));
            assert_eq!(shares(&workload), expected, "{}", String::from_utf8_lossy(&bytes));
        }
    }
}

#[test]
fn mountstats_give_the_mean_sizes_and_the_workload_runs() {
    for (name, kib) in [("mountstats-one-mount", [32, 8]), ("mountstats-report", [128, 64])] {
        let workload = printed(&from(name));
        assert_eq!([workload.read.block.0, workload.write.block.0], kib.map(|kib| kib << 10));
    }
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, NFSLOAD.output(&from("mountstats-report")).stdout).unwrap();
    let path = file.path().display();
    NFSLOAD
        .measure(&format!("run {LIGHT} --duration 300ms --workload {path}"))
        .assert_no_call_failed();
}

#[test]
fn a_mix_file_may_be_statistics() {
    let path = format!("{SAMPLES}/statistics/solaris-server.txt");
    let run = NFSLOAD.measure(&format!("run {LIGHT} --duration 300ms --mix-file {path}"));
    assert_eq!(run.result["config"]["workload"]["mix"]["readlink"], 0.25);
    assert!(run.output.stdout.contains("NFSv2"), "{run}");
}

#[test]
fn ambiguous_or_incomplete_statistics_are_refused_by_both_commands() {
    for (name, words) in [
        ("linux-client-and-server", &["--table client", "--table server"][..]),
        ("mountstats-two-mounts", &["--table /home", "--table /scratch"]),
        ("linux-cut-short", &["incomplete", "remove to commit", "33% of the calls"]),
    ] {
        NFSLOAD.output(&from(name)).assert_error(2, words);
        NFSLOAD
            .output(&format!("run --mix-file {SAMPLES}/statistics/{name}.txt"))
            .assert_error(2, words);
    }
    for (name, choice, expected) in [
        ("linux-client-and-server", "client", "getattr 55, lookup 25, access 12, read 8"),
        ("mountstats-two-mounts", "/scratch", "getattr 4, read 56, write 38, commit 2"),
    ] {
        assert_eq!(shares(&printed(&format!("{} --table {choice}", from(name)))), expected);
    }
}

#[test]
fn rc_files_run_the_workload_of_their_edition() {
    let server = NFSLOAD.serve("");
    for (name, workload, rates, processes, note) in [
        ("sfs97_rc", "sfs97", json!([100.0, 150.0, 200.0]), 4, "PRIME_TIMEOUT"),
        ("sfs2008_rc", "sfs2008-mix", json!([200.0, 300.0]), 2, "SFS 2008"),
        ("sfs2008_short_rc", "sfs2008-mix", json!([150.0]), 2, "SFS 2008"),
    ] {
        let flags = format!("-t 300ms -w 0 -F 50 --poll sleep {}", server.target());
        let run = NFSLOAD.measure(&format!("sfs --rc {SAMPLES}/rc/{name} {flags}"));
        let config = &run.result["config"];
        let found = ["nfs", "transport", "rates", "processes"].map(|key| config[key].clone());
        assert_eq!(Value::from(found.to_vec()), json!(["3", "tcp", rates, processes]), "{run}");
        assert_eq!(config["workload"]["name"], workload);
        assert!(run.output.stdout.contains(note), "{run}");
    }
    let later = NFSLOAD.output(&format!("sfs --rc {SAMPLES}/rc/sfs2020_rc {}", server.target()));
    later.assert_error(2, &["SFS 2014", "2020", "LOAD", "not in op/s"]);
}

#[test]
fn a_curve_is_read_in_its_own_unit_or_refused() {
    let model = |arguments: &str| NFSLOAD.output(&format!("model {SAMPLES}/curves/{arguments}"));
    let fitted = |arguments: &str| {
        let output = model(&format!("{arguments} --json -"));
        let json = output.stdout.clone();
        Measured::new(output, &json).result["model"].clone()
    };
    let loads = |model: &Value| {
        let points = model["data"].as_array().unwrap().iter();
        points
            .map(|point| point["ops_per_sec"].as_f64().unwrap().round() as u32)
            .collect::<Vec<_>>()
    };
    let per_minute = fitted("ops-per-min.csv");
    assert_eq!(loads(&per_minute), [300, 600, 900, 1200, 1500, 1800]);
    assert!((per_minute["saturation_ops_per_sec"].as_f64().unwrap() - 2000.0).abs() < 100.0);
    assert!(per_minute["notes"][1].as_str().unwrap().contains("ops/min"));

    model("two-curves-stacked.csv").assert_error(2, &["two curves", "line 9", "line 11"]);
    assert_eq!(loads(&fitted("two-curves-stacked.csv --curve 1")), [400, 800, 1200, 1600, 2000]);
    model("threads.csv").assert_error(2, &["needs op/s", "\"threads\""]);
}
