//! Workloads by name and from files, and the legacy input files.

use std::fs;

use serde_json::json;
use tempfile::NamedTempFile;

use crate::{LIGHT, NFSLOAD};

/// Cargo runs these tests in `tools/nfsload`.
const SAMPLES: &str = "../../tests/samples";
const BRIEFLY: &str = "--duration 300ms";

fn file_of(bytes: impl AsRef<[u8]>) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, bytes).unwrap();
    file
}

#[test]
fn every_listed_workload_prints_and_its_copy_runs() {
    let list = NFSLOAD.output("workloads").stdout;
    let names: Vec<_> = list.lines().filter_map(|line| line.split(' ').next()).collect();
    assert_eq!(names.len(), 15);
    for name in names {
        let copy = file_of(NFSLOAD.output(&format!("workloads {name}")).stdout);
        let path = copy.path().display();
        let run = NFSLOAD.measure(&format!("run {LIGHT} {BRIEFLY} --workload {path}"));
        assert_eq!(run.result["config"]["workload"]["name"], name);
        run.assert_no_call_failed();
    }
}

#[test]
fn an_edited_copy_saved_on_windows_runs() {
    let text = NFSLOAD.output("workloads rand-read").stdout.replace("read = 100", "GetAttr = 1");
    let text = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let copy = file_of(text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    let path = copy.path().display();
    let run = NFSLOAD.measure(&format!("run {LIGHT} {BRIEFLY} --workload {path}"));
    assert_eq!(run.result["config"]["workload"]["mix"], json!({ "getattr": 1.0 }));
    assert!(run.calls_sent("getattr") > 0);
}

#[test]
fn a_workload_file_of_format_1_still_runs() {
    let flags = format!("--workload {SAMPLES}/workload-format-1.toml");
    let run = NFSLOAD.measure(&format!("run {LIGHT} {BRIEFLY} {flags}"));
    assert_eq!(run.result["config"]["workload"]["mix"]["readdirplus"], 9.0);
    assert_eq!(run.result["config"]["workload"]["changes"]["append_percent"], 70.0);
    run.assert_no_call_failed();
}

#[test]
fn mix_and_block_size_files_replace_the_workloads_own() {
    for mix in ["mix", "mix-nfsstat"] {
        let flags = format!("--mix-file {SAMPLES}/{mix} --block-file {SAMPLES}/block-sizes");
        let run = NFSLOAD.measure(&format!("run {LIGHT} {BRIEFLY} {flags}"));
        let shares = json!({ "getattr": 10.0, "lookup": 15.0, "read": 50.0, "write": 25.0 });
        assert_eq!(run.result["config"]["workload"]["mix"], shares);
        let fragments = json!([{ "percent": 100.0, "blocks": 0, "fragment": true }]);
        assert_eq!(run.result["config"]["workload"]["write"]["transfers"], fragments);
        run.assert_no_call_failed();
    }
}

#[test]
fn a_fault_names_the_file_the_line_and_the_fix() {
    for (flag, text, fix) in [
        ("--workload", "name = 'a'\n[mix]\nraed = 1", "did you mean read?"),
        ("--mix-file", "SFS MIXFILE VERSION 2\n\nraed 100", "did you mean read?"),
        ("--block-file", "Read\n100 1 0\nWrite\n99 1 0", "add 1"),
    ] {
        let file = file_of(text);
        let path = file.path().display();
        let output = NFSLOAD.output(&format!("run {flag} {path}"));
        output.assert_error(2, &[&format!("{path}, line 3"), fix]);
    }
}

#[test]
fn an_endless_or_missing_file_is_refused() {
    for flag in ["--workload", "--mix-file", "--block-file"] {
        NFSLOAD.output(&format!("run {flag} /dev/zero")).assert_error(2, &["over 1 MiB"]);
        NFSLOAD.output(&format!("run {flag} no/such")).assert_error(2, &["can't read no/such"]);
    }
}
