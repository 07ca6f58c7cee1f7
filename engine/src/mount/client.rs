//! One call at a time, for the few that precede a run, over the flavour and transport of a shard.

use std::io::{self, ErrorKind};
use std::marker::PhantomData;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use nfsload_rpc::Netid;
use nfsload_rpc::message::{Credential, Refusal};
use nfsload_rpc::xdr::{Decoder, Encoder, Malformed};

use crate::auth::Auth;
use crate::clock::now_ns;
use crate::driver::verbs::Cards;
use crate::driver::{self, DriverConfig, Wait};
use crate::settings::DriverKind;
use crate::socket::{Endpoint, ReservedPorts, reserved_ports};
use crate::stack::{self, Builder, Link, RdmaLink};
use crate::transport::{
    Bulk, ConnectionId, Events, Message, Rejection, SendQueue, Sizes, Transport,
};

/// Room for the longest credential and the longest path.
const MAX_CALL_BYTES: usize = 2048;
const KEPT_REPLY_BYTES: usize = 1 << 20;
/// Text read as a record mark claims far more than this, which shows up other services at once.
const MAX_REPLY_BYTES: usize = 64 << 20;
/// Only MOUNT has longer replies, and that never goes over RDMA.
const NFS_REPLY_BYTES: usize = 8192;
const INLINE_BYTES: usize = 4096;
const RESEND_NS: u64 = 500_000_000;

/// Why a call has no results.
#[derive(Debug)]
pub(super) enum RpcError {
    /// Nothing listens on the port.
    Closed,
    /// Nothing came back in time, not even a refusal to connect.
    Unreachable,
    /// The server took the connection, and did not answer in time.
    Silent,
    HungUp,
    NotRpc,
    Refused(Refusal),
    Rejected(Rejection),
    Io(io::Error),
}

impl From<io::Error> for RpcError {
    fn from(error: io::Error) -> Self {
        use ErrorKind::*;
        match error.kind() {
            ConnectionRefused => RpcError::Closed,
            TimedOut => RpcError::Unreachable,
            ConnectionReset | BrokenPipe | UnexpectedEof => RpcError::HungUp,
            _ => RpcError::Io(error),
        }
    }
}

impl From<Malformed> for RpcError {
    fn from(_: Malformed) -> Self {
        RpcError::Refused(Refusal::Malformed)
    }
}

/// Where a program is served.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct RpcAddress {
    pub(super) address: SocketAddr,
    pub(super) transport: Netid,
    /// The local address to call it from.
    pub(super) source: Option<IpAddr>,
}

impl RpcAddress {
    /// Another service of the same host.
    pub(super) fn at(mut self, port: u16, transport: Netid) -> Self {
        self.address.set_port(port);
        Self { transport, ..self }
    }
}

/// A version of a program, and as whom it is called.
#[derive(Debug, Clone)]
pub(super) struct RpcProgram {
    number: u32,
    version: u32,
    credential: Credential,
}

impl RpcProgram {
    pub(super) fn new(number: u32, version: u32, credential: &Credential) -> Self {
        Self { number, version, credential: credential.clone() }
    }
}

pub(super) struct Client {
    pub(super) place: RpcAddress,
    /// How long each call may take.
    pub(super) timeout: Duration,
    pub(super) has_reserved_port: bool,
    connection: Box<dyn Exchange>,
}

impl Client {
    pub(super) fn connect(place: RpcAddress, timeout: Duration) -> Result<Self, RpcError> {
        Self::connect_from(true, place, timeout)
    }

    /// Without `tries_reserved_port`, from a port that any user could have.
    pub(super) fn connect_from(
        tries_reserved_port: bool,
        place: RpcAddress,
        timeout: Duration,
    ) -> Result<Self, RpcError> {
        let RpcAddress { address, transport, source } = place;
        let mut endpoint = Endpoint::new(address, source);
        endpoint.tries_reserved_port = tries_reserved_port;
        // Loading libraries is no part of the time that the server has.
        let link = open_link(transport)?;
        let connect = Connect { endpoint, netid: transport, deadline_ns: after(timeout) };
        let connection = stack::build(connect, link, 1)?;
        // RDMA has no such ports, and servers take every call over it as secure.
        let has_reserved_port = transport == Netid::Rdma
            || tries_reserved_port && reserved_ports() == ReservedPorts::Used;
        Ok(Self { place, timeout, has_reserved_port, connection })
    }

    /// Checks with a NULL call that this version of the program is served.
    pub(super) fn ping(&mut self, program: u32, version: u32) -> Result<(), RpcError> {
        match self.call(&RpcProgram::new(program, version, &Credential::None), 0, |_| ()) {
            // The call that matters carries a credential, and its failure can be explained.
            Ok(_) | Err(RpcError::Refused(Refusal::Auth(_))) => Ok(()),
            Err(fault) => Err(fault),
        }
    }

