//! A driver, a record of its events, and a listener to be its peer.

use std::io::{self, ErrorKind};
use std::net::{TcpListener, TcpStream};
use std::rc::Rc;
use std::time::Duration;

use nfsload_rpc::Transport;

use crate::buffer::Batch;
use crate::clock::now_ns;
use crate::driver::epoll::MioDriver;
use crate::driver::uring::{Features, UringDriver};
use crate::driver::{ConnectionId, Driver, DriverConfig, Events, Extras, Wait, ZeroCopy};
use crate::socket::Endpoint;

pub(super) const TIMEOUT: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(super) struct ConnectionLog {
    pub connected: bool,
    pub sent: usize,
    /// The stream, with a zero for each skipped byte.
    pub bytes: Vec<u8>,
    pub skipped: usize,
    pub datagrams: Vec<Vec<u8>>,
    pub closed: Option<ErrorKind>,
}

#[derive(Default)]
pub(super) struct Log {
    pub connections: Vec<ConnectionLog>,
    pub awaits_sent: bool,
    /// The stream is records of the second size, of which only a head of the first size matters.
    pub records: Option<(usize, usize)>,
}

impl Log {
    fn live(&mut self, connection: ConnectionId) -> &mut ConnectionLog {
        assert!(
            self.connections[connection].connected,
            "an event on connection {connection}, which is not connected"
        );
        &mut self.connections[connection]
    }
}

impl Events for Log {
    fn connected(&mut self, connection: ConnectionId, _: u64) {
        assert!(!std::mem::replace(&mut self.connections[connection].connected, true));
    }

    fn sent(&mut self, connection: ConnectionId, _: u64) {
        self.live(connection).sent += 1;
    }

    fn awaits_sent(&self, _: ConnectionId) -> bool {
        self.awaits_sent
    }

    fn received(&mut self, connection: ConnectionId, bytes: &[u8], _: u64) {
        self.live(connection).bytes.extend_from_slice(bytes);
    }

    fn datagram(&mut self, connection: ConnectionId, bytes: &[u8], _: u64) {
        self.live(connection).datagrams.push(bytes.to_vec());
    }

    fn skippable(&self, connection: ConnectionId) -> usize {
        let Some((head_bytes, record_bytes)) = self.records else { return 0 };
        let position = self.connections[connection].bytes.len() % record_bytes;
        if position < head_bytes { 0 } else { record_bytes - position }
    }

    fn skipped(&mut self, connection: ConnectionId, len: usize, _: u64) {
        assert!(len <= self.skippable(connection));
        let seen = self.live(connection);
        seen.skipped += len;
        seen.bytes.resize(seen.bytes.len() + len, 0);
    }

    fn closed(&mut self, connection: ConnectionId, cause: io::Error, _: u64) {
        self.connections[connection].connected = false;
        assert_eq!(self.connections[connection].closed.replace(cause.kind()), None);
    }
}

pub(super) struct Fixture {
    pub driver: Box<dyn Driver>,
    /// What the ring was granted, or `None` for mio.
    pub features: Option<Features>,
    pub spin: bool,
    pub zero_copy: Rc<ZeroCopy>,
    pub extras: Extras,
    pub log: Log,
    listener: TcpListener,
}

/// Not `eprintln!`, which the test harness would hide.
pub(super) fn skip(reason: &str) {
    io::Write::write_all(&mut io::stderr(), format!("skipped: {reason}\n").as_bytes()).unwrap();
}

pub(super) fn on_every_driver(connections: usize, discard_reads: bool, test: impl Fn(Fixture)) {
    let transport = Transport::Tcp;
    let extras = Extras::default();
    on_every_variant(
        DriverConfig { connections, transport, depth: 1, discard_reads, spin: false, extras },
        test,
    );
}

