//! Faults are counted by kind, placed in the timeline, and survived.

use std::thread;
use std::time::{Duration, Instant};

use nfsload_tests::proxy::nfs3::{DQUOT, JUKEBOX, NOSPC, Nfs3, Quirk};
use nfsload_tests::proxy::{Fault, Proxy};
use nfsload_tests::{Measured, Signal};

use crate::NFSLOAD;
use crate::proxied::{Rig, SEED, kinds, only_outage, rigs, rigs_of_both_versions};

/// Some of it can't safely be sent twice. None of it truncates: a truncation that was given up
/// could still run after its file has been looked up again.
const CHANGES: &str = "--depth 8 --mix lookup=20,getattr=10,read=25,write=25,commit=4,mkdir=4,\
                       rmdir=4,symlink=4,remove=4";

fn by_second(run: &Measured, incident: &str) -> Vec<u64> {
    let intervals = run.field("intervals").as_array().expect("a list");
    intervals.iter().map(|second| second["incidents"][incident].as_u64().unwrap_or(0)).collect()
}

/// How often the incident was counted. It must be in the timeline too, and on the screen.
#[track_caller]
fn incidents(run: &Measured, incident: &str) -> u64 {
    let (total, placed) = (run.count(&format!("incidents/{incident}")), by_second(run, incident));
    assert!((1..=total).contains(&placed.iter().sum()), "{placed:?} of {total}: {run}");
    let (timeline, _summary) = run.output.stdout.split_once("\nprocedure").expect("a summary");
    assert!(timeline.contains(&format!(" {incident}")), "{run}");
    total
}

#[test]
fn broken_connections_cost_only_the_calls_that_are_unsafe_to_repeat() {
    for rig in rigs_of_both_versions() {
        let faults = [Fault::Reset, Fault::HalfClose, Fault::CutOff];
        let mut running = rig.start(CHANGES);
        running.suffer(&rig.proxy.faults, &faults.map(|fault| (fault, 0.002)), 3);
        let run = running.finish();
        let hits: u64 = faults.iter().map(|&fault| rig.proxy.faults.hits(fault)).sum();
        // One that hits a greeting loses no call, and so is no incident.
        assert!((hits - 2..=hits).contains(&incidents(&run, "reconnect")), "{hits}: {run}");
        assert!(incidents(&run, "resend") >= hits - 2, "{run}");
        // A session outlives its connections, and its cache answers a call that is sent again.
        assert!(!kinds(&run, "incidents").contains(&"session_lost"), "{run}");
        let expected = if rig.is_v41() { &[][..] } else { &["connection_lost"] };
        assert_eq!(kinds(&run, "failures"), expected, "{run}");
        assert_eq!(run.count("calls/timed_out"), 0, "{run}");
        for safe in ["lookup", "getattr", "read", "write", "commit"] {
            assert_eq!(run.count(&format!("ops/{safe}/failed")), 0, "{run}");
        }
    }
}

#[test]
fn an_outage_is_timed_and_placed() {
    // Over UDP nothing is refused, so only a second of silence makes an outage.
    let transports = [("tcp", 700), ("udp --timeout 100ms --retries 100", 1200)];
    for (transport, down_ms) in transports {
        let on_v41 = (transport == "tcp").then(|| Rig { version: "4.1", ..Rig::new("mio", 0) });
        for rig in rigs().chain(on_v41) {
            let mut running =
                rig.start(&format!("--transport {transport} --rate 1000 --mix getattr=1"));
            let (is_tcp, measuring) = (transport == "tcp", Instant::now());
            if is_tcp {
                running.until_shown("\n1s ");
            }
            let (start, down) = (measuring.elapsed().as_secs_f64(), Instant::now());
            rig.proxy.faults.set(&[(Fault::Down, 1.0)]);
            thread::sleep(Duration::from_millis(down_ms));
            rig.proxy.faults.set(&[]);
            let length = down.elapsed().as_secs_f64();
            running.pass_calls(300);
            let run = running.finish();
            let (reported_start, reported_length) = only_outage(&run);
            // We learn a little late that measuring has begun.
            assert!((start - 0.05..start + 1.0).contains(&reported_start), "{start}: {run}");
            assert!((reported_length - length).abs() < 0.5, "{length}: {run}");
            run.assert_no_call_failed();
            run.assert_within("latency_us/max", (length - 0.5) * 1e6..=f64::MAX);
            if is_tcp {
                assert!(incidents(&run, "reconnect") > 0 && by_second(&run, "reconnect")[0] == 0);
                // Four connections without back-off would try thousands of times.
                assert!(rig.proxy.faults.hits(Fault::Down) < 40 + (40.0 * length) as u64);
            }
        }
    }
}

