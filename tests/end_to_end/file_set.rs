//! Making, keeping and removing the file set, as seen on the wire.

use nfsload_tests::{Server, Tap};

use crate::{LIGHT, NFSLOAD};

fn read_only_load(server: &Server, flags: &str) -> Tap {
    let tap = Tap::before(server.address);
    NFSLOAD
        .measure(&format!("run {} {LIGHT} --mix read=100 --duration 500ms {flags}", tap.target()))
        .assert_valid();
    tap
}

#[test]
fn a_run_removes_what_it_made() {
    let tap = read_only_load(&NFSLOAD.serve(""), "");
    assert!(tap.count("create") >= 50);
    assert!(tap.count("remove") >= tap.count("create"));
    assert!(tap.count("rmdir") >= tap.count("mkdir"));
}

#[test]
fn a_kept_file_set_serves_the_next_run() {
    let server = NFSLOAD.serve("");
    let first = read_only_load(&server, "--keep");
    assert!(first.count("write") >= 50);
    assert!(first.count("remove") < 50, "the files were removed");

    let second = read_only_load(&server, "");
    assert!(second.count("write") < 50, "the files were written again");
    assert!(second.count("remove") < 50, "a set that was kept on purpose is gone");
}