/// Runs `test` on mio and on io_uring with each feature taken away, in each manner of waiting.
pub(super) fn on_every_variant(config: DriverConfig, test: impl Fn(Fixture)) {
    let all = Features::ALL;
    let bare = Features { single_issuer: false, registered_ring: false, ..all };
    let variants = [
        (None, false, true),
        (None, false, false),
        (None, true, true),
        (Some(all), false, true),
        (Some(all), false, false),
        (Some(all), true, true),
        (Some(Features { defer_taskrun: false, ..all }), false, false),
        (Some(Features { single_issuer: false, ..all }), true, true),
        (Some(Features { registered_ring: false, ..all }), false, true),
        (Some(Features { registered_files: false, ..all }), false, false),
        (Some(Features { multishot: false, ..all }), false, false),
        // With many connections, both queues overflow.
        (Some(Features { max_entries: 4, ..all }), false, false),
        (Some(Features { registered_files: false, multishot: false, ..bare }), false, true),
    ];
    let plain = variants.map(|variant| (variant, config.extras));
    let extras = Extras { stamps: true, zero_copy: true, ..Extras::default() };
    let with_extras = [None, Some(all), Some(Features { multishot: false, ..all })]
        .map(|wanted| ((wanted, false, false), extras));
    let is_tcp = config.transport == Transport::Tcp;
    for ((wanted, spin, awaits_sent), extras) in
        plain.into_iter().chain(with_extras.into_iter().filter(|_| is_tcp))
    {
        println!("{wanted:?}, spin {spin}, awaits_sent {awaits_sent}, {extras:?}");
        let config = DriverConfig { spin, extras, ..config };
        let (features, zero_copy, driver): (_, _, Box<dyn Driver>) =
            match wanted.map(|wanted| UringDriver::new(&config, wanted)) {
                None => {
                    let driver = MioDriver::new(&config).unwrap();
                    (None, driver.zero_copy.clone(), Box::new(driver))
                }
                Some(Ok(driver)) => {
                    (Some(driver.features()), driver.zero_copy.clone(), Box::new(driver))
                }
                Some(Err(error)) => {
                    assert_ne!(error.kind(), ErrorKind::InvalidInput);
                    return skip(&format!("io_uring is not available: {error}"));
                }
            };
        let connections = (0..config.connections).map(|_| ConnectionLog::default()).collect();
        let log = Log { connections, awaits_sent, records: None };
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        test(Fixture { driver, features, spin, zero_copy, extras, log, listener });
    }
}

impl Fixture {
    pub(super) fn endpoint(&self) -> Endpoint {
        Endpoint::new(self.listener.local_addr().unwrap(), None)
    }

    /// Connects a connection, and returns the peer's end.
    pub(super) fn connect(&mut self, connection: ConnectionId) -> TcpStream {
        self.log.connections[connection] = ConnectionLog::default();
        self.driver.connect(connection, &self.endpoint()).unwrap();
        self.until(|log| log.connections[connection].connected);
        let (peer, _) = self.listener.accept().unwrap();
        peer.set_read_timeout(Some(TIMEOUT)).unwrap();
        peer.set_write_timeout(Some(TIMEOUT)).unwrap();
        peer
    }

    pub(super) fn send(&mut self, connection: ConnectionId, bytes: &[u8]) {
        let mut batch = Batch::new(bytes.len(), 0);
        batch.spare().copy_from_slice(bytes);
        batch.advance(bytes.len());
        self.driver.send(connection, &mut batch);
    }

    /// Waits without a deadline of any use, so that a lost wake-up fails the test.
    pub(super) fn until(&mut self, done: impl Fn(&Log) -> bool) {
        let deadline_ns = now_ns() + TIMEOUT.as_nanos() as u64;
        while !done(&self.log) {
            self.driver.turn(Wait::Until(deadline_ns), &mut self.log).unwrap();
            assert!(now_ns() < deadline_ns, "the driver is stuck");
        }
    }

    /// Returns how many turns it took.
    pub(super) fn pass(&mut self, span_ns: u64) -> usize {
        let (deadline_ns, mut turns) = (now_ns() + span_ns, 0);
        while turns == 0 || now_ns() < deadline_ns {
            self.driver.turn(Wait::Until(deadline_ns), &mut self.log).unwrap();
            turns += 1;
        }
        turns
    }
}
