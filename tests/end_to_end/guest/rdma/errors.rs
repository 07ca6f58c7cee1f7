//! What stands in the way of RDMA is named, with its remedy.

use std::fs;
use std::process::Command;

use nfsload_tests::Restriction::{LockedBytes, Unprivileged};
use nfsload_tests::{Output, Process, skip};

use super::{SMALL, target};
use crate::NFSLOAD;
use crate::guest::{EXPORT, VERSIONS, shell};

const BRIEF: &str = "--poll sleep --connections 1 --depth 2 --mix getattr=100 --duration 200ms";

fn command(target: &str) -> String {
    format!("run {target} {SMALL} {BRIEF}")
}

/// Runs in a mount namespace of its own, where the files that match `pattern` are gone.
fn without(directory: &str, pattern: &str) -> Output {
    let script = format!(
        "mount -t tmpfs layer /mnt; mkdir /mnt/upper /mnt/work
         mount -t overlay -o lowerdir={directory},upperdir=/mnt/upper,workdir=/mnt/work o {directory}
         rm {directory}/{pattern}
         exec \"$0\" {}",
        command(&target("3"))
    );
    Process::start(Command::new("unshare").args(["--mount", "sh", "-ec", &script, NFSLOAD.0]))
        .finish()
}

/// The one test here that needs no guest, since the guest has devices.
#[test]
fn no_device() {
    if fs::read_dir("/sys/class/infiniband").is_ok_and(|mut devices| devices.next().is_some()) {
        return skip("the message for no RDMA device, since this machine has one");
    }
    let known = Command::new("/sbin/ldconfig").arg("-p").output();
    if !known.is_ok_and(|it| String::from_utf8_lossy(&it.stdout).contains("librdmacm.so.1")) {
        return skip("the message for no RDMA device, since this machine lacks the libraries");
    }
    let server = NFSLOAD.serve("");
    for version in VERSIONS {
        let target = format!("{} --transport rdma --nfs {version}", server.target());
        let output = NFSLOAD.output(&command(&target));
        output.assert_error(1, &["no RDMA device", "rdma link", "--transport tcp"]);
    }
}

#[test]
#[ignore = "needs the guest: run tests/real-servers"]
fn no_library() {
    for (library, package) in [("libibverbs.so", "libibverbs1"), ("librdmacm.so", "librdmacm1")] {
        let output = without("/usr/lib/x86_64-linux-gnu", &format!("{library}*"));
        output.assert_error(1, &[library, "install", package]);
    }
}

#[test]
#[ignore = "needs the guest: run tests/real-servers"]
fn no_provider_for_the_device() {
    let output = without("/etc/libibverbs.d", "rxe.driver");
    output.assert_error(1, &["device", "ibverbs-providers"]);
}

#[test]
#[ignore = "needs the guest: run tests/real-servers"]
fn no_route() {
    let address = "198.51.100.1";
    shell(&format!(
        "ip link add plain0 up type veth peer name plain1; ip link set plain1 up
         ip address add {address}/24 dev plain0"
    ));
    let outputs = VERSIONS.map(|version| {
        NFSLOAD.output(&command(&format!("{address}:{EXPORT} --transport rdma --nfs {version}")))
    });
    shell("ip link delete plain0");
    for output in outputs {
        output.assert_error(1, &["no RDMA route", address, "rdma link"]);
    }
}

#[test]
#[ignore = "needs the guest: run tests/real-servers"]
fn nothing_listening() {
    for version in VERSIONS {
        let output = NFSLOAD.output(&command(&format!("{} -o port=20050", target(version))));
        output.assert_error(1, &["RDMA", "20050", "nothing listens", "rdma=y"]);
    }
}

#[test]
#[ignore = "needs the guest: run tests/real-servers"]
fn too_little_locked_memory() {
    let run =
        |bytes| NFSLOAD.restricted(&[LockedBytes(bytes), Unprivileged], &command(&target("3")));
    let output = run(64 << 10);
    output.assert_error(1, &["locked memory", "ulimit -l"]);
    // The usual limit is enough for a small load.
    run(8 << 20).assert_exit_code(0);
}
