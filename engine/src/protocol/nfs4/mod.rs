//! NFSv4: clients, sessions, slots, open files and layouts.
//!
//! A lane is one client to each address that it calls. As in Linux, all of a client's connections
//! share its session.

mod call;
mod client;
mod control;
mod decode;
mod doubt;
mod encode;
mod layouts;
mod opening;
mod opens;
mod owners;
mod pnfs;
mod recovery;
mod releases;
mod releasing;
mod scan;
mod sessions;

use nfsload_rpc::Version;
use nfsload_rpc::fs::{Name, Op, Request, V4Request};
use nfsload_rpc::nfs41::COMPOUND;
use nfsload_rpc::xdr::{Decoder, Encoder, Malformed};

use self::call::{Call, CallState, Kind, is_cached};
pub use self::client::SessionPlan;
use self::client::{Client, ClientPlan};
pub use self::layouts::PnfsPlan;
use self::pnfs::Pnfs;
use super::{Backoff, Encoded, Goal, Protocol, Rpc};
use crate::shard_plan::{MAX_CALL_BYTES, ShardPlan};
use crate::stats::{Cause, PnfsLoad};
use crate::transport::ConnectionId;

pub(crate) struct Nfs4 {
    /// Lane after lane, and then those at data servers.
    clients: Vec<Client>,
    pnfs: Pnfs,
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
    pub(crate) fn new(version: Version, shard: &ShardPlan, plans: &[SessionPlan]) -> Self {
        let (mut nodes, mut client_indices) = (Vec::new(), Vec::new());
        for (id, (lane, node, _)) in shard.connections().enumerate() {
            nodes.resize(nodes.len().max(node + 1), (lane, Vec::new()));
            nodes[node].1.push(id);
            client_indices.push(node);
        }
        let (mut clients, minor) = (Vec::<Client>::new(), version.minor().expect("it is NFSv4"));
        for (lane, connections) in nodes.clone() {
            let address = clients.iter().rev().take_while(|client| client.lane == lane).count();
            let owner = format!("nfsload {:016x} {}", shard.entropy, clients.len()).into_bytes();
            let has_siblings = nodes.iter().filter(|node| node.0 == lane).count() > 1;
            let (depth, writes) = (shard.depth, shard.write_bytes > 0);
            let ours = ClientPlan {
                lane,
                address,
                connections,
                depth,
                owner,
                minor,
                writes,
                has_siblings,
            };
            clients.push(Client::new(ours, &plans[lane]));
        }
        let window = client_indices.len() * shard.depth;
        Self {
            pnfs: match shard.has_data_servers {
                true => Pnfs::new(clients.len(), window, shard.entropy),
                false => Pnfs::default(),
            },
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
        self.clients.iter().filter(|it| !it.is_of_a_data_server()).map(Client::usable_slots).sum()
    }

    /// With pNFS, most calls need no slot of the metadata server's, so slots count only where they ran out.
    fn take_fewest_slots_with_pnfs(&mut self, at_metadata_servers: usize) -> usize {
        let [metadata, data] = [false, true].map(|of_data| {
            let ours = || self.clients.iter().filter(|it| it.is_of_a_data_server() == of_data);
            ours().any(|it| it.ran_out).then(|| ours().map(Client::usable_slots).sum::<usize>())
        });
        self.clients.iter_mut().for_each(|client| client.ran_out = false);
        let window =
            self.clients.iter().filter(|it| !it.is_of_a_data_server()).map(|it| it.window).sum();
        metadata.map(|_| at_metadata_servers).into_iter().chain(data).fold(window, usize::min)
    }
}

impl Protocol for Nfs4 {
    type State = CallState;

    const VERSION: u32 = 4;
    const OTHER_CALLS: &[&str] = &Kind::NAMES;
    /// Linux's NFS4_POLL_RETRY_MIN and NFS4_POLL_RETRY_MAX.
    const BUSY_BACKOFF: Backoff = Backoff { first_ns: 100_000_000, longest_ns: 15_000_000_000 };

    const HAS_BACK_CHANNEL: bool = true;

    #[inline(always)]
    fn procedure(call: &Call) -> u32 {
        match (call.ticket.op, call.state.kind) {
            (Op::Null, Kind::Request) | (_, Kind::PartV3) => call.ticket.op as u32,
            _ => COMPOUND,
        }
    }

    #[inline(always)]
    fn user(&self, call: &Call) -> Option<[u32; 2]> {
        call.state.kind.is_part().then(|| self.pnfs.user_of(call.state.item))?
    }

    #[inline(always)]
    fn data_key(&self, call: &Call) -> Option<u64> {
        call.state.kind.is_part().then(|| self.pnfs.data_key_of(call.state.item))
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
            Kind::Request | Kind::Create => self.encode_request(call, request, out, now_ns),
            Kind::Part | Kind::PartV3 => self.encode_part(call, request, out),
            _ => self.encode_other(call, out),
        }
    }

