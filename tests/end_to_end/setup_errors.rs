//! A server or a host that stands in the way: the message names the cause, and its remedy works.

use std::net::TcpListener;

use nfsload_engine::host::allowed_cpus;
use nfsload_tests::Restriction::{LockedBytes, NoIoUring, OnlyCpu, OpenFiles, Unprivileged};
use nfsload_tests::{
    Answer, Measured, Output, Server, Tap, drivers, in_own_network, intercept, skip,
};

use crate::NFSLOAD;

const BRIEF: &str = "--warmup 0 --duration 200ms --poll sleep --files 8 --file-size 8k \
                     --mix read=50,write=50 --json -";

/// A MKDIR or a CREATE that fails with NFS3ERR_ACCES.
const DENIED: Answer = Answer::Results(&[13, 0, 0]);

#[track_caller]
fn measured(output: Output) -> Measured {
    let json = output.stdout.clone();
    let run = Measured::new(output, &json);
    run.assert_valid();
    run
}

fn secure_export(server: &Server) -> String {
    intercept(server.address, |call| match call.procedure {
        "" | "mnt" | "null" => Answer::Relayed,
        _ if call.source_port >= 1024 => Answer::Rejected,
        _ => Answer::Relayed,
    })
}

#[test]
fn a_secure_export_needs_root_and_enough_reserved_ports() {
    in_own_network(|| {
        let server = NFSLOAD.serve("");
        let run = format!("run {} {BRIEF} --shards 1", secure_export(&server));
        NFSLOAD
            .restricted(&[Unprivileged], &run)
            .assert_error(1, &["reserved source port", "as root", "insecure"]);

        let take = |port| TcpListener::bind(("0.0.0.0", port)).unwrap();
        let _taken: Vec<_> = (1..700).chain(706..1024).map(take).collect();
        for driver in drivers() {
            let many = format!("{BRIEF} --shards 1 --driver {driver} --connections 12");
            NFSLOAD
                .output(&format!("run {} {many}", secure_export(&server)))
                .assert_error(1, &["reserved source port", "12 connections", "--connections"]);
            measured(NFSLOAD.output(&format!("run {} {many}", server.target())));
        }
        measured(NFSLOAD.output(&format!("{run} --connections 3")));

        let _rest: Vec<_> = (700..706).map(take).collect();
        NFSLOAD.output(&run).assert_error(1, &["reserved source port", "all are in use"]);
    });
}

#[test]
fn where_root_is_squashed_another_identity_gets_in() {
    let server = NFSLOAD.serve("");
    let target = intercept(server.address, |call| match call.procedure {
        "mkdir" | "create" if call.ids != [1000, 100, 20, 30] => DENIED,
        _ => Answer::Relayed,
    });
    NFSLOAD
        .output(&format!("run {target} {BRIEF} --uid 0 --gid 0"))
        .assert_error(1, &["permission denied", "--uid", "--gid", "--groups", "no_root_squash"]);
    measured(NFSLOAD.output(&format!("run {target} {BRIEF} --uid 1000 --gid 100 --groups 20,30")));
}

#[test]
fn an_export_for_kerberos_only_is_named() {
    let server = NFSLOAD.serve("");
    let target = intercept(server.address, |call| match call.procedure {
        "mnt" => Answer::Results(&[0, 4, 0, 2, 390_003, 390_005]),
        _ => Answer::Relayed,
    });
    NFSLOAD.output(&format!("run {target} {BRIEF}")).assert_error(1, &["Kerberos", "sec=sys"]);
}

#[test]
fn a_transport_that_is_not_served_lists_those_that_are() {
    let server = NFSLOAD.serve("");
    let only_tcp = Tap::before(server.address);
    NFSLOAD
        .output(&format!("run {} {BRIEF} --transport udp", only_tcp.target()))
        .assert_error(1, &["only NFSv2 over TCP, NFSv3 over TCP", "--nfs 3 --transport tcp"]);
}

