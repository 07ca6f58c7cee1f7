//! The built-in server, with less memory than it is asked for.

use nfsload_tests::{Restriction, Server};

use crate::{LIGHT, NFSLOAD};

const SMALL: Restriction = Restriction::AddressSpace(200 << 20);

fn small_server() -> Server {
    NFSLOAD.serve_restricted(&[SMALL], "127.0.0.1:0", "--memory-limit 1T")
}

fn assert_serves(server: &Server) {
    NFSLOAD.measure(&format!("run {} {LIGHT} --duration 300ms", server.target())).assert_valid();
}

#[test]
fn a_full_server_answers_nospc_and_can_be_emptied_and_used_again() {
    let server = small_server();
    assert!(server.process.stderr().contains("--memory-limit is lowered"));
    // These files fit in the file system, and not beside the server's reserve.
    let fill = format!("run {} --workload seq-read --files 140 --file-size 1M", server.target());
    for _ in 0..2 {
        NFSLOAD.output(&fill).assert_error(1, &["space"]);
        assert_serves(&server);
    }
}

#[test]
fn connections_beyond_the_memory_are_closed_and_give_it_back() {
    for limit in [SMALL, Restriction::DataBytes(120 << 20)] {
        let server = NFSLOAD.serve_restricted(&[limit], "127.0.0.1:0", "--service-time 200us");
        let load = "--mix read=50,write=50 --io-size 1M --files 8 --duration 1s --warmup 0";
        let flags = "--connections 250 --poll sleep --timeout 3s";
        NFSLOAD.output(&format!("run {} {load} {flags}", server.target()));
        assert_serves(&server);
    }
}

#[test]
fn a_run_with_its_own_server_is_refused_rather_than_aborted() {
    let run = NFSLOAD.restricted(&[SMALL], "run --workload seq-read --files 400 --file-size 1M");
    run.assert_error(1, &["--files"]);
}
