//! NFS versions 4.0 (RFC 7530), 4.1 (RFC 8881) and 4.2 (RFC 7862), as far as a load needs them.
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
mod locking;
mod names;
mod opcode;
mod open;
mod ranges;
mod result_cache;
mod sessionless;
mod sessions;
mod slot;
mod state;
mod xattrs;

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
    /// Whether each is served.
    minor_versions: [bool; 3],
    pub pnfs: Option<Pnfs>,
    /// That of the data servers.
    port: u16,
}

impl Params {
    pub(crate) fn new(config: &Config, options: &Options, identity: u64) -> Self {
        let lease_seconds = config.lease_time.as_secs().clamp(1, u32::MAX.into()) as u32;
        let port = Some(config.listen.port()).filter(|&port| port != 0).unwrap_or(NFS_PORT);
        let slots = config.slots.clamp(1, Config::MAX_SLOTS);
        let minor_versions = [0, 1, 2].map(|minor| options.minor_versions.contains(&minor));
        Self { slots, lease_seconds, identity, minor_versions, pnfs: options.pnfs, port }
    }
}