    /// Returns the procedure's results, or their head if they are very long.
    pub(super) fn call(
        &mut self,
        program: &RpcProgram,
        procedure: u32,
        arguments: impl Fn(&mut Encoder<'_>),
    ) -> Result<Vec<u8>, RpcError> {
        self.connection.call((program, procedure), &arguments, after(self.timeout))
    }
}

fn open_link(netid: Netid) -> io::Result<Link> {
    if netid == Netid::Rdma {
        let verbs = Box::new(Cards::open()?);
        return Ok(Link::Rdma(RdmaLink { verbs, inline_bytes: INLINE_BYTES, emulation: None }));
    }
    let (transport, (discard_reads, spin, extras)) = (netid.sockets(), Default::default());
    let config = DriverConfig { connections: 1, transport, depth: 1, discard_reads, spin, extras };
    let opened = driver::open(Some(DriverKind::Mio), &config).map_err(io::Error::other)?;
    Ok(Link::Sockets(transport, opened.driver))
}

fn after(timeout: Duration) -> u64 {
    now_ns() + timeout.as_nanos() as u64
}

/// A [`Connection`], whatever its flavour and transport.
trait Exchange {
    fn call(
        &mut self,
        procedure: (&RpcProgram, u32),
        arguments: &dyn Fn(&mut Encoder<'_>),
        deadline_ns: u64,
    ) -> Result<Vec<u8>, RpcError>;
}

struct Connection<A, T: Transport> {
    transport: T,
    queue: T::Queue,
    inbox: Inbox,
    auth: PhantomData<A>,
}

struct Connect {
    endpoint: Endpoint,
    netid: Netid,
    deadline_ns: u64,
}

impl Builder for Connect {
    type Built = Result<Box<dyn Exchange>, RpcError>;

    fn build<A: Auth, T: Transport>(self, mut transport: T) -> Self::Built {
        let (mut queue, mut inbox) = (transport.new_queue(0, self.netid, 1), Inbox::default());
        queue.reserve(MAX_CALL_BYTES);
        transport.size_buffers(&Sizes {
            calls: 1,
            call_bytes: MAX_CALL_BYTES,
            kept_bytes: if self.netid == Netid::Rdma { NFS_REPLY_BYTES } else { KEPT_REPLY_BYTES },
            max_reply_bytes: MAX_REPLY_BYTES,
            read_bytes: 0,
            pool: None,
        });
        transport.connect(0, &self.endpoint)?;
        while !inbox.can_send {
            inbox.check(self.deadline_ns, RpcError::Unreachable)?;
            transport.turn(Wait::Until(self.deadline_ns), &mut inbox)?;
        }
        Ok(Box::new(Connection::<A, T> { transport, queue, inbox, auth: PhantomData }))
    }
}

impl<A: Auth, T: Transport> Exchange for Connection<A, T> {
    fn call(
        &mut self,
        (program, procedure): (&RpcProgram, u32),
        arguments: &dyn Fn(&mut Encoder<'_>),
        deadline_ns: u64,
    ) -> Result<Vec<u8>, RpcError> {
        let Self { transport, queue, inbox, .. } = self;
        let mut auth = A::new(program.number, program.version, &program.credential);
        let (xid, mut send_ns) = (rand::random(), 0);
        loop {
            inbox.check(
                deadline_ns,
                if T::IS_RELIABLE { RpcError::Silent } else { RpcError::Unreachable },
            )?;
            if !queue.has_room(MAX_CALL_BYTES) && send_ns == 0 && inbox.can_send {
                // An earlier call has had no reply, and holds the only credit.
                return Err(RpcError::Silent);
            }
            if now_ns() >= send_ns && std::mem::take(&mut inbox.can_send) {
                let mut out = Encoder::new(queue.spare());
                auth.sign(xid, procedure, &mut out);
                arguments(&mut out);
                let bulk =
                    Bulk::LongReply { len: if procedure == 0 { 0 } else { NFS_REPLY_BYTES } };
                let mut message = Message { len: out.position(), bulk };
                auth.seal(queue.spare(), &mut message);
                queue.push(&message);
                transport.send(0, queue);
                send_ns = if T::IS_RELIABLE { u64::MAX } else { now_ns() + RESEND_NS };
            }
            let wake_ns = if inbox.can_send { send_ns.min(deadline_ns) } else { deadline_ns };
            transport.turn(Wait::Until(wake_ns), inbox)?;
            for reply in inbox.replies.drain(..) {
                let (mut plaintext, mut reply) = (Vec::new(), Decoder::new(&reply));
                if reply.u32() == Ok(xid) {
                    return match auth.verify(xid, &mut reply, &mut plaintext) {
                        Ok(()) => Ok(reply.rest().to_vec()),
                        Err(Refusal::Malformed) => Err(RpcError::NotRpc),
                        Err(refusal) => Err(RpcError::Refused(refusal)),
                    };
                }
                // Otherwise an earlier call that was sent twice may have been answered twice.
                if T::IS_RELIABLE {
                    return Err(RpcError::NotRpc);
                }
            }
        }
    }
}

/// What the transport has reported.
#[derive(Default)]
struct Inbox {
    can_send: bool,
    replies: Vec<Vec<u8>>,
    /// What ended the connection.
    end: Option<RpcError>,
}

impl Inbox {
    fn check(&mut self, deadline_ns: u64, if_late: RpcError) -> Result<(), RpcError> {
        match &mut self.end {
            Some(fault) => Err(std::mem::replace(fault, RpcError::HungUp)),
            None if now_ns() >= deadline_ns => Err(if_late),
            None => Ok(()),
        }
    }
}

impl Events for Inbox {
    fn connected(&mut self, _: ConnectionId, _: u64) {
        self.can_send = true;
    }

    fn sent(&mut self, _: ConnectionId, _: u64) {
        self.can_send = true;
    }

    fn reply(&mut self, _: ConnectionId, reply: Decoder<'_>, _: u64) -> bool {
        self.replies.push(reply.rest().to_vec());
        true
    }

    fn rejected(&mut self, _: ConnectionId, _: u32, why: Rejection, _: u64) {
        self.end = Some(RpcError::Rejected(why));
    }

    fn broken(&mut self, _: ConnectionId) {
        self.end = Some(RpcError::NotRpc);
    }

    fn closed(&mut self, _: ConnectionId, cause: io::Error, _: u64) {
        self.end.get_or_insert(cause.into());
    }
}
