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
