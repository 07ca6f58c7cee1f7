//! The built-in server on the guest's loopback, for Linux's client to mount.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use nfsload_server::{Config, Options, PnfsCounts, Server};

use super::KernelMount;

/// It runs in this process, so that a test can read its counts and have it call back. Declare it
/// before its mounts, which then end first.
pub(super) struct Served(pub Server);

impl Served {
    pub(super) fn start(options: impl Into<Options>) -> Self {
        Self(Server::start_with_options(Config::default(), &options.into()).unwrap())
    }

    /// Each mount has a cache of its own, so a new one reads what the server has.
    pub(super) fn mount(&self, version: &str) -> KernelMount {
        let address = self.0.address();
        let options = format!("vers={version},port={},nosharecache,soft,timeo=100", address.port());
        KernelMount::of(&format!("{}:/", address.ip()), &options)
    }

    #[track_caller]
    pub(super) fn wait_until(&self, condition: impl Fn(&PnfsCounts) -> bool) {
        let start = Instant::now();
        while !condition(&self.0.pnfs_counts()) {
            assert!(start.elapsed() < Duration::from_secs(30), "{:#?}", self.0.pnfs_counts());
            thread::sleep(Duration::from_millis(20));
        }
    }
}

/// No two words are alike, so data in a wrong place shows. It ends within a page.
pub(super) fn pattern() -> Vec<u8> {
    (0..150_001_u32).flat_map(u32::to_le_bytes).collect()
}

pub(super) fn write_pattern(path: &Path) -> File {
    let mut file = File::create(path).unwrap();
    file.write_all(&pattern()).unwrap();
    file.sync_all().unwrap();
    file
}

#[track_caller]
pub(super) fn assert_has_pattern(path: &Path) {
    let data = fs::read(path).unwrap();
    assert!(data == pattern(), "{path:?} differs, with {} bytes", data.len());
}
