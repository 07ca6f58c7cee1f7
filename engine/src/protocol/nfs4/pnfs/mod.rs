//! pNFS: a READ, WRITE or COMMIT becomes a transfer, whose parts go where its file's layout says.

mod callbacks;
mod data_servers;
mod getting;
mod routing;
mod transfers;

use slab::Slab;

use self::data_servers::DataServer;
use self::transfers::{Part, Transfer};
use crate::transport::ConnectionId;

/// What a shard's clients share.
#[derive(Default)]
pub(super) struct Pnfs {
    /// First each client's metadata server, at the client's own index.
    servers: Vec<DataServer>,
    /// Those that have parts to send, or are down.
    busy: Vec<usize>,
    /// Whether there is something new to do for them.
    pub(super) has_unsent: bool,
    transfers: Slab<Transfer>,
    parts: Slab<Part>,
    /// The parts of the transfer that is being routed.
    staged: Vec<Part>,
    /// Transfers that need no call.
    empty: Vec<u32>,
    /// For data that comes in several parts and is to be checked.
    spare_buffers: Vec<Vec<u8>>,
    /// What the sources take for the write verifier. It changes whenever any server's does.
    epoch: u64,
    next_key: u64,
    fallback_calls: u64,
    failover_calls: u64,
    /// Answers to callbacks that have yet to find room.
    answers: Vec<(ConnectionId, Vec<u8>)>,
}

impl Pnfs {
    /// For transfers that `window` calls in flight can be.
    pub(super) fn new(metadata_servers: usize, window: usize, entropy: u64) -> Self {
        Self {
            servers: (0..metadata_servers).map(DataServer::of_metadata).collect(),
            transfers: Slab::with_capacity(window),
            parts: Slab::with_capacity(4 * window),
            epoch: entropy,
            next_key: entropy,
            ..Self::default()
        }
    }

    #[inline(always)]
    pub(super) fn is_on(&self) -> bool {
        !self.servers.is_empty()
    }

    pub(super) fn held(&self) -> usize {
        self.transfers.len() + self.parts.len()
    }
}
