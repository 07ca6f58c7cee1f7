//! How messages get to and from an RDMA card: queue pairs, registered memory and completions.

mod cards;
mod device;
mod explain;
mod ffi;
#[cfg(test)]
mod headers_test;
mod library;
mod work;

use std::io;
use std::ops::Range;

pub(crate) use self::cards::Cards;
pub(crate) use self::explain::{failed_work, remedy_in};
pub use self::ffi::{Completion, Sge};
pub(crate) use self::work::MAX_SGES;
pub use self::work::{Receives, Sends};
use super::{ConnectionId, Telemetry, Wait};
use crate::socket::Endpoint;

/// What a card may do with registered memory, besides sending from it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Receive,
    RemoteRead,
    RemoteWrite,
}

/// What names registered memory: to our card, and to the peer.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Keys {
    pub local: u32,
    pub remote: u32,
}

/// The same for all of a shard's connections.
#[derive(Debug, Clone, Copy, Default)]
pub struct QueuePairPlan {
    pub private_data: [u8; 8],
    /// The lengths of the work queues.
    pub sends: usize,
    pub receives: usize,
    /// How many queue pairs may share the completion queue, and how many are planned so far.
    pub connections: usize,
    pub first_connections: usize,
}

/// What the connection manager reports.
pub enum CmEvent {
    /// A send of up to `copied_bytes` may be copied into its work request, which saves the card a read.
    Established { private_data: Vec<u8>, copied_bytes: usize },
    /// The driver has closed the connection.
    Closed(io::Error),
}

/// Reliable connections that share a completion queue. Posting and polling make no system call.
pub trait Verbs: Telemetry {
    /// Starts to connect a closed connection, without blocking.
    fn connect(
        &mut self,
        connection: ConnectionId,
        endpoint: &Endpoint,
        plan: &QueuePairPlan,
    ) -> io::Result<()>;

    /// The peer reaches no memory through it afterwards, though its completions may still come.
    fn close(&mut self, connection: ConnectionId);

    /// Takes a system call.
    fn next_event(&mut self) -> Option<(ConnectionId, CmEvent)>;

    /// Registers these addresses for an established connection and others to the same peer, unless
    /// they already are.
    ///
    /// # Safety
    /// They must stay allocated until they are deregistered, and may change as `access` allows.
    unsafe fn register(
        &mut self,
        connection: ConnectionId,
        memory: Range<u64>,
        access: Access,
    ) -> io::Result<Keys>;

    fn deregister(&mut self, memory: Range<u64>);

    fn post_receives(&mut self, connection: ConnectionId, chain: &mut Receives) -> io::Result<()>;

    /// # Safety
    /// Each element must lie in registered memory.
    unsafe fn post_sends(&mut self, connection: ConnectionId, chain: &mut Sends) -> io::Result<()>;

    /// Returns how many it has filled in.
    fn poll(&mut self, completions: &mut [Completion]) -> io::Result<usize>;

    /// Has the next completion end a wait. If that was not so already, it returns true, and one may
    /// have come meanwhile.
    fn request_notification(&mut self) -> io::Result<bool>;

    /// Returns whether there is an event.
    fn wait(&mut self, wait: Wait) -> io::Result<bool>;
}
