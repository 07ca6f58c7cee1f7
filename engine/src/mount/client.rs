//! A blocking RPC client for the few calls that precede a run.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream, UdpSocket};
use std::time::{Duration, Instant};

use nfsload_rpc::Transport;
use nfsload_rpc::message::{CallHeader, Credential, Refusal, accept_reply};
use nfsload_rpc::record::{self, MARK_BYTES, RecordReader};
use nfsload_rpc::xdr::{Decoder, Encoder, Malformed};
use socket2::{Domain, Type};

use crate::socket::{Endpoint, connect_blocking};

/// Room for the longest credential and the longest path.
const MAX_CALL_BYTES: usize = 2048;
const KEPT_REPLY_BYTES: usize = 1 << 20;
/// Text read as a record mark claims far more than this, which shows up other services at once.
const MAX_REPLY_BYTES: usize = 64 << 20;
const MAX_DATAGRAM_BYTES: usize = 1 << 16;
const RESEND_INTERVAL: Duration = Duration::from_millis(500);
const RESERVED_PORTS: std::ops::Range<u16> = 665..1024;

/// Why a call has no results.
#[derive(Debug)]
pub(super) enum Fault {
    /// Nothing listens on the port.
    Closed,
    /// Nothing came back in time, not even a refusal to connect.
    Unreachable,
    /// The server took the connection, and did not answer in time.
    Silent,
    HungUp,
    NotRpc,
    Refused(Refusal),
    Io(io::Error),
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            ErrorKind::ConnectionRefused => Fault::Closed,
            ErrorKind::TimedOut | ErrorKind::WouldBlock => Fault::Silent,
            ErrorKind::ConnectionReset | ErrorKind::BrokenPipe => Fault::HungUp,
            _ => Fault::Io(error),
        }
    }
}

impl From<Malformed> for Fault {
    fn from(_: Malformed) -> Self {
        Fault::Refused(Refusal::Malformed)
    }
}

/// Where a program is served.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Place {
    pub(super) address: SocketAddr,
    pub(super) transport: Transport,
    /// The local address to call it from.
    pub(super) source: Option<IpAddr>,
}

impl Place {
    /// Another service of the same host.
    pub(super) fn at(mut self, port: u16, transport: Transport) -> Self {
        self.address.set_port(port);
        Self { transport, ..self }
    }
}

enum Socket {
    Tcp(TcpStream),
    Udp(UdpSocket),
}

pub(super) struct Client {
    pub(super) place: Place,
    /// How long each call may take.
    pub(super) timeout: Duration,
    socket: Socket,
}

impl Client {
    pub(super) fn connect(place: Place, timeout: Duration) -> Result<Self, Fault> {
        let Place { address, transport, source } = place;
        let socket = if transport == Transport::Udp {
            connect_udp(address, source).map(Socket::Udp)
        } else {
            connect_blocking(&Endpoint { address, source }, timeout).map(Socket::Tcp)
        };
        Self::over(socket, place, timeout)
    }

    /// From a port that any user could have.
    pub(super) fn connect_unreserved(place: Place, timeout: Duration) -> Result<Self, Fault> {
        let Place { address, transport, source } = place;
        let local = SocketAddr::new(local_address(address, source), 0);
        let socket = if transport == Transport::Udp {
            UdpSocket::bind(local)
                .and_then(|socket| socket.connect(address).map(|()| Socket::Udp(socket)))
        } else {
            socket2::Socket::new(Domain::for_address(address), Type::STREAM, None).and_then(|it| {
                it.bind(&local.into())?;
                it.connect_timeout(&address.into(), timeout).map(|()| Socket::Tcp(it.into()))
            })
        };
        Self::over(socket, place, timeout)
    }

    fn over(socket: io::Result<Socket>, place: Place, timeout: Duration) -> Result<Self, Fault> {
        match socket.map_err(Fault::from) {
            Ok(socket) => Ok(Self { place, timeout, socket }),
            Err(Fault::Silent) => Err(Fault::Unreachable),
            Err(fault) => Err(fault),
        }
    }

    pub(super) fn has_reserved_port(&self) -> bool {
        let local = match &self.socket {
            Socket::Tcp(stream) => stream.local_addr(),
            Socket::Udp(socket) => socket.local_addr(),
        };
        local.is_ok_and(|address| address.port() < RESERVED_PORTS.end)
    }

