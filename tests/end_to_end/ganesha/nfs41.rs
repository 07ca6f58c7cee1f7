//! NFSv4.1 against NFS-Ganesha. The tests that take every version are one level up.

use nfsload_tests::{Capture, Restriction, drivers};

use super::{VFS, crash_in_mid_run, leaves_the_export_as_found, on_other_ganesha, require_ganesha};
use crate::{LIGHT, NFSLOAD, checks, nfs41_checks};

#[test]
#[ignore = "needs Ganesha: run tests/real-servers"]
fn data_is_right_under_each_kind_of_state() {
    leaves_the_export_as_found(|_| nfs41_checks::data_is_right_under_each_kind_of_state(VFS));
}

#[test]
#[ignore = "needs Ganesha: run tests/real-servers"]
fn connections_share_a_session_unless_more_are_asked_for() {
    leaves_the_export_as_found(|_| {
        nfs41_checks::connections_share_a_session_unless_more_are_asked_for(VFS)
    });
}

#[test]
#[ignore = "needs Ganesha: run tests/real-servers"]
fn a_file_set_serves_both_versions() {
    leaves_the_export_as_found(|_| nfs41_checks::a_file_set_serves_both_versions(VFS));
}

#[test]
#[ignore = "needs Ganesha: run tests/real-servers"]
fn an_unusable_export_is_explained() {
    require_ganesha();
    let command = |export| format!("run 127.0.0.1:{export} --nfs 4.1 {LIGHT}");
    let run = |export| NFSLOAD.output(&command(export));
    run("/ro").assert_error(1, &["/ro", "read-only"]);
    run("/squash").assert_error(1, &["/squash", "root", "uid"]);
    run("/vfs --auth none").assert_error(1, &["--auth sys"]);
    run("/absent").assert_error(1, &["/absent", "/vfs", "/secure"]);
    run("/vfs/absent").assert_error(1, &["no /vfs/absent"]);
    let unprivileged = NFSLOAD.restricted(&[Restriction::Unprivileged], &command("/secure"));
    unprivileged.assert_error(1, &["/secure", "reserved"]);
    checks::valid_run(&command("/secure"));
}

#[test]
#[ignore = "needs Ganesha and tshark: run tests/real-servers"]
fn tshark_decodes_a_run_that_gives_back_all_its_state_and_needs_one_port() {
    require_ganesha();
    let flags = "--nfs 4.1 --open-files 20 --connections 2 --depth 4 --rate 5000";
    let (capture, run) = Capture::during(|| {
        let mix = checks::every_procedure();
        NFSLOAD.measure(&format!("run {VFS} {LIGHT} {flags} --mix {mix} --duration 300ms"))
    });
    run.assert_no_call_failed();
    assert_eq!(capture.malformed_packets(), "");
    assert_eq!(capture.packets_to_other_services(), "");

    let results = capture.compound_results();
    // The numbers of RFC 8881, section 16.2.
    let count = |number, is_ok| results.iter().filter(|&&it| it == (number, is_ok)).count() as u64;
    for (ending, ends, begins) in
        [("CLOSE", 4, 18), ("DESTROY_SESSION", 44, 43), ("DESTROY_CLIENTID", 57, 42)]
    {
        assert!(count(ends, true) > 0, "no {ending}");
        assert_eq!((count(ends, true), count(ends, false)), (count(begins, true), 0), "{ending}");
    }
    for (procedure, number) in [("read", 25), ("write", 38), ("commit", 5), ("link", 11)] {
        assert_eq!(count(number, true), run.calls_sent(procedure), "{procedure}");
    }
}

#[test]
#[ignore = "needs Ganesha and tshark: run tests/real-servers"]
fn no_open_overtakes_the_close_of_its_file() {
    require_ganesha();
    let flags = "--nfs 4.1 --open-files 20 --connections 2 --depth 4 --mix read=1 --io-size 4k";
    let (capture, run) =
        Capture::during(|| NFSLOAD.measure(&format!("run {VFS} {LIGHT} {flags} --duration 500ms")));
    run.assert_no_call_failed();
    let results = capture.compound_results();
    let closes = |is_ok| results.iter().filter(|&&it| it == (4, is_ok)).count();
    assert!(closes(true) > 100 && closes(false) == 0, "{} failed: {run}", closes(false));
}

#[test]
#[ignore = "needs Ganesha: run tests/real-servers"]
fn a_crash_and_restart_is_survived_with_new_state() {
    let run = crash_in_mid_run(&format!("--nfs 4.1 --driver {}", drivers()[0]));
    for counted in ["incidents/session_lost", "incidents/client_id_lost", "wire_calls/open"] {
        assert!(run.count(counted) > 0, "{counted}: {run}");
    }
}

#[test]
#[ignore = "needs Ganesha: run tests/real-servers"]
fn a_mebibyte_is_one_call() {
    leaves_the_export_as_found(|_| nfs41_checks::a_mebibyte_is_one_call(VFS));
}

#[test]
#[ignore = "needs Ganesha: run tests/real-servers"]
fn opens_are_reclaimed_in_the_grace_period() {
    require_ganesha();
    on_other_ganesha("GRACE=5", |restart| {
        let flags = "--nfs 4.1 --shards 1 --mix read=1 --verify --rate 500 --duration 9s";
        let mut load = NFSLOAD.start(&format!("run {VFS} {LIGHT} {flags}"));
        load.process.wait_until("a second of load", |load| load.stdout().contains("\n1s "));
        restart();
        let run = load.finish();
        run.assert_no_call_failed();
        assert_eq!(run.count("wire_calls/open_reclaim"), 50, "{run}");
        assert!(run.field("wire_calls")["open"].is_null(), "{run}");
    });
}

#[test]
#[ignore = "needs Ganesha: run tests/real-servers"]
fn a_server_out_of_descriptors_gets_a_hint() {
    leaves_the_export_as_found(|_| {
        on_other_ganesha("FILES=1024", |_| {
            let run = format!("run {VFS} --nfs 4.1 --files 1500 --file-size 1k --warmup 0");
            NFSLOAD.output(&run).assert_error(1, &["(IO)", "--open-files"]);
            checks::valid_run(&format!("{run} --open-files 300 --poll sleep"));
        })
    });
}
