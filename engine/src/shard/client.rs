//! What a shard keeps from one phase to the next: its lanes, its connections and the calls on them.

use nfsload_rpc::{NFS_PROGRAM, Netid};

use super::call_table::CallTable;
use super::connection::Connection;
use super::encode::{SentCalls, WriteData};
use super::lane::Lane;
use super::node::Node;
use crate::auth::Auth;
use crate::protocol::{Call, DataServerPlan, Protocol};
use crate::shard_plan::ShardPlan;
use crate::stats::Cause;
use crate::transport::{ConnectionId, Transport};

/// A transfer goes to several mirrors and stripes at once, so the call table has room for this
/// many windows of them.
const DATA_WINDOWS: usize = 4;

/// A protocol, a flavour and a transport, as one type parameter.
pub(super) trait Stack: 'static {
    type Protocol: Protocol;
    type Auth: Auth;
    type Transport: Transport;
}

impl<P: Protocol, A: Auth, T: Transport> Stack for (P, A, T) {
    type Protocol = P;
    type Auth = A;
    type Transport = T;
}

type State<K> = <<K as Stack>::Protocol as Protocol>::State;
pub(super) type CallOf<K> = Call<State<K>>;

pub(super) struct RpcClient<K: Stack> {
    pub(super) plan: ShardPlan,
    pub(super) lanes: Vec<Lane<State<K>>>,
    pub(super) nodes: Vec<Node>,
    pub(super) connections: Vec<Connection<K::Auth, <K::Transport as Transport>::Queue>>,
    /// Connections to data servers that are yet to be made, each with its number among its server's.
    pub(super) planned: Vec<(DataServerPlan, usize)>,
    /// With this many calls in flight, no further one goes to a data server.
    pub(super) data_window: usize,
    /// What the queues are sized for.
    pub(super) inline_bytes: usize,
    pub(super) calls: CallTable<State<K>>,
    pub(super) data: WriteData,
    pub(super) sent: SentCalls,
    /// Connections with queued calls and no send in flight.
    pub(super) to_flush: Vec<ConnectionId>,
    /// When a timeout or a connection next needs attention.
    pub(super) timer_ns: u64,
    pub(super) next_to_connect: ConnectionId,
    pub(super) last_loss: Option<Cause>,
}

impl<K: Stack> RpcClient<K> {
    pub(super) fn new(plan: ShardPlan, transport: &mut K::Transport, netid: Netid) -> Self {
        let (mut lanes, mut nodes, mut connections) = (Vec::new(), Vec::new(), Vec::new());
        for (id, (lane, node, endpoint)) in plan.connections().enumerate() {
            let ours = &plan.lanes[lane];
            if lane == lanes.len() {
                lanes.push(Lane::new(ours.target, id..id + ours.endpoints.len(), plan.depth));
            }
            if node == nodes.len() {
                nodes.push(Node::new(lane, endpoint.address.ip()));
            }
            nodes[node].connections += 1;
            let auth = K::Auth::new(NFS_PROGRAM, K::Protocol::VERSION, &ours.credential);
            let queue = transport.new_queue(id, netid, plan.depth);
            connections.push(Connection::new(
                (lane, node),
                endpoint.clone(),
                auth,
                queue,
                plan.depth,
            ));
        }
        let window = connections.len() * plan.depth;
        let data_window = if plan.has_data_servers { DATA_WINDOWS * window } else { 0 };
        Self {
            lanes,
            nodes,
            planned: Vec::new(),
            data_window,
            inline_bytes: 0,
            calls: CallTable::new(window + data_window, plan.entropy as u32),
            data: WriteData::new(plan.entropy),
            sent: SentCalls::default(),
            to_flush: Vec::with_capacity(2 * connections.len()),
            connections,
            timer_ns: 0,
            next_to_connect: 0,
            last_loss: None,
            plan,
        }
    }

    /// Whether the connection has been made, and is worth awaiting.
    pub(super) fn is_of_use(&self, id: ConnectionId) -> bool {
        self.connections.get(id).is_some_and(Connection::is_worth_awaiting)
    }

    pub(super) fn open_calls(&self) -> usize {
        self.lanes.iter().map(|lane| lane.open_calls).sum()
    }

    /// Gives the connection a turn in its lane, since it may have room now.
    #[inline]
    pub(super) fn offer(&mut self, id: ConnectionId, now_ns: u64) {
        let connection = &mut self.connections[id];
        let lane = &mut self.lanes[connection.lane];
        lane.freed_ns = now_ns;
        if !std::mem::replace(&mut connection.is_offered, true) {
            lane.offered.push_back(id);
        }
    }

    /// The lane can send nothing until one of its calls in flight is answered.
    pub(super) fn await_open_calls(&mut self, lane: usize, now_ns: u64) {
        let first_for_data = self.lanes.last().map_or(0, |last| last.connections.end);
        let for_data = self.connections[first_for_data..].iter().filter(|it| it.lane == lane);
        for connection in
            self.connections[self.lanes[lane].connections.clone()].iter().chain(for_data)
        {
            if connection.in_flight > 0 {
                self.nodes[connection.node].holds_up(now_ns);
            }
        }
    }

    /// While this process was stopped, the servers' silence was no outage.
    #[cold]
    pub(super) fn discount_silence(&mut self, now_ns: u64) {
        let lanes = self.lanes.iter_mut().filter(|lane| lane.connections_up > 0);
        let connections = self.connections.iter_mut().map(|connection| &mut connection.silence);
        for silence in lanes.map(|lane| &mut lane.silence).chain(connections) {
            silence.heard(now_ns, silence.since_ns.is_some());
        }
        self.nodes.iter_mut().for_each(|node| node.discount_silence(now_ns));
    }

    pub(super) fn end_phase(&mut self) {
        self.lanes.iter_mut().for_each(|lane| lane.silence.since_ns = None);
        self.connections.iter_mut().for_each(|connection| connection.silence.since_ns = None);
        self.nodes.iter_mut().for_each(Node::end_phase);
    }
}
