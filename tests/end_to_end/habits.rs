//! What users bring from `mount` and fio.

use std::fs;

use serde_json::json;

use crate::{LIGHT, NFSLOAD};

#[test]
fn options_from_fstab_shape_the_run_and_are_recorded() {
    let server = NFSLOAD.serve("");
    let port = server.address.port();
    let list = format!("rw,vers=4.2,nconnect=3,rsize=16384,wsize=1048576,hard,port={port}");
    let flags = "--mix read=100 --io-size 64k --duration 300ms";
    let run = NFSLOAD.measure(&format!("run 127.0.0.1:// -o {list} {LIGHT} {flags}"));
    run.assert_valid();
    let config = &run.result["config"];
    let recorded = ["nfs", "connections", "rsize", "mount_options"].map(|name| &config[name]);
    assert_eq!(json!(recorded), json!(["4.2", 3, 16_384, list]));
    let call_bytes = run.number("read_bytes_per_sec") / run.number("achieved_ops_per_sec");
    assert_eq!(call_bytes.round(), 16_384.0);
    let notes = run.result["notes"].to_string();
    assert!(["hard", "(rsize)"].iter().all(|it| notes.contains(it)), "{notes}");
}

#[test]
fn other_commands_and_studies_take_the_options() {
    let checked = NFSLOAD.output("validate -o vers=2,udp,wsize=1024,hard");
    checked.assert_exit_code(0);
    assert!(checked.stdout.contains("NFSv2 over UDP") && checked.stdout.contains("hard"));
    let run = NFSLOAD.measure("sfs -o vers=3,tcp,nconnect=2 -l 200 -t 300ms -w 0 -F 20");
    let config = &run.result["config"];
    assert_eq!(json!([config["transport"], config["connections"]]), json!(["tcp", 2]));

    let directory = tempfile::tempdir().unwrap();
    let study = |factor: &str| {
        let path = directory.path().join("study.toml");
        fs::write(&path, format!("format = 1\n[factors]\n{factor}")).unwrap();
        NFSLOAD.output(&format!("surface {} --dry-run", path.display()))
    };
    study("options = ['nconnect=1', 'nconnect=8,hard']").assert_exit_code(0);
    study("options = ['sec=sys', 'sec=krb5']").assert_error(2, &["sec=krb5", "Kerberos"]);
    study("iodepth = [1, 8]").assert_error(2, &["fio", "--depth"]);
}

#[test]
fn what_we_cannot_take_is_refused_with_the_remedy() {
    for (flags, words) in [
        ("/proc", &["not NFS", "host:/export"][..]),
        ("/no/such/directory", &["cannot enter", "host:/export"]),
        ("localhost:/a?b", &["nfs://localhost/a%3Fb"]),
        ("--bs=4k --iodepth 8", &["fio", "--io-size 4k", "--depth 8"]),
        ("--mix getattr=100 --rate 2GB/s", &["READ or WRITE"]),
    ] {
        NFSLOAD.output(&format!("run {flags}")).assert_error(2, words);
    }
}
