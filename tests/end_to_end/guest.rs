//! Inside `tests/servers/in-guest`, beside Linux's server and client, one test at a time.
//!
//! The guest is emulated, and any run or decoding takes seconds there, so each is made to count.

mod operations;
mod pnfs;
mod pnfs_server;
mod rdma;
mod served;
mod v4_server;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;
use std::{env, fs, thread};

use nfsload_tests::{Capture, Output, Process};

const VERSIONS: [&str; 2] = ["3", "4.1"];

/// The export's path, and also the directory behind it.
const EXPORT: &str = "/export";

/// One of the script's variables. Fails outside the guest, which keeps the tests away from the
/// machine's own server, mounts and interfaces.
fn variable(name: &str) -> String {
    env::var_os("START_NFSD").expect("run this test through tests/real-servers");
    env::var(name).unwrap_or_else(|_| panic!("the guest has no ${name}"))
}

fn export() -> String {
    format!("{}:{EXPORT}", variable("SERVER"))
}

#[track_caller]
fn shell(script: &str) -> Output {
    variable("SERVER");
    let output = Process::start(Command::new("sh").args(["-ec", script])).finish();
    output.assert_exit_code(0);
    output
}

fn capture<T>(action: impl FnOnce() -> T) -> (Capture, T) {
    Capture::of_outgoing(variable("SERVER").parse().expect("an address"), action)
}

/// The server forgets its connections and its clients' state, and keeps its files.
fn restart_nfsd(down_for: Duration) {
    shell("rpc.nfsd 0");
    thread::sleep(down_for);
    shell("sh $START_NFSD");
}

/// The first of nfsd's counters in this row: calls in `rpc`, and bytes read in `io`.
fn server_count(row: &str) -> u64 {
    let counters = fs::read_to_string("/proc/net/rpc/nfsd").unwrap();
    let line = counters.lines().find(|line| line.split(' ').next() == Some(row)).expect("the row");
    line.split(' ').nth(1).unwrap().parse().unwrap()
}

/// The export, mounted by the kernel's client until this is dropped.
struct KernelMount(PathBuf);

impl KernelMount {
    fn new(options: &str) -> KernelMount {
        Self::of(&export(), options)
    }

    fn of(source: &str, options: &str) -> KernelMount {
        // Not a `TempDir`, which would empty the export if unmounting failed.
        let path = shell("mktemp -d").stdout.trim().to_owned();
        shell(&format!("mount -t nfs -o {options} {source} {path}"));
        KernelMount(path.into())
    }

    fn path(&self) -> &Path {
        &self.0
    }
}

impl Drop for KernelMount {
    fn drop(&mut self) {
        let _ = Command::new("umount").arg(&self.0).status();
    }
}

/// Empties the export when dropped, so that no test finds another's file set.
struct KeptFiles;

impl KeptFiles {
    /// The data files of the sets in the export, as the server holds them.
    fn paths(&self) -> Vec<PathBuf> {
        let found = shell(&format!("find {EXPORT} -type f -path '*/data/*' | sort"));
        found.stdout.lines().map(PathBuf::from).collect()
    }
}

impl Drop for KeptFiles {
    fn drop(&mut self) {
        if env::var_os("START_NFSD").is_some() {
            let _ = Command::new("find").args([EXPORT, "-mindepth", "1", "-delete"]).status();
        }
    }
}
