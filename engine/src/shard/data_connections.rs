//! Connections to the data servers that a protocol learns of as it runs. They take only its calls.

use nfsload_rpc::NFS_PROGRAM;
use nfsload_rpc::message::Credential;

use super::client::{RpcClient, Stack};
use super::connection::Connection;
use super::node::Node;
use crate::auth::Auth;
use crate::protocol::DataServerPlan;
use crate::socket::Endpoint;
use crate::transport::{ConnectionId, Transport};

impl<K: Stack> RpcClient<K> {
    /// They are made by the next [`Self::make_data_connections`].
    pub(super) fn plan_data_connections(&mut self, plan: DataServerPlan) -> Vec<ConnectionId> {
        let first = self.connections.len() + self.planned.len();
        let ours = &self.plan.lanes[self.connections[plan.beside].lane];
        let count =
            ours.connections_for_each_data_server().min(self.plan.most_connections() - first);
        self.planned.extend((0..count).map(|number| (plan, number)));
        self.timer_ns = 0;
        (first..first + count).collect()
    }

    pub(super) fn make_data_connections(&mut self, transport: &mut K::Transport) {
        for (plan, number) in std::mem::take(&mut self.planned) {
            let (id, lane) = (self.connections.len(), self.connections[plan.beside].lane);
            let (ours, address) = (&self.plan.lanes[lane], plan.address.address);
            if number == 0 {
                self.nodes.push(Node::of_a_data_server(lane, address.ip()));
            }
            let node = self.nodes.len() - 1;
            self.nodes[node].connections += 1;
            let source =
                ours.endpoints[number].source.filter(|it| it.is_ipv4() == address.is_ipv4());
            let credential = match (&ours.credential, plan.has_synthetic_users) {
                (Credential::Sys { machine, .. }, true) => without_groups(machine),
                (Credential::None, true) => without_groups(""),
                (own, _) => own.clone(),
            };
            let auth = K::Auth::new(NFS_PROGRAM, plan.version, &credential);
            let (endpoint, depth) = (Endpoint::new(address, source), self.plan.depth);
            let queue = transport.new_queue(id, plan.address.netid, depth);
            let mut connection = Connection::new((lane, node), endpoint, auth, queue, depth);
            // It never joins its lane's turns, since it seems to have joined already.
            (connection.is_data, connection.is_offered) = (true, true);
            connection.size_queue(depth, self.inline_bytes);
            self.connections.push(connection);
        }
    }
}

fn without_groups(machine: &str) -> Credential {
    Credential::Sys { machine: machine.into(), uid: 0, gid: 0, groups: Vec::new() }
}
