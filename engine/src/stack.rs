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
use crate::transport::{Sockets, Tcp, Transport, Udp};

/// Makes something that calls a server: a shard, or the client that mounts.
pub(crate) trait Builder {
    type Built;

    fn build<A: Auth, T: Transport>(self, transport: T) -> Self::Built;
}

/// A transport, and the driver beneath it.
pub enum Link {
    Sockets(SocketKind, Box<dyn Driver>),
    Rdma { verbs: Box<dyn Verbs>, inline_bytes: usize, emulation: Option<Emulation> },
}

pub(crate) fn build<B: Builder>(builder: B, link: Link) -> B::Built {
    match link {
        Link::Sockets(SocketKind::Tcp, driver) => {
            builder.build::<Sys, _>(Sockets::<Tcp>::new(driver))
        }
        Link::Sockets(SocketKind::Udp, driver) => {
            builder.build::<Sys, _>(Sockets::<Udp>::new(driver))
        }
        Link::Rdma { verbs, inline_bytes, emulation } => {
            builder.build::<Sys, _>(Rdma::new(verbs, inline_bytes, emulation))
        }
    }
}

/// What a shard speaks.
#[derive(Debug, Clone)]
pub struct StackPlan {
    pub version: Version,
    pub transport: Netid,
    /// In NFSv4.1, one for each lane.
    pub sessions: Vec<SessionPlan>,
}

pub fn new_shard(plan: ShardPlan, stack: &StackPlan, link: Link) -> Result<Box<dyn Shard>, Error> {
    let StackPlan { version, transport, .. } = *stack;
    build((plan, stack), link)
        .ok_or_else(|| Error::Usage(format!("NFSv{version} does not run over {transport}")))
}

impl Builder for (ShardPlan, &StackPlan) {
    type Built = Option<Box<dyn Shard>>;

    fn build<A: Auth, T: Transport>(self, transport: T) -> Self::Built {
        let (plan, stack) = self;
        Some(match stack.version {
            Version::V2 => assemble::<_, A, _>(Stateless::<Nfs2>::default(), transport, plan),
            Version::V3 => assemble::<_, A, _>(Stateless::<Nfs3>::default(), transport, plan),
            Version::V41 if T::IS_RELIABLE => {
                assemble::<_, A, _>(Nfs4::new(&plan, &stack.sessions), transport, plan)
            }
            _ => return None,
        })
    }
}
