//! NFSv4.1: clients, sessions, slots and open files.
//!
//! A lane is one client to each address that it calls. As in Linux, all of a client's connections
//! share its session.

mod call;
mod client;
mod control;
mod decode;
mod doubt;
mod encode;
mod opens;
mod recovery;
mod scan;
mod sessions;

use nfsload_rpc::fs::{Op, Request};
use nfsload_rpc::nfs41::COMPOUND;
use nfsload_rpc::xdr::{Decoder, Encoder, Malformed};

use self::call::{Call, CallState, Kind, is_cached};
use self::client::Client;
pub use self::client::SessionPlan;
use super::{Backoff, Encoded, Goal, Protocol, Rpc};
use crate::shard_plan::{MAX_CALL_BYTES, ShardPlan};
use crate::stats::Cause;
use crate::transport::ConnectionId;

pub(crate) struct Nfs4 {
    clients: Vec<Client>,
    /// Each connection's index in `clients`.
    client_indices: Vec<usize>,
    /// Of the load's calls and replies.
    longest_bytes: u32,
    goal: Goal,
    /// Whether a client has a call of its own to send, and when one next will.
    has_work: bool,
    wake_ns: u64,
    fewest_slots: usize,
    /// The lane whose client has given up, and why.
    failure: Option<(usize, String)>,
}

impl Nfs4 {
    /// `plans` has an entry for each lane.
    pub(crate) fn new(shard: &ShardPlan, plans: &[SessionPlan]) -> Self {
        let (mut nodes, mut client_indices) = (Vec::new(), Vec::new());
        for (id, (lane, node, _)) in shard.connections().enumerate() {
            nodes.resize(nodes.len().max(node + 1), (lane, Vec::new()));
            nodes[node].1.push(id);
            client_indices.push(node);
        }
        let mut clients = Vec::<Client>::new();
        for (lane, connections) in nodes {
            let address = clients.iter().rev().take_while(|client| client.lane == lane).count();
            let owner = format!("nfsload {:016x} {}", shard.entropy, clients.len());
            clients.push(Client::new((lane, address), connections, owner, &plans[lane], shard));
        }
        Self {
            clients,
            client_indices,
            longest_bytes: shard.max_reply_bytes().max(shard.write_bytes + MAX_CALL_BYTES) as u32,
            goal: Goal::SetUp,
            has_work: true,
            wake_ns: u64::MAX,
            fewest_slots: 0,
            failure: None,
        }
    }

    #[inline(always)]
    fn client_of(&mut self, connection: ConnectionId) -> &mut Client {
        &mut self.clients[self.client_indices[connection]]
    }

    fn is_closing(&self) -> bool {
        matches!(self.goal, Goal::CloseFiles | Goal::Leave)
    }

    fn usable_slots(&self) -> usize {
        self.clients.iter().map(Client::usable_slots).sum()
    }
}

impl Protocol for Nfs4 {
    type State = CallState;

    const VERSION: u32 = 4;
    const OTHER_CALLS: &[&str] = &Kind::NAMES;
    /// Linux's NFS4_POLL_RETRY_MIN and NFS4_POLL_RETRY_MAX.
    const BUSY_BACKOFF: Backoff = Backoff { first_ns: 100_000_000, longest_ns: 15_000_000_000 };

    #[inline(always)]
    fn procedure(call: &Call) -> u32 {
        if (call.ticket.op, call.state.kind) == (Op::Null, Kind::Request) { 0 } else { COMPOUND }
    }

    #[inline(always)]
    fn encode(
        &mut self,
        call: &mut Call,
        request: Request<'_>,
        out: &mut Encoder<'_>,
        now_ns: u64,
    ) -> Encoded {
        match call.state.kind {
            Kind::Request => self.encode_request(call, request, out, now_ns),
            _ => self.encode_other(call, out),
        }
    }

    #[inline(always)]
    fn decode(
        &mut self,
        call: &Call,
        results: Decoder<'_>,
        rpc: &mut impl Rpc<Self>,
        now_ns: u64,
    ) -> Result<(), Malformed> {
        self.take_results(call, results, rpc, now_ns)
    }

