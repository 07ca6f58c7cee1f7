//! The servers that parts go to: connecting to them, and knowing which are down.

use std::collections::VecDeque;

use nfsload_rpc::nfs41::pnfs::{DataFile, NetAddress};
use nfsload_rpc::{Netid, Version};

use super::Pnfs;
use crate::protocol::nfs4::Nfs4;
use crate::protocol::nfs4::call::{Call, CallState, Kind, Outcome};
use crate::protocol::nfs4::layouts::Layouts;
use crate::protocol::{DataServerPlan, Goal, Rpc};
use crate::stats::{DataServerLoad, Incident, PnfsLoad};
use crate::transport::ConnectionId;

/// Addresses that layouts have named. Far fewer are ever connected to.
const MAX_KNOWN: usize = 4096;
/// How often a session is refused before its server counts as down.
const MAX_REFUSALS: u32 = 3;
/// Set-up gives up on a data server that it can't do without after this long.
const SET_UP_PATIENCE_NS: u64 = 5_000_000_000;

/// One address, as one client of a metadata server uses it.
pub(super) struct DataServer {
    /// `None` for the metadata server itself.
    pub(super) load: Option<DataServerLoad>,
    /// The index of that client.
    owner: usize,
    /// `None` for NFSv3.
    minor: Option<u32>,
    has_synthetic_users: bool,
    /// In NFSv4: the client that has sessions with it, once it is connected to.
    pub(super) client: Option<usize>,
    connections: Option<Vec<ConnectionId>>,
    turn: usize,
    pub(super) unsent: VecDeque<u32>,
    is_busy: bool,
    pub(super) down_since_ns: Option<u64>,
    pub(super) verifier: Option<u64>,
    pub(super) has_taken_unstable: bool,
}

impl DataServer {
    pub(super) fn of_metadata(client: usize) -> Self {
        let (load, has_synthetic_users, turn, unsent, is_busy, down_since_ns, verifier) =
            Default::default();
        let (owner, minor, client, connections) = (client, Some(1), Some(client), Some(Vec::new()));
        Self {
            load,
            owner,
            minor,
            has_synthetic_users,
            client,
            connections,
            turn,
            unsent,
            is_busy,
            down_since_ns,
            verifier,
            has_taken_unstable: false,
        }
    }

    /// The next of its connections that has room. It stays with one for a turn, to fill its batch.
    #[inline]
    fn pick(&mut self, rpc: &impl Rpc<Nfs4>) -> Option<ConnectionId> {
        let connections = self.connections.as_deref()?;
        let mut order = (self.turn..connections.len()).chain(0..self.turn);
        self.turn = order.find(|&at| rpc.has_room(connections[at]))?;
        Some(connections[self.turn])
    }
}

impl Pnfs {
    /// Those at a data file's addresses, in their order. `None` if none is within reach.
    pub(super) fn servers_of(
        &mut self,
        file: &DataFile,
        owner: usize,
        own_minor: u32,
        layouts: &Layouts,
    ) -> Option<Box<[u32]>> {
        let minor = file.version.map_or(Some(own_minor), Version::minor);
        let has_synthetic_users = file.user.is_some();
        let has_rdma = layouts.plan.is_some_and(|plan| plan.has_rdma);
        let index_of = |&NetAddress { address, netid }: &NetAddress| {
            let is_it = |it: &DataServer| {
                (it.owner, it.minor, it.has_synthetic_users) == (owner, minor, has_synthetic_users)
                    && it.load.as_ref().is_some_and(|it| (it.address, it.netid) == (address, netid))
            };
            let known = self.servers.iter().position(is_it);
            if known.is_none() && self.servers.len() < MAX_KNOWN {
                let (load, client, connections) =
                    (Some(DataServerLoad::new(address, netid)), None, None);
                let plain = DataServer::of_metadata(owner);
                self.servers.push(DataServer {
                    load,
                    minor,
                    has_synthetic_users,
                    client,
                    connections,
                    ..plain
                });
                return Some(self.servers.len() as u32 - 1);
            }
            known.map(|index| index as u32)
        };
        let within_reach = file.addresses.iter().filter(|it| has_rdma || it.netid != Netid::Rdma);
        Some(within_reach.filter_map(index_of).collect::<Box<_>>()).filter(|all| !all.is_empty())
    }

    /// The first of a data file's servers that is not down.
    #[inline(always)]
    pub(super) fn first_up(&self, servers: &[u32]) -> Option<u32> {
        servers.iter().copied().find(|&it| self.servers[it as usize].down_since_ns.is_none())
    }

    /// Has the next poll attend to it.
    #[inline(always)]
    pub(super) fn will_serve(&mut self, server: u32) {
        self.has_unsent = true;
        if !std::mem::replace(&mut self.servers[server as usize].is_busy, true) {
            self.busy.push(server as usize);
        }
    }

    pub(in crate::protocol::nfs4) fn take_load(&mut self) -> PnfsLoad {
        let mut all = PnfsLoad {
            fallback_calls: std::mem::take(&mut self.fallback_calls),
            failover_calls: std::mem::take(&mut self.failover_calls),
            ..PnfsLoad::default()
        };
        let used = self.servers.iter_mut().filter(|it| it.connections.is_some());
        for load in used.filter_map(|it| it.load.as_mut()) {
            all.add(&std::mem::replace(load, DataServerLoad::new(load.address, load.netid)));
        }
        all
    }
}

