//! The built-in server, with less memory than it is asked for.

use std::net::TcpStream;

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
fn connections_beyond_the_memory_are_closed() {
    let server = small_server();
    let connections: Vec<_> = (0..400).map(|_| TcpStream::connect(server.address)).collect();
    assert!(connections.iter().all(Result::is_ok));
    std::thread::sleep(std::time::Duration::from_millis(300));
    drop(connections);
    std::thread::sleep(std::time::Duration::from_millis(300));
    assert_serves(&server);
}

#[test]
fn a_run_with_its_own_server_is_refused_rather_than_aborted() {
    let run = NFSLOAD.restricted(&[SMALL], "run --workload seq-read --files 400 --file-size 1M");
    run.assert_error(1, &["--files"]);
}
