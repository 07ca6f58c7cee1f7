//! How a whole RPC message, with its bulk data, gets to a server and back.

mod mixed;
pub(crate) mod rdma;
mod socket;
mod tcp;
mod udp;

use std::io;

use nfsload_rpc::Netid;
use nfsload_rpc::xdr::Decoder;

pub(crate) use self::mixed::Mixed;
pub(crate) use self::socket::Sockets;
pub(crate) use self::tcp::Tcp;
pub(crate) use self::udp::Udp;
use crate::buffer::{DataPool, PoolSlice};
pub(crate) use crate::driver::ConnectionId;
use crate::driver::{Telemetry, Wait};
use crate::socket::Endpoint;

/// A shard's connections, and the driver beneath them.
pub trait Transport: 'static {
    type Queue: SendQueue;

    /// Whether a message arrives unless its connection fails. If not, calls are sent again.
    const IS_RELIABLE: bool;

    /// Of NFS. No shard is compiled for an older one.
    const OLDEST_VERSION: u32 = 2;

    /// For a connection with at most `depth` calls in flight. It may come during a phase.
    fn new_queue(&mut self, connection: ConnectionId, netid: Netid, depth: usize) -> Self::Queue;

    /// Comes before the first connection, and between phases.
    fn size_buffers(&mut self, sizes: &Sizes<'_>);

    /// False while others that are connecting there have to go first.
    fn may_connect(&self, _endpoint: &Endpoint) -> bool {
        true
    }

    /// Starts to connect, without blocking. A later turn reports `connected` or `closed`.
    fn connect(&mut self, connection: ConnectionId, endpoint: &Endpoint) -> io::Result<()>;

    /// Drops what is yet to be sent. No event of the old connection follows.
    fn close(&mut self, connection: ConnectionId);

    /// Empties `queue`, for the next turn to send. The last one must have been reported as `sent`.
    fn send(&mut self, connection: ConnectionId, queue: &mut Self::Queue);

    /// Sends, waits as allowed, and reports what happened.
    fn turn(&mut self, wait: Wait, events: &mut impl Events) -> io::Result<()>;

    /// Has replies go unreported until that many bytes have come, or with 0 no longer. Returns
    /// whether it does. A new connection has no mark.
    fn set_low_water(&mut self, _connection: ConnectionId, _bytes: usize) -> bool {
        false
    }

    /// Whether part of a reply has come, and the rest has not.
    fn is_within_reply(&self, _connection: ConnectionId) -> bool {
        false
    }

    /// If a call holds a credit until its reply comes, even once it is given up: how many do.
    fn unanswered_calls(&self, _connection: ConnectionId) -> usize {
        0
    }

    /// The fewest calls that the servers' credits have allowed in flight since it was last asked.
    fn take_fewest_credits(&mut self) -> Option<usize> {
        None
    }

    fn telemetry(&self) -> &dyn Telemetry;
}

/// What one connection's messages need in a phase.
#[derive(Clone, Copy)]
pub struct Sizes<'a> {
    /// How many calls are worth having in flight, if each needs buffers of its own.
    pub calls: usize,
    /// The longest call, not counting pooled data.
    pub call_bytes: usize,
    /// Only this much of a reply is read. One over `max_reply_bytes` breaks its connection.
    pub kept_bytes: usize,
    pub max_reply_bytes: usize,
    /// The most data in a READ of the load.
    pub read_bytes: usize,
    pub pool: Option<&'a DataPool>,
}

/// One connection's calls that are encoded and not yet sent. Each is written where it will leave from.
pub trait SendQueue {
    /// Makes room for `bytes` of calls in all.
    fn reserve(&mut self, bytes: usize);

    /// Whether a further call of that length fits, not counting pooled data.
    fn has_room(&self, bytes: usize) -> bool;

    /// Where to write the next call.
    fn spare(&mut self) -> &mut [u8];

    /// Takes the call that lies at the start of [`Self::spare`].
    fn push(&mut self, call: &Message);

    /// Takes the reply to a server's call, if there is room.
    fn push_answer(&mut self, answer: &[u8]) -> bool {
        let has_room = self.has_room(answer.len());
        if has_room {
            self.spare()[..answer.len()].copy_from_slice(answer);
            self.push(&Message { len: answer.len(), bulk: Bulk::None });
        }
        has_room
    }

    fn is_empty(&self) -> bool;

    fn clear(&mut self);
}

/// A call of `len` bytes, from its XID on and not counting pooled data.
pub struct Message {
    pub len: usize,
    pub bulk: Bulk,
}

impl Message {
    #[inline(always)]
    pub(crate) fn whole_len(&self) -> usize {
        self.len + if let Bulk::Pooled { data, .. } = &self.bulk { data.len() } else { 0 }
    }
}

/// The file data of a call or its reply, which a transport may move apart from the rest.
#[derive(Clone)]
pub enum Bulk {
    None,
    /// It lies within the message, before its padding.
    Inline {
        at: usize,
        len: usize,
    },
    /// It belongs at that place in the message, and is not to be copied.
    Pooled {
        at: usize,
        data: PoolSlice,
    },
    /// The reply ends with at most this much.
    InReply {
        len: usize,
    },
    /// The reply has no file data, but may be this much longer than its head.
    LongReply {
        len: usize,
    },
}

/// Why a call has no RPC reply, although its transport answered.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Rejection {
    /// RDMA_ERROR, for the call's chunks or for the version of its header.
    Chunks,
    Version,
    Malformed,
}

/// What a turn reports. After `closed`, a connection reports nothing until it is connected again.
pub trait Events {
    fn connected(&mut self, connection: ConnectionId, now_ns: u64);

    /// The connection can take another queue.
    fn sent(&mut self, connection: ConnectionId, now_ns: u64);

    /// Whether the connection has more to send as soon as it can. If not, `sent` may come late.
    fn awaits_sent(&self, _connection: ConnectionId) -> bool {
        true
    }

    fn has_calls(&self, _connection: ConnectionId) -> bool {
        true
    }

    /// That many bytes were in hand at `now_ns`. The replies that they complete follow.
    fn received(&mut self, _bytes: usize, _now_ns: u64) {}

    /// One whole reply, from its XID on. Returns whether it answered a call.
    fn reply(&mut self, connection: ConnectionId, reply: Decoder<'_>, now_ns: u64) -> bool;

    /// A server's own call, from a transport that tells those from replies.
    fn call(&mut self, _connection: ConnectionId, _call: Decoder<'_>, _now_ns: u64) {}

    /// Takes the place of a reply.
    fn rejected(&mut self, connection: ConnectionId, xid: u32, why: Rejection, now_ns: u64);

    /// Something came that answers no call.
    fn stray(&mut self) {}

    /// Follows the replies that came together, if any of them answered a call or made room for one.
    fn answered(&mut self, _connection: ConnectionId, _now_ns: u64) {}

    /// What came makes no sense. No further reply follows, and the connection should be closed.
    fn broken(&mut self, connection: ConnectionId);

    /// The connection failed or ended, and is closed. An orderly end is `UnexpectedEof`.
    fn closed(&mut self, connection: ConnectionId, cause: io::Error, now_ns: u64);
}
