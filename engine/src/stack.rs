//! Where the protocol, the flavour and the transport are chosen: once, so that no call pays for it.

use nfsload_rpc::nfs2::Nfs2;
use nfsload_rpc::nfs3::Nfs3;
use nfsload_rpc::{Netid, Transport as SocketKind, Version};

use crate::Error;
use crate::auth::{Auth, Sys};
use crate::driver::Driver;
use crate::driver::verbs::Verbs;
use crate::protocol::{Nfs4, SessionPlan, Stateless};
use crate::shard::{Shard, assemble};
use crate::shard_plan::ShardPlan;
use crate::transport::rdma::{Emulation, Rdma};
use crate::transport::{Mixed, Sockets, Tcp, Transport, Udp};

/// Makes something that calls a server: a shard, or the client that mounts.
pub(crate) trait Builder {
    type Built;

    fn build<A: Auth, T: Transport>(self, transport: T) -> Self::Built;
}

/// A transport, and the driver beneath it.
pub enum Link {
    Sockets(SocketKind, Box<dyn Driver>),
    Rdma(RdmaLink),
    /// TCP and RDMA.
    Mixed(Box<dyn Driver>, RdmaLink),
}

pub struct RdmaLink {
    pub verbs: Box<dyn Verbs>,
    pub inline_bytes: usize,
    pub emulation: Option<Emulation>,
}

/// The link may have up to `connections` connections.
pub(crate) fn build<B: Builder>(builder: B, link: Link, connections: usize) -> B::Built {
    let rdma = |it: RdmaLink| Rdma::new(it.verbs, it.inline_bytes, connections, it.emulation);
    match link {
        Link::Sockets(SocketKind::Tcp, driver) => {
            builder.build::<Sys, _>(Sockets::<Tcp>::new(driver))
        }
        Link::Sockets(SocketKind::Udp, driver) => {
            builder.build::<Sys, _>(Sockets::<Udp>::new(driver))
        }
        Link::Rdma(link) => builder.build::<Sys, _>(rdma(link)),
        Link::Mixed(driver, link) => {
            builder.build::<Sys, _>(Mixed::new(Sockets::new(driver), rdma(link)))
        }
    }
}

/// What a shard speaks.
#[derive(Debug, Clone)]
pub struct StackPlan {
    pub version: Version,
    pub transport: Netid,
    /// In NFSv4, one for each lane.
    pub sessions: Vec<SessionPlan>,
}

pub fn new_shard(plan: ShardPlan, stack: &StackPlan, link: Link) -> Result<Box<dyn Shard>, Error> {
    let StackPlan { version, transport, .. } = *stack;
    let connections = plan.most_connections();
    build((plan, stack), link, connections)
        .ok_or_else(|| Error::Usage(format!("NFSv{version} does not run over {transport}")))
}

impl Builder for (ShardPlan, &StackPlan) {
    type Built = Option<Box<dyn Shard>>;

    fn build<A: Auth, T: Transport>(self, transport: T) -> Self::Built {
        let (plan, stack) = self;
        let netid = stack.transport;
        Some(match stack.version {
            Version::V2 if const { T::OLDEST_VERSION <= 2 } => {
                assemble::<_, A, _>(Stateless::<Nfs2>::default(), (transport, netid), plan)
            }
            Version::V3 if const { T::OLDEST_VERSION <= 3 } => {
                assemble::<_, A, _>(Stateless::<Nfs3>::default(), (transport, netid), plan)
            }
            version if const { T::IS_RELIABLE } && version.is_v4() => {
                let protocol = Nfs4::new(version, &plan, &stack.sessions);
                assemble::<_, A, _>(protocol, (transport, netid), plan)
            }
            _ => return None,
        })
    }
}
