//! Servers that keep the rules in unusual ways change nothing in the result.

use nfsload_tests::proxy::Fault;
use nfsload_tests::proxy::nfs3::Quirk;
use nfsload_tests::{Measured, drivers, in_own_network};

use crate::NFSLOAD;
use crate::proxied::{Rig, kinds, rigs, rigs_of_both_versions};

/// Every procedure that takes or returns a handle in a way of its own.
const EVERY_KIND: &str = "--mix getattr=4,setattr=4,lookup=8,access=4,readlink=4,read=16,write=16,\
                          create=4,mkdir=4,symlink=4,mknod=4,remove=4,rmdir=4,rename=4,link=4,\
                          readdir=4,readdirplus=4,commit=4";

/// Measures until everything that is set has struck, and checks that the result shows none of it.
#[track_caller]
fn unaffected(rig: &Rig, flags: &str) -> Measured {
    let mut running = rig.start(flags);
    running.pass_calls(1500);
    let run = running.finish();
    assert!(rig.proxy.faults.all_hit(1) && rig.nfs3.quirks.all_hit(1), "a quirk never struck");
    assert_untroubled(&run);
    assert_eq!(run.field("valid"), true, "{run}");
    assert_eq!(kinds(&run, "incidents"), [""; 0], "{run}");
    run
}

#[track_caller]
fn assert_untroubled(run: &Measured) {
    run.assert_no_call_failed();
    assert_eq!(run.field("outages").to_string(), "[]", "{run}");
}

/// A server that leaves out, with this chance, whatever it may.
fn sparing(chance: f64) -> [(Quirk, f64); 6] {
    [
        (Quirk::NoAttributes, chance),
        (Quirk::NoNewHandle, chance),
        (Quirk::NoEntryAttributes, chance),
        (Quirk::NoEntryHandle, chance),
        (Quirk::SmallPage, 1.0),
        (Quirk::OddHandles, 1.0),
    ]
}

fn bytes_per_call(run: &Measured) -> f64 {
    let bytes = run.number("read_bytes_per_sec") + run.number("write_bytes_per_sec");
    bytes / run.number("achieved_ops_per_sec")
}

#[test]
fn replies_out_of_order_in_fragments_by_the_byte_and_with_verifiers() {
    for rig in rigs_of_both_versions() {
        rig.proxy.faults.set(&[
            (Fault::Reorder, 0.3),
            (Fault::Fragment, 0.5),
            (Fault::ByteByByte, 0.01),
            (Fault::Verifier, 0.5),
        ]);
        // Leaving things out only now and then takes other paths than always doing so.
        if !rig.is_v41() {
            rig.nfs3.quirks.set(&sparing(0.5));
        }
        unaffected(&rig, EVERY_KIND);
    }
}

#[test]
fn no_attributes_no_handles_small_pages_and_handles_of_every_length() {
    for rig in rigs() {
        rig.nfs3.quirks.set(&sparing(1.0));
        unaffected(&rig, EVERY_KIND);
    }
}

#[test]
fn such_a_server_passes_validation_and_keeps_a_file_set() {
    let rig = Rig::new("auto", 0);
    let short = [(Quirk::ShortRead, 0.5), (Quirk::ShortWrite, 0.5)];
    rig.nfs3.quirks.set(&[&sparing(1.0)[..], &short].concat());
    let command = |name: &str| NFSLOAD.output(&format!("{name} {}", rig.target));
    command("validate").assert_exit_code(0);
    command("populate --files 20 --file-size 4k").assert_exit_code(0);
    let again = command("populate --files 20 --file-size 4k");
    assert!(again.stdout.contains("Reusing the 20 files"), "{again}");
    command("clean").assert_exit_code(0);
    rig.assert_export_is_empty();
}

#[test]
fn the_remainder_of_a_short_transfer_is_sent() {
    for rig in rigs() {
        rig.nfs3.quirks.set(&[(Quirk::ShortRead, 0.4), (Quirk::ShortWrite, 0.4)]);
        // Each call moves its whole size, and `--verify` finds no hole.
        let run = unaffected(&rig, "--mix read=50,write=50 --io-size 4k --depth 4");
        assert!((bytes_per_call(&run) / 4096.0 - 1.0).abs() < 0.03, "{run}");
    }
}

