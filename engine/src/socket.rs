//! Opening TCP and UDP connections, from reserved source ports when the process may bind them.

use std::hash::{BuildHasher, RandomState};
use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::ops::Range;
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use nfsload_rpc::Transport;
use socket2::{Domain, Protocol, Socket, Type};

/// The kernel's own NFS client takes these, so services keep clear of them.
const USUAL_PORTS: Range<u16> = 665..1024;
const LOWER_PORTS: Range<u16> = 200..665;
/// Services that may want to start here, or that firewalls single out.
const SERVICE_PORTS: &[u16] = &[
    319, 320, 389, 427, 443, 445, 464, 465, 500, 512, 513, 514, 515, 520, 521, 543, 544, 546, 547,
    548, 554, 563, 587, 593, 623, 631, 635, 636, 639, 646, 647, 664, 749, 750, 853, 860, 873, 953,
    989, 990, 992, 993, 995,
];
/// Connections this close together go on from the last port, and so don't retry the taken ones.
const BURST_GAP: Duration = Duration::from_secs(1);
/// How long a fruitless search stands, so that thousands of connections don't each repeat it.
const EXHAUSTED_FOR: Duration = Duration::from_millis(100);

/// Where a connection goes, and from which local address.
#[derive(Debug, Clone)]
pub struct Endpoint {
    pub address: SocketAddr,
    pub source: Option<IpAddr>,
    pub tries_reserved_port: bool,
    /// Its first connection, if that was opened ahead.
    opened: Option<Arc<Mutex<Option<Socket>>>>,
}

impl Endpoint {
    pub fn new(address: SocketAddr, source: Option<IpAddr>) -> Self {
        Self { address, source, tries_reserved_port: true, opened: None }
    }

    pub(crate) fn start_with(&mut self, socket: Socket) {
        self.opened = Some(Arc::new(Mutex::new(Some(socket))));
    }
}

/// Whether connections have come from ports under 1024, as Linux exports demand by default.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ReservedPorts {
    /// Every connection so far had one.
    Used,
    /// The process is not root and lacks `CAP_NET_BIND_SERVICE`.
    Forbidden,
    /// At least one connection found none free.
    Exhausted,
}

pub(crate) fn reserved_ports() -> ReservedPorts {
    ports().outcome
}

/// Starts to connect a non-blocking socket, which turns writable when the outcome is known.
pub(crate) fn start_connect(endpoint: &Endpoint, transport: Transport) -> io::Result<Socket> {
    if let Some(socket) = endpoint.opened.as_ref().and_then(|it| it.lock().ok()?.take()) {
        return Ok(socket);
    }
    let attempt = |port| {
        let socket = bound_socket(endpoint, transport, port)?;
        socket.set_nonblocking(true)?;
        match socket.connect(&endpoint.address.into()) {
            Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => Err(error),
            _ => Ok(socket),
        }
    };
    if !endpoint.tries_reserved_port {
        return attempt(0);
    }
    let mut shortfall = ReservedPorts::Exhausted;
    let tries = ports().begin_search(endpoint.address);
    for _ in 0..tries {
        let port = ports().next();
        // On loopback, such a socket would connect to itself.
        if port == endpoint.address.port() {
            continue;
        }
        match attempt(port) {
            Err(error) if is_taken(&error) => {}
            Err(error) if error.kind() == ErrorKind::PermissionDenied => {
                shortfall = ReservedPorts::Forbidden;
                break;
            }
            outcome => return outcome,
        }
    }
    // If this fails too, the ports were not the trouble.
    let socket = attempt(0)?;
    let mut ports = ports();
    ports.outcome = shortfall;
    if shortfall == ReservedPorts::Exhausted && tries > 0 {
        ports.exhausted = Some((endpoint.address, Instant::now()));
    }
    Ok(socket)
}

/// `bind` says the first of a listener's port; `connect` the second of one in use to this peer.
fn is_taken(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::AddrInUse | ErrorKind::AddrNotAvailable)
}

fn tcp_socket(domain: Domain, port: u16) -> io::Result<Socket> {
    let socket = Socket::new(domain, Type::STREAM, Some(Protocol::TCP))?;
    socket.set_tcp_nodelay(true)?;
    // Closing then resets: unsent calls are dropped, and no scarce port sits in TIME_WAIT.
    socket.set_linger(Some(Duration::ZERO))?;
    if port != 0 {
        // One port can then serve a connection to each peer.
        socket.set_reuse_address(true)?;
    }
    Ok(socket)
}

