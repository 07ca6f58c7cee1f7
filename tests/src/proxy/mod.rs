//! A proxy that stands between `nfsload` and a server, on TCP and UDP, and misbehaves on demand.
//!
//! Its own [`Fault`]s know only of bytes, records and RPC. What needs to understand a
//! program is a [`Rewriter`], such as [`nfs3::Nfs3`]. None of it shares code with the client.

mod exchange;
mod injector;
mod message;
pub mod nfs3;
mod tcp;
mod udp;

use std::net::{Ipv4Addr, SocketAddr, TcpListener, UdpSocket};
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

pub use self::injector::Injector;
pub use self::message::Call;
use crate::{PROCEDURES, target};

/// What the proxy can do to any RPC traffic. Unless it says otherwise, each acts on a reply.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Fault {
    /// It is overtaken by the next.
    Reorder,
    /// It carries a verifier of up to 400 bytes.
    Verifier,
    Duplicate,
    LoseReply,
    LoseCall,
    /// It lacks its end, though its record mark or datagram is sound.
    Truncate,
    /// A copy with another XID comes first.
    UnknownXid,
    /// Random bytes come first: in the stream, or as a datagram.
    Garbage,
    /// TCP: it comes in many fragments, some of them empty.
    Fragment,
    /// TCP: its head comes a byte at a time.
    ByteByByte,
    /// TCP: its record mark claims 2 GiB.
    HugeMark,
    /// TCP: the connection ends within it.
    CutOff,
    /// TCP: the connection is reset instead.
    Reset,
    /// TCP: the server's half is closed instead, and calls are still taken.
    HalfClose,
    /// TCP: the connection stays open, and never answers again.
    Silence,
    /// TCP: no call is read while this many are unanswered on the connection.
    CallLimit(usize),
    /// TCP: connections past this many are reset.
    ConnectionLimit(usize),
    /// TCP: a connection is closed after [`IDLE`] without a call.
    CloseIdle,
    /// TCP: calls to MOUNT are told that there is no such program.
    MountOnUdpOnly,
    /// Connections are reset, new ones too, and datagrams are lost.
    Down,
}

pub const IDLE: Duration = Duration::from_millis(200);

/// Changes the calls and results of one RPC program.
pub trait Rewriter: Send {
    /// Returns results to answer with, if the server is not to see the call.
    fn call(&mut self, _call: &mut Call) -> Option<Vec<u8>> {
        None
    }

    /// Changes the results of a call that the server accepted.
    fn results(&mut self, call: &Call, results: &mut Vec<u8>);
}

/// Relays until the test program ends.
pub struct Proxy {
    pub address: SocketAddr,
    pub faults: Injector<Fault>,
    shared: Arc<Shared>,
}

struct Shared {
    server: SocketAddr,
    faults: Injector<Fault>,
    rewriters: Mutex<Vec<Box<dyn Rewriter>>>,
    /// The procedure of each NFS call.
    log: Mutex<Vec<u32>>,
    connections: AtomicUsize,
    udp: Option<UdpSocket>,
    udp_clients: Mutex<Vec<SocketAddr>>,
}

impl Shared {
    fn udp(&self) -> &UdpSocket {
        self.udp.as_ref().expect("the proxy listens on UDP")
    }
}

impl Proxy {
    /// Listens on a free port of 127.0.0.1.
    pub fn before(server: SocketAddr, seed: u64) -> Proxy {
        Self::on((Ipv4Addr::LOCALHOST, 0).into(), server, seed)
    }

    pub fn on(address: SocketAddr, server: SocketAddr, seed: u64) -> Proxy {
        // A port that is free for TCP may be taken for UDP.
        let bind = |_| {
            let tcp = TcpListener::bind(address).ok()?;
            Some((UdpSocket::bind(tcp.local_addr().ok()?).ok()?, tcp))
        };
        let (udp, tcp) = (0..100).find_map(bind).expect("a free port");
        Self::start(tcp, Some(udp), server, seed)
    }

    pub fn on_tcp_only(server: SocketAddr, seed: u64) -> Proxy {
        let tcp = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).expect("a free port");
        Self::start(tcp, None, server, seed)
    }

    fn start(tcp: TcpListener, udp: Option<UdpSocket>, server: SocketAddr, seed: u64) -> Proxy {
        let (address, faults) = (tcp.local_addr().expect("its address"), Injector::new(seed));
        let shared = Arc::new(Shared {
            server,
            faults: faults.clone(),
            rewriters: Mutex::default(),
            log: Mutex::default(),
            connections: AtomicUsize::new(0),
            udp,
            udp_clients: Mutex::default(),
        });
        let (for_tcp, for_udp) = (shared.clone(), shared.clone());
        thread::spawn(move || tcp::serve(&tcp, &for_tcp));
        if shared.udp.is_some() {
            thread::spawn(move || udp::serve(&for_udp));
        }
        Proxy { address, faults, shared }
    }

    /// The TARGET for a built-in server behind this proxy.
    pub fn target(&self) -> String {
        target(self.address, "/")
    }

    pub fn rewrite_with(&self, rewriter: impl Rewriter + 'static) {
        self.shared.rewriters.lock().unwrap().push(Box::new(rewriter));
    }

    /// Shows `read` the procedure of each NFS call so far, in order of arrival.
    pub fn with_calls<T>(&self, read: impl FnOnce(&[u32]) -> T) -> T {
        read(&self.shared.log.lock().unwrap())
    }

    /// How many calls of this NFSv3 procedure have come.
    pub fn count(&self, procedure: &str) -> u64 {
        let is_wanted = |call: &&u32| PROCEDURES.get(**call as usize) == Some(&procedure);
        self.with_calls(|calls| calls.iter().filter(is_wanted).count() as u64)
    }

    /// Sends each UDP client this many datagrams of 32 KiB, which answer nothing.
    pub fn flood(&self, datagrams: usize) {
        for client in self.shared.udp_clients.lock().unwrap().iter() {
            for _ in 0..datagrams {
                self.shared.udp().send_to(&[0; 32 << 10], client).expect("a datagram is sent");
            }
        }
    }
}
