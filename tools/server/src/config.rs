use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

/// How to run the server.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Config {
    /// The one address of MOUNT and NFS, for TCP and UDP. Port 0 takes one that is free for both.
    pub listen: SocketAddr,
    /// One thread is pinned to each. With none, there is one unpinned thread.
    pub cpus: Vec<usize>,
    pub backend: Backend,
    /// Holds each NFS reply back as a queue of busy workers would.
    pub service: Option<ServiceModel>,
    /// The size of the `Memory` file system, which its data, inodes and names share.
    pub memory_limit_bytes: u64,
    /// Whether to busy-poll for a few milliseconds after each call, which saves the next a wake-up.
    pub spin: bool,
    /// The most slots of an NFSv4.1 session, held to the range from 1 to [`Self::MAX_SLOTS`].
    pub slots: u32,
    /// How long a silent NFSv4.1 client keeps its state. It counts in whole seconds, at least one.
    pub lease_time: Duration,
    /// For this long after its start, `Memory` refuses NFSv4.1's opens, I/O, removals and renames.
    pub grace_time: Duration,
    /// Whether `Memory` adds a delegation to each OPEN, wanted or not. It never recalls one.
    pub grants_delegations: bool,
}

impl Config {
    pub const MAX_SLOTS: u32 = 1024;
}

impl Default for Config {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 0).into(),
            cpus: Vec::new(),
            backend: Backend::Memory,
            service: None,
            memory_limit_bytes: 2 << 30,
            spin: false,
            slots: 1024,
            lease_time: Duration::from_secs(90),
            grace_time: Duration::ZERO,
            grants_delegations: false,
        }
    }
}

/// What lies behind the protocol.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Backend {
    /// A file system in memory. It records owners and modes, and denies nobody.
    #[default]
    Memory,
    /// Keeps nothing, accepts any handle, and answers with a success of the right size.
    Null,
}

/// One first-in, first-out queue for all clients, in front of `workers` servers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ServiceModel {
    /// The mean time for which a call occupies a worker.
    pub time: Duration,
    pub distribution: ServiceDist,
    pub workers: usize,
}

/// How service times spread about their mean.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ServiceDist {
    Exp,
    Fixed,
}