#[test]
fn a_silent_connection_is_replaced() {
    for rig in rigs_of_both_versions() {
        let mut running = rig.start("--connections 1 --depth 4 --timeout 1s --mix getattr=1");
        running.suffer(&rig.proxy.faults, &[(Fault::Silence, 1.0)], 1);
        let run = running.finish();
        assert!((2.0..3.0).contains(&only_outage(&run).1), "{run}");
        assert!(run.count("calls/timed_out") >= 4 && run.count("calls/failed") == 0, "{run}");
    }
}

#[test]
fn a_restarted_server_is_reported_and_its_stale_handles_are_looked_up_again() {
    for rig in rigs() {
        rig.nfs3.quirks.set(&[(Quirk::OddHandles, 1.0)]);
        let mut running = rig.start(CHANGES);
        running.pass_calls(200);
        rig.nfs3.restart();
        running.pass_calls(2000);
        let run = running.finish();
        run.assert_no_call_failed();
        assert!(incidents(&run, "stale_handle") >= 20 && run.count("upkeep_calls") >= 20, "{run}");
        assert_eq!(incidents(&run, "write_verifier_changed"), 1, "{run}");
    }
}

#[test]
fn nodes_with_different_write_verifiers_have_not_restarted() {
    let rig = Rig::new("mio", 0);
    let other_address = ([127, 0, 0, 2], rig.proxy.address.port()).into();
    let other_node = Proxy::on(other_address, rig.server.address, SEED);
    Nfs3::within(&other_node, SEED).restart();
    let mut running = rig.start("--spread=127.0.0.1,127.0.0.2 --mix write=1");
    running.pass_calls(200);
    let run = running.finish();
    assert!(other_node.count("write") > 0, "{run}");
    assert_eq!(kinds(&run, "incidents"), [""; 0], "{run}");
}

#[test]
fn jukebox_is_retried_and_the_wait_counts_as_latency() {
    for rig in rigs() {
        let busy = Quirk::RefuseAny(JUKEBOX);
        let mut running = rig.start("--connections 1 --depth 4 --mix getattr=1 --timeout 2s");
        running.suffer(&rig.nfs3.quirks, &[(busy, 0.02)], 8);
        let run = running.finish();
        run.assert_no_call_failed();
        let retries = incidents(&run, "jukebox_retry");
        assert_eq!(retries, rig.nfs3.quirks.hits(busy), "{run}");
        let total_us = run.number("latency_us/mean") * run.number("calls/ok");
        // Each wait is Linux's 5 s, cut to a quarter of the timeout.
        assert!(total_us >= 495_000.0 * retries as f64, "{run}");
        run.assert_within("latency_us/max", 500_000.0..=1.6e6);
    }
}

#[test]
fn no_space_or_quota_stops_the_run_and_cleans_up() {
    for (procedure, status, words) in [("write", NOSPC, "no space"), ("mkdir", DQUOT, "quota")] {
        for rig in rigs() {
            let running = rig.start(CHANGES);
            rig.nfs3.quirks.set(&[(Quirk::Refuse(procedure, status), 1.0)]);
            let output = running.into_output();
            output.assert_error(1, &[procedure, words, "--files"]);
            rig.assert_export_is_empty();
        }
    }
}

#[test]
fn udp_loss_duplicates_and_reordering_fail_no_call_that_is_retried() {
    for rig in rigs() {
        let mut running =
            rig.start(&format!("--transport udp --timeout 50ms --retries 200 {CHANGES}"));
        let faults = [Fault::LoseCall, Fault::LoseReply, Fault::Duplicate, Fault::Reorder];
        running.suffer(&rig.proxy.faults, &faults.map(|fault| (fault, 0.02)), 20);
        let run = running.finish();
        run.assert_no_call_failed();
        let [lost_calls, lost_replies, duplicates, _] = faults.map(|it| rig.proxy.faults.hits(it));
        assert!(incidents(&run, "resend") >= lost_calls + lost_replies, "{run}");
        assert!(incidents(&run, "late_reply") >= duplicates, "{run}");
    }
}

#[test]
fn over_udp_a_lost_call_times_out_and_garbage_is_ignored() {
    for rig in rigs() {
        let mut running = rig.start("--transport udp --timeout 200ms --depth 8 --mix getattr=1");
        running.suffer(&rig.proxy.faults, &[(Fault::LoseReply, 0.01), (Fault::Garbage, 0.05)], 5);
        let run = running.finish();
        assert!(run.count("calls/timed_out") >= rig.proxy.faults.hits(Fault::LoseReply), "{run}");
        assert!(incidents(&run, "late_reply") >= rig.proxy.faults.hits(Fault::Garbage), "{run}");
        assert_eq!(run.count("calls/failed"), 0, "{run}");
    }
}