    fn encode_v4(
        &mut self,
        call: &mut Call,
        request: V4Request<'_>,
        out: &mut Encoder<'_>,
        now_ns: u64,
    ) -> Encoded {
        match call.state.kind {
            Kind::Request => self.encode_v4_request(call, request, out, now_ns),
            _ => self.encode_other(call, out),
        }
    }

    fn before_truncating(
        &mut self,
        call: &mut Call,
        change: (&[u8], u64),
        now_ns: u64,
    ) -> Option<Encoded> {
        (self.pnfs.is_on() && call.state.kind == Kind::Request)
            .then(|| self.await_layoutcommits(call, change, now_ns))?
    }

    fn encode_named(
        &mut self,
        call: &mut Call,
        name: Option<Name<'_>>,
        out: &mut Encoder<'_>,
    ) -> Encoded {
        match name {
            Some(_) => self.encode_with_name(call, name, out),
            None => self.do_without_name(call),
        }
    }

    fn take_callback(&mut self, id: ConnectionId, call: Decoder<'_>, rpc: &mut impl Rpc<Self>) {
        self.answer_callback(id, call, rpc);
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
        let is_kept = self.client_of(call.connection()).minor > 0 || call.state.kind.has_owner();
        (is_kept && is_cached(call)).then(|| self.send_again(call, now_ns)).is_some()
    }

    fn lost(&mut self, call: &Call, rpc: &mut impl Rpc<Self>, now_ns: u64) -> bool {
        if call.state.kind.has_slot() {
            self.probe_slot(call, now_ns);
        }
        self.undo(call, rpc, now_ns)
    }

    #[inline]
    fn free_slots(&self, connection: ConnectionId) -> usize {
        let client = &self.clients[self.client_indices[connection]];
        let waits = matches!(self.goal, Goal::OpenFiles { address } if address != client.address);
        if client.is_ready && !waits { client.sessions.free_slots() } else { 0 }
    }

    #[inline]
    fn poll(&mut self, rpc: &mut impl Rpc<Self>, now_ns: u64) -> u64 {
        if self.pnfs.is_on() {
            self.serve_data_servers(rpc, now_ns);
        }
        if self.has_work || now_ns >= self.wake_ns {
            self.serve_clients(rpc, now_ns);
        }
        if self.pnfs.has_unsent { now_ns } else { self.wake_ns }
    }

    #[inline(always)]
    fn has_unsent(&self) -> bool {
        self.pnfs.has_unsent || self.has_work
    }

    /// Gives up replays, parts, and the calls that wait for a file or for their last step.
    fn expire(&mut self, rpc: &mut impl Rpc<Self>, cutoff_ns: u64, now_ns: u64) -> u64 {
        let mut next_ns = self.expire_replays(rpc, cutoff_ns, now_ns);
        next_ns = next_ns.min(self.expire_parts(rpc, cutoff_ns, now_ns));
        let mut is_given_up = |call: &Call| {
            let deadline_ns = rpc.deadline_ns(call);
            match deadline_ns <= cutoff_ns {
                true => rpc.abandon(call, Cause::TimedOut),
                false => next_ns = next_ns.min(deadline_ns),
            }
            deadline_ns <= cutoff_ns
        };
        for client in &mut self.clients {
            client.waiters.retain(|(_, call)| !is_given_up(call));
            client
                .releases
                .all
                .iter_mut()
                .for_each(|(_, it)| _ = it.call.take_if(|call| is_given_up(call)));
        }
        next_ns
    }

    fn set_goal(&mut self, goal: Goal) {
        // What could not be closed is left to the lease.
        if self.is_closing() {
            for client in &mut self.clients {
                client.opens.clear();
                client.releases.all.iter_mut().for_each(|(_, release)| release.file = None);
            }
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
                (self.goal != Goal::RenewLeases || client.is_of_a_data_server())
                    && !client.connections.iter().any(|&id| is_of_use(id))
            };
            client.has_reached(self.goal, now_ns) || gives_up()
        })
    }

    fn obstacle(&self, lane: usize) -> Option<String> {
        let first = self.clients.iter().position(|client| client.lane == lane)?;
        let mut ours = self.clients[first..]
            .iter()
            .take_while(|it| it.lane == lane && !it.is_of_a_data_server());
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
        let fewest = std::mem::replace(&mut self.fewest_slots, usable).min(usable);
        match self.pnfs.is_on() {
            true => Some(self.take_fewest_slots_with_pnfs(fewest)),
            false => (self.clients[0].minor > 0).then_some(fewest),
        }
    }

    fn take_pnfs_load(&mut self) -> Option<PnfsLoad> {
        self.pnfs.is_on().then(|| self.pnfs.take_load())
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
        self.clients.iter().map(Client::held).sum::<usize>() + self.pnfs.held()
    }
}
