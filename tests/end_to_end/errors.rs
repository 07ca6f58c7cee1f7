//! Each mistake gets its message and its exit code.

use std::net::{TcpListener, TcpStream};

use nfsload_tests::{Tap, target};

use crate::{LIGHT, NFSLOAD};

#[test]
fn a_closed_port_is_named() {
    // Nothing listens on a connection's own end, and nobody else can take its port meanwhile.
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let connection = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    let closed = connection.local_addr().unwrap();
    NFSLOAD
        .output(&format!("run {} {LIGHT}", target(closed, "/")))
        .assert_error(1, &[&closed.port().to_string(), "refused"]);
}

#[test]
fn an_unknown_export_is_named() {
    let server = NFSLOAD.serve("");
    NFSLOAD
        .output(&format!("run {} {LIGHT}", target(server.address, "/absent")))
        .assert_error(1, &["/absent", "export"]);
}

#[test]
fn a_version_that_cannot_be_had_names_one_that_can() {
    let server = NFSLOAD.serve("");
    let refuses = |command: &str, rest: &str, words: &[&str]| {
        NFSLOAD.output(&format!("{command} {}{rest}", server.target())).assert_error(2, words);
    };
    refuses("run", " --nfs 4.3", &["4.1 or 4.2"]);
    refuses("run", " --nfs 4.1 --transport udp", &["UDP", "--transport tcp"]);
    refuses("run", " --stateid anonymous", &["--nfs 4"]);
    refuses("sfs", " --nfs 4.1 -Q", &["run --workload sfs97 --nfs 4.1"]);
}

#[test]
fn a_bad_flag_value_is_named_before_any_call_is_sent() {
    let server = NFSLOAD.serve("");
    let tap = Tap::before(server.address);
    for (flag, value) in [
        ("--rate", "fast"),
        ("--rate", "0"),
        ("--rate", "-5"),
        ("--rate", "nan"),
        ("--duration", "0"),
        ("--duration", "soon"),
        ("--warmup", "-1"),
        ("--timeout", "0"),
        ("--mix", "reed=100"),
        ("--mix", "read=many"),
        ("--mix", "read=0"),
        ("--io-size", "0"),
        ("--file-size", "big"),
        ("--files", "0"),
        ("--shards", "0"),
        ("--cpus", "3-1"),
        ("--cpus", "99999"),
        ("--connections", "0"),
        ("--depth", "0"),
        ("--driver", "epoll"),
        ("--arrivals", "bursty"),
        ("--workload", "absent"),
    ] {
        NFSLOAD.output(&format!("run {} {flag}={value}", tap.target())).assert_error(2, &[flag]);
    }
    assert_eq!(tap.calls(), [""; 0]);
}

#[test]
fn a_malformed_target_is_wrong_usage() {
    NFSLOAD.output("run nfs://").assert_error(2, &["nfs://"]);
}

#[test]
fn serving_on_a_taken_port_fails() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap();
    NFSLOAD.output(&format!("serve --listen {address}")).assert_error(1, &[&address.to_string()]);
}
