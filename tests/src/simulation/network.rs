//! A driver with no kernel behind it, whose clock moves only when the shard waits.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::net::IpAddr;
use std::rc::Rc;

use nfsload_engine::internals::{Batch, Driver, Endpoint, Events, LinkId, Wait};
use nfsload_rpc::Transport;
use nfsload_rpc::record::{RecordReader, mark};

use super::Peer;

/// How far the clock moves in a turn that polls.
const POLL_NS: u64 = 25_000;
const MAX_CALL_BYTES: usize = 2 << 20;

enum Event {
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
    events: Vec<(u64, Event)>,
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

pub(super) struct Network<P> {
    peer: Rc<RefCell<P>>,
    transport: Transport,
    now_ns: u64,
    /// By time, then in the order made.
    events: BTreeMap<(u64, u64), (LinkId, Event)>,
    events_made: u64,
    connections: BTreeMap<LinkId, (IpAddr, u64)>,
    reader: RecordReader,
}

impl<P: Peer> Network<P> {
    pub(super) fn new(peer: Rc<RefCell<P>>, transport: Transport) -> Self {
        let reader = RecordReader::new(MAX_CALL_BYTES, MAX_CALL_BYTES);
        let (events, connections) = Default::default();
        Self { peer, transport, now_ns: 1, events, events_made: 0, connections, reader }
    }

    fn post(&mut self, time_ns: u64, link: LinkId, event: Event) {
        self.events_made += 1;
        self.events.insert((time_ns.max(self.now_ns), self.events_made), (link, event));
    }
}

impl<P: Peer> Driver for Network<P> {
    fn now_ns(&self) -> u64 {
        self.now_ns
    }

    fn connect(&mut self, link: LinkId, endpoint: &Endpoint) -> io::Result<()> {
        self.connections.insert(link, (endpoint.address.ip(), self.events_made));
        let event = match self.peer.borrow_mut().accepts(endpoint.address.ip(), self.now_ns) {
            true => Event::Connected,
            false => Event::Closed(ErrorKind::ConnectionRefused),
        };
        self.post(self.now_ns + POLL_NS, link, event);
        Ok(())
    }

    fn close(&mut self, link: LinkId) {
        self.events.retain(|_, (other, _)| *other != link);
    }

    fn send(&mut self, link: LinkId, batch: &mut Batch) {
        let (transport, events) = (self.transport, vec![(self.now_ns, Event::Sent)]);
        let (address, connection) = self.connections[&link];
        let mut outbox = Outbox { transport, address, connection, events };
        let mut receive =
            |call: &[u8]| self.peer.borrow_mut().receive(call, self.now_ns, &mut outbox);
        if transport == Transport::Udp {
            let bytes = batch.segments().collect::<Vec<_>>().concat();
            let mut rest = &bytes[..];
            batch
                .datagram_lens()
                .for_each(|len| receive(rest.split_off(..len).expect("its bytes")));
        } else {
            for mut segment in batch.segments() {
                while let Some(call) = self.reader.next(&mut segment).expect("a sane size") {
                    receive(call.rest());
                }
            }
        }
        batch.clear();
        outbox.events.into_iter().for_each(|(time_ns, event)| self.post(time_ns, link, event));
    }

    fn turn(&mut self, wait: Wait, events: &mut dyn Events) -> io::Result<()> {
        let limit_ns = match wait {
            Wait::Poll => self.now_ns + POLL_NS,
            Wait::Until(time_ns) => time_ns,
        };
        let next_ns = self.events.first_key_value().map_or(u64::MAX, |(key, _)| key.0);
        self.now_ns = limit_ns.min(next_ns).max(self.now_ns);
        let now_ns = self.now_ns;
        while let Some(entry) = self.events.first_entry().filter(|entry| entry.key().0 <= now_ns) {
            match entry.remove() {
                (link, Event::Connected) => events.connected(link, now_ns),
                (link, Event::Sent) => events.sent(link, now_ns),
                (link, Event::Bytes(bytes)) if self.transport == Transport::Udp => {
                    events.datagram(link, &bytes, now_ns)
                }
                (link, Event::Bytes(bytes)) => events.received(link, &bytes, now_ns),
                (link, Event::Closed(cause)) => {
                    self.close(link);
                    events.closed(link, cause.into(), now_ns);
                }
            }
        }
        Ok(())
    }

    fn syscalls(&self) -> u64 {
        0
    }
}
