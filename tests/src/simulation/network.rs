//! A driver with no kernel behind it, whose clock moves only when the shard waits.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::net::IpAddr;
use std::rc::Rc;

use nfsload_engine::internals::{Batch, ConnectionId, Driver, Endpoint, Events, Telemetry, Wait};
use nfsload_rpc::Transport;
use nfsload_rpc::record::RecordReader;

use super::peer::{Event, Outbox, Peer};

/// How far the clock moves in a turn that polls.
const POLL_NS: u64 = 25_000;
const MAX_CALL_BYTES: usize = 2 << 20;

pub(super) struct Network<P> {
    peer: Rc<RefCell<P>>,
    transport: Transport,
    now_ns: u64,
    /// By time, then in the order made.
    events: BTreeMap<(u64, u64), (ConnectionId, Event)>,
    events_made: u64,
    connections: BTreeMap<ConnectionId, (IpAddr, u64)>,
    reader: RecordReader,
}

impl<P: Peer> Network<P> {
    pub(super) fn new(peer: Rc<RefCell<P>>, transport: Transport) -> Self {
        let reader = RecordReader::new(MAX_CALL_BYTES, MAX_CALL_BYTES);
        let (events, connections) = Default::default();
        Self { peer, transport, now_ns: 1, events, events_made: 0, connections, reader }
    }

    fn post(&mut self, time_ns: u64, id: ConnectionId, event: Event) {
        self.events_made += 1;
        self.events.insert((time_ns.max(self.now_ns), self.events_made), (id, event));
    }
}

impl<P: Peer> Telemetry for Network<P> {
    fn now_ns(&self) -> u64 {
        self.now_ns
    }
}

impl<P: Peer> Driver for Network<P> {
    fn connect(&mut self, id: ConnectionId, endpoint: &Endpoint) -> io::Result<()> {
        self.connections.insert(id, (endpoint.address.ip(), self.events_made));
        let event = match self.peer.borrow_mut().accepts(endpoint.address.ip(), self.now_ns) {
            true => Event::Connected,
            false => Event::Closed(ErrorKind::ConnectionRefused),
        };
        self.post(self.now_ns + POLL_NS, id, event);
        Ok(())
    }

    fn close(&mut self, id: ConnectionId) {
        self.events.retain(|_, (other, _)| *other != id);
        if let Some((_, connection)) = self.connections.remove(&id) {
            self.peer.borrow_mut().closed(connection);
        }
    }

    fn send(&mut self, id: ConnectionId, batch: &mut Batch) {
        let (transport, events) = (self.transport, vec![(self.now_ns, Event::Sent)]);
        let (address, connection) = self.connections[&id];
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
        outbox.events.into_iter().for_each(|(time_ns, event)| self.post(time_ns, id, event));
    }

    fn turn(&mut self, wait: Wait, events: &mut dyn Events) -> io::Result<()> {
        let outboxes = self.peer.borrow_mut().take_outboxes();
        for Outbox { connection, events, .. } in outboxes {
            if let Some((&id, _)) = self.connections.iter().find(|(_, it)| it.1 == connection) {
                events.into_iter().for_each(|(time_ns, event)| self.post(time_ns, id, event));
            }
        }
        let limit_ns = match wait {
            Wait::Poll => self.now_ns + POLL_NS,
            Wait::Until(time_ns) => time_ns,
        };
        let next_ns = self.events.first_key_value().map_or(u64::MAX, |(key, _)| key.0);
        self.now_ns = limit_ns.min(next_ns).max(self.now_ns);
        let now_ns = self.now_ns;
        while let Some(entry) = self.events.first_entry().filter(|entry| entry.key().0 <= now_ns) {
            match entry.remove() {
                (id, Event::Connected) => events.connected(id, now_ns),
                (id, Event::Sent) => events.sent(id, now_ns),
                (id, Event::Bytes(bytes)) if self.transport == Transport::Udp => {
                    events.datagram(id, &bytes, now_ns)
                }
                (id, Event::Bytes(bytes)) => events.received(id, &bytes, now_ns),
                (id, Event::Closed(cause)) => {
                    self.close(id);
                    events.closed(id, cause.into(), now_ns);
                }
            }
        }
        Ok(())
    }
}