    fn replay(&mut self, call: &Call, now_ns: u64) -> bool {
        is_cached(call).then(|| self.send_again(call, now_ns)).is_some()
    }

    fn lost(&mut self, call: &Call, rpc: &mut impl Rpc<Self>, now_ns: u64) {
        if call.state.kind.has_slot() {
            self.probe_slot(call, now_ns);
        }
        self.undo(call, rpc, now_ns);
    }

    #[inline]
    fn free_slots(&self, connection: ConnectionId) -> usize {
        let client = &self.clients[self.client_indices[connection]];
        let waits = matches!(self.goal, Goal::OpenFiles { address } if address != client.address);
        if client.is_ready && !waits { client.sessions.free_slots() } else { 0 }
    }

    #[inline]
    fn poll(&mut self, rpc: &mut impl Rpc<Self>, now_ns: u64) -> u64 {
        if self.has_work || now_ns >= self.wake_ns {
            self.serve_clients(rpc, now_ns);
        }
        self.wake_ns
    }

    /// Gives up replays, and the CREATEs whose CLOSE is still unsent.
    fn expire(&mut self, rpc: &mut impl Rpc<Self>, cutoff_ns: u64, now_ns: u64) -> u64 {
        let mut next_ns = self.expire_replays(rpc, cutoff_ns, now_ns);
        for (_, release) in self.clients.iter_mut().flat_map(|client| &mut client.releases.all) {
            let late = release.create.take_if(|call| rpc.deadline_ns(call) <= cutoff_ns);
            next_ns = next_ns.min(release.create.map_or(u64::MAX, |call| rpc.deadline_ns(&call)));
            late.inspect(|call| rpc.abandon(call, Cause::TimedOut));
        }
        next_ns
    }

    fn set_goal(&mut self, goal: Goal) {
        // What could not be closed is left to the lease.
        if self.is_closing() {
            self.clients.iter_mut().for_each(|client| client.opens.clear());
        }
        // Each load asks again for the sessions that were refused, and each phase may recover anew.
        for client in &mut self.clients {
            client.refusals = client.refusals.min(if goal == Goal::Load { 1 } else { u32::MAX });
            client.recoveries = client.recoveries.min(1);
        }
        (self.goal, self.has_work, self.failure) = (goal, true, None);
    }

    fn has_reached_goal(&self, is_of_use: impl Fn(ConnectionId) -> bool, now_ns: u64) -> bool {
        self.clients.iter().all(|client| {
            // A lease is worth another attempt to connect.
            let gives_up = || {
                self.goal != Goal::RenewLeases
                    && !client.connections.iter().any(|&id| is_of_use(id))
            };
            client.has_reached(self.goal, now_ns) || gives_up()
        })
    }

    fn obstacle(&self, lane: usize) -> Option<String> {
        let first = self.clients.partition_point(|client| client.lane < lane);
        let mut ours = self.clients[first..].iter().take_while(|client| client.lane == lane);
        if ours.any(|client| client.is_ready && client.sessions.live() > 0) {
            return None;
        }
        Some(match self.clients[first].last_refusal {
            Some(status) => format!("the server grants no session: {status}"),
            None => "the server grants no session".to_owned(),
        })
    }

    fn take_fewest_slots(&mut self) -> Option<usize> {
        let usable = self.usable_slots();
        Some(std::mem::replace(&mut self.fewest_slots, usable).min(usable))
    }

    #[inline]
    fn failure(&self) -> Option<&(usize, String)> {
        self.failure.as_ref()
    }

    fn shortfall(&self) -> Option<String> {
        let lacks = |it: &&Client| it.refusals > 0 && it.sessions.live() < it.wanted_sessions;
        let client = self.clients.iter().find(lacks)?;
        Some(format!(
            "The server grants a client only {} of the {} sessions that --sessions asks for: {}.",
            client.sessions.live(),
            client.wanted_sessions,
            client.last_refusal?
        ))
    }

    fn held(&self) -> usize {
        self.clients.iter().map(Client::held).sum()
    }
}
