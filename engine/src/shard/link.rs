//! One connection's state.

use nfsload_rpc::fs::{Op, Request};
use nfsload_rpc::message::CallHeader;
use nfsload_rpc::record::{MARK_BYTES, mark};
use nfsload_rpc::xdr::{Encoder, padded};
use nfsload_rpc::{Codec, Transport};

use super::nfs41::Sessions;
use crate::buffer::Batch;
use crate::socket::Endpoint;

/// The longest call of any version, apart from a WRITE's data.
pub(super) const MAX_CALL_BYTES: usize = 1536;
/// What a typical call takes, to size a batch for a whole window.
const USUAL_CALL_BYTES: usize = 256;
const MAX_BATCH_BYTES: usize = 256 << 10;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum LinkState {
    Down {
        retry_ns: u64,
    },
    Connecting {
        deadline_ns: u64,
    },
    /// A server at its limit accepts a connection and then drops or ignores it, so none is
    /// trusted with load until it has answered a NULL.
    Greeting {
        xid: u32,
        deadline_ns: u64,
    },
    Up,
    /// Its stream made no sense, and it is about to be closed.
    Broken,
}

/// For how long an answer has been awaited.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Silence {
    pub(super) since_ns: Option<u64>,
}

impl Silence {
    #[inline]
    pub(super) fn asked(&mut self, now_ns: u64) {
        self.since_ns.get_or_insert(now_ns);
    }

    #[inline]
    pub(super) fn heard(&mut self, now_ns: u64, still_waiting: bool) {
        self.since_ns = still_waiting.then_some(now_ns);
    }

    pub(super) fn length_ns(&self, now_ns: u64) -> u64 {
        self.since_ns.map_or(0, |since_ns| now_ns.saturating_sub(since_ns))
    }
}

pub(super) struct Link {
    pub(super) lane: usize,
    pub(super) node: usize,
    pub(super) endpoint: Endpoint,
    pub(super) state: LinkState,
    /// How often it has been lost since it last stayed up for a while.
    pub(super) failures: u32,
    pub(super) up_since_ns: u64,
    pub(super) in_flight: usize,
    pub(super) silence: Silence,
    /// Calls that are encoded and not yet with the driver, and their XIDs.
    pub(super) batch: Batch,
    pub(super) staged: Vec<u32>,
    pub(super) is_sending: bool,
    /// When the socket last stopped holding staged calls back, which is not the client's lag.
    pub(super) unclogged_ns: u64,
    pub(super) batch_was_full: bool,
    /// Whether it is in its lane's `roomy` queue.
    pub(super) is_listed: bool,
    pub(super) write_verifier: Option<u64>,
    /// In NFSv4.1: which of its lane's clients it serves, and with what.
    pub(super) client: usize,
    pub(super) sessions: Sessions,
}

impl Link {
    pub(super) fn new(lane: usize, node: usize, endpoint: Endpoint, depth: usize) -> Self {
        Self {
            lane,
            node,
            endpoint,
            state: LinkState::Down { retry_ns: 0 },
            failures: 0,
            up_since_ns: 0,
            in_flight: 0,
            silence: Silence::default(),
            batch: Batch::new(Self::batch_bytes(depth, 0), depth),
            staged: Vec::with_capacity(depth),
            is_sending: false,
            unclogged_ns: 0,
            batch_was_full: false,
            is_listed: false,
            write_verifier: None,
            client: 0,
            sessions: Sessions::default(),
        }
    }

    /// The size of a batch whose WRITEs carry up to `inline_bytes` each.
    pub(super) fn batch_bytes(depth: usize, inline_bytes: usize) -> usize {
        (depth * (USUAL_CALL_BYTES + inline_bytes)).min(MAX_BATCH_BYTES)
            + MAX_CALL_BYTES
            + inline_bytes
    }

    /// Appends a call, and returns how many bytes of data must follow it before [`Self::end_call`].
    #[inline(always)]
    pub(super) fn encode<C: Codec>(
        &mut self,
        transport: Transport,
        header: &CallHeader,
        xid: u32,
        op: Op,
        request: &Request<'_>,
    ) -> usize {
        let mark_bytes = if transport == Transport::Udp { 0 } else { MARK_BYTES };
        let mut out = Encoder::new(self.batch.spare());
        out.reserve(mark_bytes);
        header.encode(xid, C::procedure(op), &mut out);
        C::encode(request, &mut out);
        let data_bytes = if let Request::Write { len, .. } = *request { len as usize } else { 0 };
        let head_bytes = out.position();
        if mark_bytes > 0 {
            out.patch(0, mark(head_bytes - MARK_BYTES + padded(data_bytes)));
        }
        self.batch.advance(head_bytes);
        data_bytes
    }

    #[inline(always)]
    pub(super) fn end_call(&mut self, transport: Transport) {
        if transport == Transport::Udp {
            self.batch.end_datagram();
        }
    }

    #[inline(always)]
    pub(super) fn batch_has_room(&self, inline_bytes: usize) -> bool {
        self.batch.has_room(MAX_CALL_BYTES + inline_bytes)
            && self.staged.len() < self.staged.capacity()
    }
}