#[test]
fn a_write_of_nothing_fails_and_is_not_repeated() {
    for rig in rigs() {
        let mut running = rig.start("--mix read=50,write=50 --io-size 4k");
        running.suffer(&rig.nfs3.quirks, &[(Quirk::EmptyWrite, 0.1)], 20);
        let run = running.finish();
        assert_eq!(kinds(&run, "failures"), ["no_progress"], "{run}");
        assert_eq!(run.count("calls/failed"), rig.nfs3.quirks.hits(Quirk::EmptyWrite), "{run}");
        assert!(run.count("upkeep_calls") > 0, "no file was looked up again: {run}");

        rig.nfs3.quirks.set(&[(Quirk::EmptyWrite, 1.0)]);
        NFSLOAD.output(&rig.command("")).assert_error(1, &["WRITE"]);
        rig.assert_export_is_empty();
    }
}

#[test]
fn transfers_are_split_to_fit_the_servers_limit() {
    for (limit_bytes, call_bytes) in [(0, 8192), (64 << 20, 16_384), (4096, 4096)] {
        for rig in rigs() {
            rig.nfs3.quirks.set(&[(Quirk::TransferLimit(limit_bytes), 1.0)]);
            let run = unaffected(&rig, "--mix read=50,write=50 --io-size 16k --depth 4");
            assert!((bytes_per_call(&run) - f64::from(call_bytes)).abs() < 1.0, "{run}");
            let is_split = call_bytes < 16_384;
            let notes = run.result["notes"].to_string();
            assert_eq!(notes.matches("is split").count(), 2 * usize::from(is_split), "{run}");
            assert!(!is_split || rig.nfs3.longest_transfer_bytes() == call_bytes);
        }
    }
}

#[test]
fn no_portmapper_and_mount_on_udp_only() {
    in_own_network(|| {
        let mut rig = Rig::new("mio", 2049);
        rig.proxy.faults.set(&[(Fault::MountOnUdpOnly, 1.0)]);
        rig.target = "127.0.0.1:/".into();
        for driver in drivers() {
            rig.driver = driver;
            unaffected(&rig, "");
        }
    });
}

#[test]
fn a_server_that_stops_reading_past_128_calls_and_limits_connections() {
    for rig in rigs_of_both_versions() {
        let faults = [
            (Fault::CallLimit(128), 1.0),
            (Fault::ConnectionLimit(3), 1.0),
            // Slows the replies, so that the calls pile up.
            (Fault::ByteByByte, 0.005),
            (Fault::MountOnUdpOnly, 1.0),
        ];
        // NFSv4.1 has no MOUNT.
        rig.proxy.faults.set(&faults[..faults.len() - usize::from(rig.is_v41())]);
        let run = unaffected(&rig, "--connections 5 --depth 256 --mix getattr=50,write=50");
        assert!(run.result["notes"].to_string().contains("of the 5 connections"), "{run}");
    }
}

#[test]
fn a_server_that_closes_idle_connections() {
    for rig in rigs_of_both_versions() {
        let mut running = rig.start("--connections 6 --rate 15 --arrivals uniform --mix getattr=1");
        rig.proxy.faults.set(&[(Fault::CloseIdle, 1.0)]);
        running.until("idle connections", || rig.proxy.faults.all_hit(6));
        rig.proxy.faults.set(&[]);
        running.pass_calls(4);
        let run = running.finish();
        assert_untroubled(&run);
        // A call can cross the server's close, by bad luck.
        let reconnects = run.field("incidents")["reconnect"].as_u64().unwrap_or(0);
        assert!(reconnects <= 2, "{run}");
    }
}

#[test]
fn too_few_slots_are_named_as_the_limit() {
    let server = NFSLOAD.serve("--slots 1 --service-time 20ms --service-dist fixed --workers 100");
    for (window, slots) in [("--depth 16 --sessions 8", 8), ("--depth 4 --sessions 16", 16)] {
        let run = NFSLOAD.measure(&format!(
            "run {} --nfs 4.1 --shards 1 {window} --poll sleep --files 2 --file-size 1k \
             --mix getattr=1 --warmup 0 --duration 300ms",
            server.target()
        ));
        run.assert_valid();
        assert_eq!(run.count("slots"), slots, "{run}");
        run.assert_within("achieved_ops_per_sec", 0.0..=slots as f64 / 0.02);
        let warnings = run.field("warnings").to_string();
        assert_eq!(run.field("limited_by"), "window", "{run}");
        assert_eq!(warnings.contains("slots_limited"), slots == 8, "{run}");
        assert!(slots == 16 || !warnings.contains("Raise --depth"), "{run}");
    }
}
