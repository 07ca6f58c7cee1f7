//! The server's side of a simulation.

use std::io::ErrorKind;
use std::net::IpAddr;
use std::ops::Range;

use nfsload_rpc::Transport;
use nfsload_rpc::record::mark;
use nfsload_server::{Backend, Config, Responder};

pub(super) enum Event {
    Connected,
    Sent,
    Bytes(Vec<u8>),
    Closed(ErrorKind),
}

/// What a peer does about a batch of calls. Things set for the same time happen in order.
pub struct Outbox {
    pub transport: Transport,
    /// Where the calls were sent.
    pub address: IpAddr,
    /// No other connection has had this number.
    pub connection: u64,
    pub(super) events: Vec<(u64, Event)>,
}

impl Outbox {
    /// A whole message, which reaches the client at `time_ns`.
    pub fn reply(&mut self, time_ns: u64, message: &[u8]) {
        let mark = mark(message.len()).to_be_bytes();
        match self.events.last_mut() {
            _ if self.transport == Transport::Udp => self.deliver(time_ns, message),
            Some((last_ns, Event::Bytes(last))) if *last_ns == time_ns => {
                last.extend(mark);
                last.extend(message);
            }
            _ => self.deliver(time_ns, &[&mark, message].concat()),
        }
    }

    /// Any bytes, as a datagram or as a receive of their own.
    pub fn deliver(&mut self, time_ns: u64, bytes: &[u8]) {
        self.events.push((time_ns, Event::Bytes(bytes.into())));
    }

    pub fn close(&mut self, time_ns: u64, cause: ErrorKind) {
        self.events.push((time_ns, Event::Closed(cause)));
    }
}

/// The bytes with which `peer` answers a call over TCP, whenever it would send them.
pub(super) fn answer(peer: &mut impl Peer, call: &[u8], connection: u64, now_ns: u64) -> Vec<u8> {
    let (transport, address) = (Transport::Tcp, [127, 0, 0, 1].into());
    let mut outbox = Outbox { transport, address, connection, events: Vec::new() };
    peer.receive(call, now_ns, &mut outbox);
    match outbox.events.pop() {
        Some((_, Event::Bytes(reply))) if outbox.events.is_empty() => reply,
        _ => panic!("the peer must answer each call once"),
    }
}

pub trait Peer: 'static {
    fn accepts(&mut self, _address: IpAddr, _now_ns: u64) -> bool {
        true
    }

    /// Takes one call, without its record mark.
    fn receive(&mut self, call: &[u8], now_ns: u64, outbox: &mut Outbox);

    /// The client has seen the end of the connection with this number.
    fn closed(&mut self, _connection: u64) {}

    /// What it does on connections of its own choice.
    fn take_outboxes(&mut self) -> Vec<Outbox> {
        Vec::new()
    }

    /// Answers what is no part of the simulation, such as MOUNT.
    fn responder(&mut self) -> &mut Responder;
}

/// The built-in server, a fixed time away.
pub struct Steady {
    pub round_trip_ns: u64,
    /// Calls sent within this time are answered as if sent at its end.
    pub stall_ns: Range<u64>,
    responder: Responder,
    reply: Vec<u8>,
}

impl Steady {
    pub fn new(backend: Backend) -> Self {
        let config = Config { backend, memory_limit_bytes: 8 << 30, ..Config::default() };
        let responder = Responder::new(&config);
        Self { round_trip_ns: 200_000, stall_ns: 0..0, responder, reply: Vec::new() }
    }

    pub fn last_reply(&self) -> &[u8] {
        &self.reply
    }
}

impl Peer for Steady {
    fn receive(&mut self, call: &[u8], now_ns: u64, outbox: &mut Outbox) {
        self.reply.clear();
        assert!(self.responder.answer(call, &mut self.reply), "the client sent no RPC call");
        let start_ns = if self.stall_ns.contains(&now_ns) { self.stall_ns.end } else { now_ns };
        outbox.reply(start_ns + self.round_trip_ns, &self.reply);
    }

    fn responder(&mut self) -> &mut Responder {
        &mut self.responder
    }
}
