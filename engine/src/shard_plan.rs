//! What a shard is made from, whatever it speaks.

use nfsload_rpc::fs::Op;
use nfsload_rpc::message::Credential;

use crate::settings::{Batching, Poll};
use crate::socket::Endpoint;
use crate::transport::Sizes;

/// The most data in a call of set-up.
pub const SET_UP_DATA_BYTES: u32 = 128 << 10;
/// The longest call of any version, apart from a WRITE's data.
pub(crate) const MAX_CALL_BYTES: usize = 1536;
/// The longest listing that is asked for, with room to spare for a server that overshoots.
const LISTING_BYTES: usize = 64 << 10;
/// For each lane.
pub(crate) const MAX_DATA_SERVERS: usize = 64;
/// Holds any reply but for a READ's data and a listing's entries.
const HEAD_BYTES: usize = 2048;
/// Each call of set-up may have much data, so a transport that pins it need not take more at once.
const SET_UP_CALLS: usize = 16;

/// How much of each reply's data a phase keeps, and how much it copies into each call.
#[derive(Debug, Clone, Copy)]
pub(crate) struct PhaseSizes {
    kept_bytes: usize,
    pub(crate) inline_bytes: usize,
    most_calls: usize,
}

impl PhaseSizes {
    pub(crate) fn of_set_up(data_bytes: usize) -> Self {
        Self { kept_bytes: data_bytes, inline_bytes: data_bytes, most_calls: SET_UP_CALLS }
    }

    pub(crate) fn of_load(kept_bytes: usize, inline_bytes: usize) -> Self {
        Self { kept_bytes, inline_bytes, most_calls: usize::MAX }
    }

    /// For a connection of this depth, in a load whose READs have up to `read_bytes`.
    pub(crate) fn on(self, depth: usize, read_bytes: usize) -> Sizes<'static> {
        Sizes {
            calls: depth.min(self.most_calls),
            call_bytes: MAX_CALL_BYTES + self.inline_bytes,
            kept_bytes: HEAD_BYTES + self.kept_bytes,
            max_reply_bytes: max_reply_bytes(read_bytes),
            read_bytes,
            pool: None,
        }
    }
}

fn max_reply_bytes(read_bytes: usize) -> usize {
    read_bytes.max(SET_UP_DATA_BYTES as usize) + LISTING_BYTES
}

#[derive(Debug, Clone)]
pub struct LanePlan {
    pub target: usize,
    pub credential: Credential,
    /// One for each connection. A shard numbers its connections in this order, lane after lane.
    pub endpoints: Vec<Endpoint>,
}

impl LanePlan {
    /// As many as it has to its metadata server, as in Linux, whose nconnect also stops at 16.
    pub(crate) fn connections_for_each_data_server(&self) -> usize {
        self.endpoints.len().min(16)
    }
}

#[derive(Debug, Clone)]
pub struct ShardPlan {
    pub lanes: Vec<LanePlan>,
    pub depth: usize,
    pub poll: Poll,
    pub batching: Batching,
    /// By operation.
    pub timeouts_ns: [u64; Op::COUNT],
    pub retries: u8,
    /// The most data that one READ or WRITE of the load carries.
    pub read_bytes: usize,
    pub write_bytes: usize,
    /// Starts the XIDs and the WRITE data. It must differ between runs, whatever their seed.
    pub entropy: u64,
    /// Whether its lanes may connect to data servers too.
    pub has_data_servers: bool,
}

impl ShardPlan {
    pub(crate) fn most_connections(&self) -> usize {
        let data_servers = if self.has_data_servers { MAX_DATA_SERVERS } else { 0 };
        let of = |it: &LanePlan| {
            it.endpoints.len() + data_servers * it.connections_for_each_data_server()
        };
        self.lanes.iter().map(of).sum()
    }

    pub(crate) fn max_reply_bytes(&self) -> usize {
        max_reply_bytes(self.read_bytes)
    }

    /// Each connection's lane, node and endpoint. A node is one address of one lane's target, and
    /// nodes are numbered in the order of their first connections.
    pub(crate) fn connections(&self) -> impl Iterator<Item = (usize, usize, &Endpoint)> {
        let mut nodes = Vec::new();
        let lanes = self.lanes.iter().enumerate();
        let all = lanes.flat_map(|(lane, plan)| plan.endpoints.iter().map(move |it| (lane, it)));
        all.map(move |(lane, endpoint)| {
            let key = (lane, endpoint.address.ip());
            let node = nodes.iter().rposition(|&node| node == key).unwrap_or_else(|| {
                nodes.push(key);
                nodes.len() - 1
            });
            (lane, node, endpoint)
        })
    }
}
