//! What a driver is opened with.

use std::time::Duration;

use nfsload_rpc::Transport;

#[derive(Debug, Clone, Copy)]
pub struct DriverConfig {
    pub connections: usize,
    pub transport: Transport,
    /// The most calls in flight on one connection.
    pub depth: usize,
    /// Have the kernel drop skippable bytes. It pays for large READs only, and UDP ignores it.
    pub discard_reads: bool,
    /// Pass a [`Wait::Until`](super::Wait::Until) by polling, not by sleeping.
    pub spin: bool,
    pub extras: Extras,
}

/// What a driver does only when asked.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Extras {
    /// Report the kernel's timestamps. Datagrams then go one to a message, each with its own.
    pub stamps: bool,
    /// UDP ignores it.
    pub zero_copy: bool,
    pub busy_poll: Option<Duration>,
    /// How many of the connections are unlikely to be made, so that shared buffers need not allow for them.
    pub spare_connections: usize,
}

impl DriverConfig {
    pub(super) fn is_udp(&self) -> bool {
        self.transport == Transport::Udp
    }

    pub(super) fn zero_copy(&self) -> bool {
        self.extras.zero_copy && self.transport == Transport::Tcp
    }
}