    /// Checks with a NULL call that this version of the program is served.
    pub(super) fn ping(&mut self, program: u32, version: u32) -> Result<(), Fault> {
        match self.call(&CallHeader::new(program, version, &Credential::None), 0, |_| ()) {
            // The call that matters carries a credential, and its failure can be explained.
            Ok(_) | Err(Fault::Refused(Refusal::Auth(_))) => Ok(()),
            Err(fault) => Err(fault),
        }
    }

    /// Returns the procedure's results, or their head if they are very long.
    pub(super) fn call(
        &mut self,
        header: &CallHeader,
        procedure: u32,
        arguments: impl FnOnce(&mut Encoder<'_>),
    ) -> Result<Vec<u8>, Fault> {
        let xid = rand::random();
        let mut buffer = [0; MAX_CALL_BYTES];
        let mut out = Encoder::new(&mut buffer);
        header.encode(xid, procedure, out.u32(0));
        arguments(&mut out);
        let end = out.position();
        out.patch(0, record::mark(end - MARK_BYTES));

        let deadline = Instant::now() + self.timeout;
        let reply = match &mut self.socket {
            Socket::Tcp(stream) => exchange_record(stream, &buffer[..end], deadline)?,
            Socket::Udp(socket) => exchange_datagram(socket, &buffer[MARK_BYTES..end], deadline)?,
        };
        let mut input = Decoder::new(&reply);
        if input.u32() != Ok(xid) {
            return Err(Fault::NotRpc);
        }
        match accept_reply(&mut input) {
            Ok(()) => Ok(input.rest().to_vec()),
            Err(Refusal::Malformed) => Err(Fault::NotRpc),
            Err(refusal) => Err(Fault::Refused(refusal)),
        }
    }
}

fn time_left(deadline: Instant) -> Option<Duration> {
    deadline.checked_duration_since(Instant::now()).filter(|left| !left.is_zero())
}

/// Whether a receive merely ended early, so that the deadline decides what follows.
fn may_retry(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::Interrupted | ErrorKind::WouldBlock)
}

fn exchange_record(
    stream: &mut TcpStream,
    call: &[u8],
    deadline: Instant,
) -> Result<Vec<u8>, Fault> {
    stream.set_write_timeout(Some(time_left(deadline).ok_or(Fault::Silent)?))?;
    stream.write_all(call)?;
    let mut reader = RecordReader::new(KEPT_REPLY_BYTES, MAX_REPLY_BYTES);
    let mut buffer = [0; 8192];
    while let Some(left) = time_left(deadline) {
        stream.set_read_timeout(Some(left))?;
        let mut input = match stream.read(&mut buffer) {
            Ok(0) => return Err(Fault::HungUp),
            Ok(len) => &buffer[..len],
            Err(error) if may_retry(&error) => continue,
            Err(error) => return Err(error.into()),
        };
        if let Some(record) = reader.next(&mut input).map_err(|_| Fault::NotRpc)? {
            return Ok(record.rest().to_vec());
        }
    }
    Err(Fault::Silent)
}

fn exchange_datagram(socket: &UdpSocket, call: &[u8], deadline: Instant) -> Result<Vec<u8>, Fault> {
    let mut buffer = vec![0; MAX_DATAGRAM_BYTES];
    let xid = &call[..4];
    while time_left(deadline).is_some() {
        socket.send(call)?;
        let resend_at = deadline.min(Instant::now() + RESEND_INTERVAL);
        while let Some(left) = time_left(resend_at) {
            socket.set_read_timeout(Some(left))?;
            match socket.recv(&mut buffer) {
                Ok(len) if buffer[..len].starts_with(xid) => return Ok(buffer[..len].to_vec()),
                Err(error) if !may_retry(&error) => return Err(error.into()),
                // An earlier call that was sent twice may be answered twice.
                _ => {}
            }
        }
    }
    Err(Fault::Unreachable)
}

fn local_address(peer: SocketAddr, source: Option<IpAddr>) -> IpAddr {
    let any =
        if peer.is_ipv6() { Ipv6Addr::UNSPECIFIED.into() } else { Ipv4Addr::UNSPECIFIED.into() };
    source.unwrap_or(any)
}

/// Binds a reserved port if it may, as a TCP connection does.
fn connect_udp(address: SocketAddr, source: Option<IpAddr>) -> io::Result<UdpSocket> {
    let local = local_address(address, source);
    let reserved = RESERVED_PORTS
        .map(|port| UdpSocket::bind((local, port)))
        .find(|bound| !matches!(bound, Err(error) if error.kind() == ErrorKind::AddrInUse));
    let socket = match reserved {
        Some(Ok(socket)) => socket,
        _ => UdpSocket::bind((local, 0))?,
    };
    socket.connect(address)?;
    Ok(socket)
}