impl Nfs4 {
    /// Sends the parts that have room.
    #[inline(never)]
    pub(in crate::protocol::nfs4) fn serve_data_servers(
        &mut self,
        rpc: &mut impl Rpc<Self>,
        now_ns: u64,
    ) {
        let is_new = std::mem::take(&mut self.pnfs.has_unsent);
        self.pnfs.answers.retain(|(id, answer)| rpc.is_up(*id) && !rpc.answer(*id, answer));
        while let Some(transfer) = self.pnfs.empty.pop() {
            self.end_transfer(transfer, &[], rpc, now_ns);
        }
        let mut at = 0;
        while let Some(&index) = self.pnfs.busy.get(at) {
            if self.pnfs.servers[index].connections.is_none() {
                self.connect_to(index, rpc);
            }
            self.send_parts(index, is_new, rpc, now_ns);
            let server = &self.pnfs.servers[index];
            if server.unsent.is_empty() && server.down_since_ns.is_none() {
                self.pnfs.servers[index].is_busy = false;
                self.pnfs.busy.swap_remove(at);
            } else {
                self.check_health(index, rpc, now_ns);
                at += 1;
            }
        }
    }

    #[cold]
    fn connect_to(&mut self, index: usize, rpc: &mut impl Rpc<Self>) {
        let server = &mut self.pnfs.servers[index];
        let (load, owner) =
            (server.load.as_ref().expect("a data server"), &self.clients[server.owner]);
        let connections = rpc.add_connections(DataServerPlan {
            beside: owner.connections[0],
            address: NetAddress { address: load.address, netid: load.netid },
            version: if server.minor.is_some() { 4 } else { 3 },
            has_synthetic_users: server.has_synthetic_users,
        });
        if let Some(minor) = server.minor.filter(|_| !connections.is_empty()) {
            server.client = Some(self.clients.len());
            self.clients.push(owner.of_a_data_server(connections.clone(), minor));
            self.has_work = true;
        }
        self.client_indices
            .extend(connections.iter().map(|_| server.client.unwrap_or(server.owner)));
        server.connections = Some(connections);
    }

    #[inline]
    fn send_parts(&mut self, index: usize, is_new: bool, rpc: &mut impl Rpc<Self>, now_ns: u64) {
        let server = &mut self.pnfs.servers[index];
        server.turn = (server.turn + 1) % server.connections.as_ref().map_or(0, Vec::len).max(1);
        loop {
            let server = &mut self.pnfs.servers[index];
            let Some(&item) = server.unsent.front() else { return };
            let (kind, id) = match server.client.map(|client| &mut self.clients[client]) {
                Some(client) if !client.is_ready => return,
                Some(client) => (Kind::Part, client.pick_with_slot(|id| rpc.has_room(id))),
                None => (Kind::PartV3, server.pick(rpc)),
            };
            let Some(id) = id else { return };
            server.unsent.pop_front();
            let part = &self.pnfs.parts[item as usize];
            let whole = &self.pnfs.transfers[part.transfer as usize].call;
            // A wait for room is no lateness of the client's.
            let is_prompt = is_new && part.ready_ns == now_ns;
            let has_waited = !(whole.was_sent || is_prompt);
            let call = Call {
                ticket: part.ticket(whole),
                connection: id as u32,
                sent_ns: if has_waited { now_ns } else { whole.sent_ns },
                state: CallState { kind, item, ..CallState::default() },
                ..*whole
            };
            rpc.send(self, call, now_ns);
        }
    }

    /// The parts that wait for a server that turns out to be down are routed anew.
    fn check_health(&mut self, index: usize, rpc: &mut impl Rpc<Self>, now_ns: u64) {
        let server = &mut self.pnfs.servers[index];
        let Some(connections) = server.connections.as_ref().filter(|_| server.load.is_some())
        else {
            return;
        };
        let client = server.client.map(|client| &self.clients[client]);
        let is_refused =
            client.is_some_and(|it| it.sessions.live() == 0 && it.failures >= MAX_REFUSALS);
        if !is_refused && !connections.iter().all(|&id| rpc.is_failing(id)) {
            server.down_since_ns = None;
            return;
        }
        // Its unstable data may be gone, so no COMMIT elsewhere must pass for having covered that.
        if server.down_since_ns.is_none() && std::mem::take(&mut server.has_taken_unstable) {
            self.pnfs.epoch = self.pnfs.epoch.wrapping_add(1);
        }
        server.down_since_ns.get_or_insert(now_ns);
        while let Some(part) = self.pnfs.servers[index].unsent.pop_front() {
            self.end_part(part, Outcome::Retry(Incident::Resend), rpc, now_ns);
        }
    }

    /// For a call that can go nowhere else.
    #[cold]
    pub(super) fn await_data_server(&mut self, index: u32, now_ns: u64) {
        let server = &self.pnfs.servers[index as usize];
        let is_hopeless = server.down_since_ns.is_some_and(|it| now_ns > it + SET_UP_PATIENCE_NS);
        if let Some(load) = server.load.as_ref().filter(|_| is_hopeless && self.goal != Goal::Load)
        {
            let reason = format!(
                "its layouts name the data server {} ({}), which does not answer this host, and \
                 allow no I/O through the metadata server",
                load.address, load.netid
            );
            self.failure = Some((self.clients[server.owner].lane, reason));
        }
    }
}
