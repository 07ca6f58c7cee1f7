//! NFS version 4.1 (RFC 8881), as far as a load needs it: no locks, layouts or callbacks.
//!
//! This shares no code with the client's codec, so that a mistake in one shows against the other.

mod attributes;
mod back_channel;
mod callbacks;
mod channel;
mod clients;
mod compound;
mod data;
mod devices;
mod error;
mod layout_body;
mod layouts;
mod listing;
mod names;
mod opcode;
mod open;
mod result_cache;
mod sessions;
mod slot;
mod state;

pub use callbacks::Callback;
pub(crate) use clients::Clients;
pub use clients::StateCounts;
pub(crate) use compound::{Compound, Origin};
pub(crate) use result_cache::ResultCache;

use crate::{Config, Options, Pnfs};

pub(crate) const VERSION: u32 = 4;
const NFS_PORT: u16 = 2049;
pub(crate) const NULL: u32 = 0;
pub(crate) const COMPOUND: u32 = 1;

/// What the server offers every client.
#[derive(Clone, Copy)]
pub(crate) struct Params {
    slots: u32,
    lease_seconds: u32,
    /// Tells this server from any other.
    identity: u64,
    pub pnfs: Option<Pnfs>,
    /// That of the data servers.
    port: u16,
}

impl Params {
    pub(crate) fn new(config: &Config, options: &Options, identity: u64) -> Self {
        let lease_seconds = config.lease_time.as_secs().clamp(1, u32::MAX.into()) as u32;
        let port = Some(config.listen.port()).filter(|&port| port != 0).unwrap_or(NFS_PORT);
        let slots = config.slots.clamp(1, Config::MAX_SLOTS);
        Self { slots, lease_seconds, identity, pnfs: options.pnfs, port }
    }
}