/// A `port` of 0 leaves the choice to the kernel.
fn bound_socket(endpoint: &Endpoint, transport: Transport, port: u16) -> io::Result<Socket> {
    let domain = Domain::for_address(endpoint.address);
    let socket = if transport == Transport::Udp {
        // Its port is not shared: of two such sockets, one would get the other's replies.
        Socket::new(domain, Type::DGRAM, Some(Protocol::UDP))?
    } else {
        tcp_socket(domain, port)?
    };
    if port != 0 || endpoint.source.is_some() {
        let any = match endpoint.address {
            SocketAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
            SocketAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
        };
        socket.bind(&SocketAddr::new(endpoint.source.unwrap_or(any), port).into())?;
    }
    Ok(socket)
}

/// The process's walk through the reserved ports.
struct Ports {
    order: Vec<u16>,
    position: usize,
    last_search: Instant,
    exhausted: Option<(SocketAddr, Instant)>,
    outcome: ReservedPorts,
}

fn ports() -> MutexGuard<'static, Ports> {
    static PORTS: LazyLock<Mutex<Ports>> = LazyLock::new(|| Mutex::new(Ports::new()));
    PORTS.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Ports {
    fn new() -> Self {
        let mut order: Vec<u16> = USUAL_PORTS.collect();
        order.rotate_left(RandomState::new().hash_one(0) as usize % USUAL_PORTS.len());
        order.extend(LOWER_PORTS.rev());
        order.retain(|port| !SERVICE_PORTS.contains(port));
        let (last_search, outcome) = (Instant::now(), ReservedPorts::Used);
        Self { order, position: 0, last_search, exhausted: None, outcome }
    }

    /// Returns how many ports are worth trying.
    fn begin_search(&mut self, peer: SocketAddr) -> usize {
        if self.last_search.elapsed() > BURST_GAP {
            self.position = 0;
        }
        self.last_search = Instant::now();
        match self.exhausted {
            Some((address, since)) if address == peer && since.elapsed() < EXHAUSTED_FOR => 0,
            _ => self.order.len(),
        }
    }

    fn next(&mut self) -> u16 {
        let port = self.order[self.position];
        self.position = (self.position + 1) % self.order.len();
        port
    }
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;

    use super::*;

    /// Not `eprintln!`, which the test harness would hide.
    fn skip(reason: &str) {
        io::Write::write_all(&mut io::stderr(), format!("skipped: {reason}\n").as_bytes()).unwrap();
    }

    fn connect(listener: &TcpListener, source: Option<IpAddr>) -> Socket {
        start_connect(&Endpoint::new(listener.local_addr().unwrap(), source), Transport::Tcp)
            .unwrap()
    }

    #[test]
    fn the_usual_ports_come_first_and_no_service_port_at_all() {
        let order = Ports::new().order;
        assert!(order.is_sorted_by_key(|port| !USUAL_PORTS.contains(port)));
        assert!(order.iter().all(|port| *port < 1024 && ![443, 631, 993].contains(port)));
    }

    #[test]
    fn quick_reconnections_do_not_use_up_the_reserved_ports() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        for _ in 0..2000 {
            let stream = connect(&listener, None);
            let (_accepted, from) = listener.accept().unwrap();
            if reserved_ports() == ReservedPorts::Forbidden {
                return skip("this process may not bind reserved ports");
            }
            assert!(from.port() < 1024 && stream.tcp_nodelay().unwrap());
            drop(stream);
        }
    }

    #[test]
    fn the_source_address_is_used() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let source = IpAddr::from([127, 0, 0, 9]);
        let _stream = connect(&listener, Some(source));
        assert_eq!(listener.accept().unwrap().1.ip(), source);
    }

    #[test]
    fn a_reserved_port_can_be_declined() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let usual = Endpoint::new(listener.local_addr().unwrap(), None);
        let endpoint = Endpoint { tries_reserved_port: false, ..usual };
        let _stream = start_connect(&endpoint, Transport::Tcp).unwrap();
        assert!(listener.accept().unwrap().1.port() >= 1024);
    }

    #[test]
    fn ipv6_connects() {
        let Ok(listener) = TcpListener::bind("[::1]:0") else {
            return skip("this host has no IPv6 loopback");
        };
        let stream = connect(&listener, None);
        assert_eq!(listener.accept().unwrap().1, stream.local_addr().unwrap().as_socket().unwrap());
    }
}