#[test]
fn drops_in_our_own_socket_buffer_are_blamed_on_the_client() {
    for rig in rigs() {
        let mut running = rig.start("--transport udp --connections 1 --depth 1 --rate 200");
        running.load.process.signal(Signal::Stop);
        thread::sleep(Duration::from_millis(20));
        rig.proxy.flood(400);
        running.load.process.signal(Signal::Continue);
        running.until_shown("socket_buffer_drop");
        let run = running.finish();
        let taken = run.count("incidents/late_reply");
        // The buffer may have been too full for a real reply as well.
        assert!((400..=402).contains(&(incidents(&run, "socket_buffer_drop") + taken)), "{run}");
        assert!(run.field("warnings").to_string().contains("the client's doing"), "{run}");
    }
}

#[test]
fn garbage_and_a_huge_record_mark_cost_a_connection_and_no_call() {
    for rig in rigs_of_both_versions() {
        let mut running = rig.start("--depth 8 --mix getattr=50,read=50");
        let faults = [Fault::Garbage, Fault::HugeMark];
        running.suffer(&rig.proxy.faults, &faults.map(|fault| (fault, 0.002)), 4);
        let run = running.finish();
        run.assert_no_call_failed();
        // Two can strike before the connection is closed.
        let hits: u64 = faults.iter().map(|&fault| rig.proxy.faults.hits(fault)).sum();
        assert!((hits / 2..=hits).contains(&incidents(&run, "broken_stream")), "{hits}: {run}");
    }
}

#[test]
fn a_truncated_reply_or_a_huge_length_costs_its_call_and_an_unknown_xid_nothing() {
    for rig in rigs_of_both_versions() {
        let mut running = rig.start("--depth 8 --mix lookup=50,read=50");
        running.suffer(
            &rig.proxy.faults,
            &[(Fault::Truncate, 0.02), (Fault::UnknownXid, 0.02)],
            20,
        );
        if !rig.is_v41() {
            running.suffer(&rig.nfs3.quirks, &[(Quirk::HugeLength, 0.02)], 20);
        }
        let run = running.finish();
        assert_eq!(kinds(&run, "failures"), ["malformed_reply"], "{run}");
        // Those that hit upkeep are not counted.
        let hits = rig.proxy.faults.hits(Fault::Truncate) + rig.nfs3.quirks.hits(Quirk::HugeLength);
        assert!((hits * 3 / 4..=hits).contains(&run.count("calls/failed")), "{hits}: {run}");
        assert_eq!(
            incidents(&run, "late_reply"),
            rig.proxy.faults.hits(Fault::UnknownXid),
            "{run}"
        );
        assert_eq!(kinds(&run, "incidents"), ["late_reply"], "{run}");
    }
}

#[test]
fn an_endless_listing_leaves_the_load_alone_and_ends_the_clean_up() {
    for rig in rigs() {
        rig.nfs3.quirks.set(&[(Quirk::EndlessListing(""), 1.0)]);
        let mut running = rig.start("--mix readdir=50,readdirplus=50");
        running.pass_calls(300);
        let run = running.load.interrupt();
        run.assert_no_call_failed();
        assert!(run.result["warnings"].to_string().contains("endless"), "{run}");
    }
}

#[test]
fn the_other_commands_give_an_endless_listing_up() {
    let rig = Rig::new("auto", 0);
    let command = |name: &str| NFSLOAD.output(&format!("{name} {}", rig.target));
    rig.nfs3.quirks.set(&[(Quirk::EndlessListing("nfsload-"), 1.0)]);
    // Populating lists only what an earlier load has left in a kept set.
    command("run --files 20 --file-size 4k --keep --poll sleep --warmup 0 --duration 10ms");
    let populated = command("populate --files 20 --file-size 4k");
    assert!(populated.to_string().contains("endless"), "{populated}");
    let validated = command("validate");
    for failed in ["FAIL  READDIR ", "FAIL  READDIRPLUS ", "endless"] {
        assert!(validated.stdout.contains(failed), "{validated}");
    }
    command("clean").assert_error(1, &["endless", "65536 names", "on the server itself"]);
    rig.nfs3.quirks.set(&[(Quirk::EndlessListing("foreign-"), 1.0)]);
    command("clean").assert_error(1, &["endless", "16384 pages"]);

    rig.nfs3.quirks.set(&[]);
    command("clean").assert_exit_code(0);
    rig.assert_export_is_empty();
}