#[test]
fn the_file_limit_that_is_advised_is_enough() {
    let server = NFSLOAD.serve("");
    for driver in drivers() {
        for target in [server.target(), String::new()] {
            let run = format!("run {target} {BRIEF} --driver {driver} --connections 60");
            let refused = NFSLOAD.restricted(&[OpenFiles(64)], &run);
            refused.assert_error(1, &["open files", "limit is 64", "--connections"]);
            let advice = refused.stderr.split_once("ulimit -n ").unwrap().1;
            let limit = advice.split_once(',').unwrap().0.parse().unwrap();
            let run = measured(NFSLOAD.restricted(&[OpenFiles(limit)], &run));
            assert!(!run.output.stderr.contains("answers on only"), "{run}");
        }
    }
}

#[test]
fn a_cpu_outside_the_allowed_set_is_named_with_those_inside() {
    let [allowed, other, ..] = allowed_cpus()[..] else { return skip("a second CPU") };
    for command in ["run", "serve"] {
        NFSLOAD
            .restricted(&[OnlyCpu(allowed)], &format!("{command} --cpus {other}"))
            .assert_error(2, &[&format!("CPU {other}"), &format!("choose from {allowed}")]);
    }
    let run = measured(NFSLOAD.restricted(&[OnlyCpu(other)], &format!("run {BRIEF}")));
    assert_eq!(run.result["config"]["cpus"], serde_json::json!([other]));
}

#[test]
fn where_io_uring_is_forbidden_mio_steps_in_unless_told_not_to() {
    let run = measured(NFSLOAD.restricted(&[NoIoUring], &format!("run {BRIEF}")));
    assert_eq!(run.field("client/driver"), "mio");
    assert!(run.result["notes"].to_string().contains("seccomp"), "{run}");
    NFSLOAD
        .restricted(&[NoIoUring], &format!("run {BRIEF} --driver uring"))
        .assert_error(1, &["io_uring", "seccomp", "--driver mio"]);
}

#[test]
fn a_user_with_8_mib_of_locked_memory_can_use_each_driver() {
    for driver in drivers() {
        for flags in ["--shards 4 --connections 64 --depth 128", "--transport udp", "--zero-copy"] {
            let run = format!("run {BRIEF} --driver {driver} {flags}");
            let output = NFSLOAD.restricted(&[LockedBytes(8 << 20), Unprivileged], &run);
            let json = output.stdout.clone();
            let run = Measured::new(output, &json);
            run.assert_no_call_failed();
            assert!(run.count("calls/ok") > 0, "{run}");
            assert_eq!(run.field("client/driver"), driver);
        }
    }
}

#[test]
fn past_a_limit_the_refusal_comes_before_any_call() {
    let server = NFSLOAD.serve("");
    let tap = Tap::before(server.address);
    for (flags, exit_code, words) in [
        ("--shards 1025", 2, &["--shards"][..]),
        ("--connections 65537", 2, &["--connections"]),
        ("--depth 65537", 2, &["--depth"]),
        ("--connections 65 --depth 65536", 2, &["--connections times --depth", "4194304"]),
        ("--files 1001M", 2, &["--files"]),
        ("--io-size 65m", 2, &["--io-size"]),
        ("--file-size 17t", 2, &["--file-size"]),
        ("--connections 65536 --io-size 64m --file-size 64m --verify", 1, &["memory", "--verify"]),
    ] {
        NFSLOAD.output(&format!("run {} {flags}", tap.target())).assert_error(exit_code, words);
    }
    assert_eq!(tap.calls(), [""; 0]);
}

#[test]
fn a_set_too_large_for_this_host_or_the_server_makes_no_file() {
    let server = NFSLOAD.serve("--memory-limit 16m");
    let tap = Tap::before(server.address);
    let run = |flags| NFSLOAD.output(&format!("run {} {flags}", tap.target()));
    if nfsload_engine::host::available_memory_bytes() < 64 << 30 {
        run("--files 1000M").assert_error(1, &["this host's memory", "--files"]);
    } else {
        skip("a set too large for this host, which has room for the largest");
    }
    run("--files 100 --file-size 1m").assert_error(1, &["more space", "--files"]);
    // The marker, the owner's note, and the file on which the mix's procedures are tried.
    assert_eq!(tap.count("create"), 3);
}
