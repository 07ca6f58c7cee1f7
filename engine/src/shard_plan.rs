//! What a shard is made from, whatever it speaks.

use nfsload_rpc::fs::Op;
use nfsload_rpc::message::Credential;

use crate::settings::{Batching, Poll};
use crate::socket::Endpoint;

/// The most data in a call of set-up.
pub const SET_UP_DATA_BYTES: u32 = 128 << 10;
/// The longest call of any version, apart from a WRITE's data.
pub(crate) const MAX_CALL_BYTES: usize = 1536;
/// The longest listing that is asked for, with room to spare for a server that overshoots.
const LISTING_BYTES: usize = 64 << 10;

#[derive(Debug, Clone)]
pub struct LanePlan {
    pub target: usize,
    pub credential: Credential,
    /// One for each connection. A shard numbers its connections in this order, lane after lane.
    pub endpoints: Vec<Endpoint>,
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
}

impl ShardPlan {
    pub(crate) fn max_reply_bytes(&self) -> usize {
        self.read_bytes.max(SET_UP_DATA_BYTES as usize) + LISTING_BYTES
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
