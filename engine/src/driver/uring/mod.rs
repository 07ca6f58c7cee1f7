//! The io_uring driver: all of a turn's sends and receives share one system call.

mod buffers;
mod complete;
mod connection;
mod receive;
mod ring;
mod submit;
mod udp;

use std::collections::VecDeque;
use std::os::fd::AsRawFd;
use std::rc::Rc;
use std::{hint, io, mem};

use io_uring::types::Napi;

use self::buffers::ReceiveBuffers;
use self::connection::{Connection, Op, State};
pub(super) use self::ring::Features;
use self::ring::{Completion, Ring};
use super::ancillary::{RecvHeader, read_error_queue};
use super::low_water::LowWater;
use super::receive_size::ReceiveSizer;
use super::udp::{Backoff, UdpReceiver, can_segment, drops, size_receive_buffer};
use super::{ConnectionId, Driver, DriverConfig, Events, SocketState, Telemetry, Wait, ZeroCopy};
use crate::buffer::Batch;
use crate::clock::now_ns;
use crate::socket::{Endpoint, start_connect};

const DROP_TIMEOUT_NS: u64 = 5_000_000_000;

pub(super) struct UringDriver {
    ring: Ring,
    buffers: ReceiveBuffers,
    connections: Box<[Connection]>,
    /// Connections that may need a request made, each listed once.
    listed: VecDeque<ConnectionId>,
    rotation: usize,
    /// Whether the shard lets this turn sleep.
    sleeps: bool,
    /// Connections with an unsignaled send whose fate is not yet known.
    unsignaled: Vec<ConnectionId>,
    completions: Vec<Completion>,
    /// Over UDP without multishot receive, it takes the datagrams behind the one received.
    receiver: Option<Box<UdpReceiver>>,
    backoff: Backoff,
    drops_of_closed_sockets: u64,
    config: DriverConfig,
    /// One for each connection if stamps are wanted, and otherwise none.
    headers: Box<[RecvHeader]>,
    pub zero_copy: Rc<ZeroCopy>,
}

impl UringDriver {
    pub(super) fn new(config: &DriverConfig, mut wanted: Features) -> io::Result<Self> {
        let udp = config.is_udp();
        let discard_reads = config.discard_reads && !udp;
        // A multishot receive copies everything.
        wanted.multishot &= !discard_reads;
        // Each datagram takes a request to send and a buffer to receive.
        let each = if udp { config.depth + Op::ALL.len() } else { 2 };
        let mut ring = Ring::new(config.connections, config.connections * each, wanted)?;
        let per_turn = (config.connections - config.extras.spare_connections) * each;
        // SAFETY: `Drop` waits for every receive to end before the buffers are freed.
        let shared =
            ring.features.multishot.then(|| unsafe { ReceiveBuffers::shared(&ring, per_turn) });
        let shared = shared.and_then(Result::ok);
        ring.features.multishot = shared.is_some();
        let buffers =
            shared.unwrap_or_else(|| ReceiveBuffers::per_connection(config.connections, udp));
        let sizer = ReceiveSizer::new(discard_reads, buffers.buffer_bytes);
        let (stamps, zero_copy) = (config.extras.stamps, ZeroCopy::new(config.zero_copy()));
        Ok(Self {
            connections: (0..config.connections)
                .map(|_| Connection::new(sizer, &zero_copy))
                .collect(),
            listed: VecDeque::with_capacity(config.connections),
            rotation: 0,
            sleeps: false,
            unsignaled: Vec::with_capacity(config.connections),
            completions: Vec::with_capacity(ring.completion_capacity()),
            receiver: (udp && !ring.features.multishot).then(|| UdpReceiver::new(stamps)),
            backoff: Backoff::new(config.connections),
            drops_of_closed_sockets: 0,
            config: *config,
            ring,
            buffers,
            headers: (0..config.connections)
                .filter(|_| stamps)
                .map(|_| RecvHeader::new())
                .collect(),
            zero_copy,
        })
    }

    pub(super) fn busy_poll(&self, time_us: u32) -> io::Result<()> {
        self.ring.submitter().register_napi(&mut Napi::new().set_busy_poll_timeout(time_us))
    }

    pub(super) fn features(&self) -> Features {
        self.ring.features
    }

    fn list(&mut self, id: ConnectionId) {
        if !mem::replace(&mut self.connections[id].listed, true) {
            self.listed.push_back(id);
        }
    }

    fn fail(&mut self, id: ConnectionId, cause: io::Error, now_ns: u64, events: &mut dyn Events) {
        self.close(id);
        events.closed(id, cause, now_ns);
    }

    fn submit_and_wait(&mut self, wait: Wait) -> io::Result<()> {
        loop {
            let time_left = match wait {
                Wait::Until(deadline_ns) if !self.ring.has_completions() => {
                    Some(now_ns()..deadline_ns).filter(|left| !left.is_empty())
                }
                _ => None,
            };
            if let Some(left) = time_left.clone().filter(|_| !self.config.spin) {
                return self.ring.sleep(left);
            }
            if self.ring.needs_enter() {
                self.ring.enter(0)?;
            }
            if time_left.is_none() || self.ring.has_completions() {
                return Ok(());
            }
            hint::spin_loop();
        }
    }
}

impl Telemetry for UringDriver {
    fn dropped_datagrams(&self) -> u64 {
        let open = self
            .connections
            .iter()
            .map(|connection| drops(connection.socket.as_ref(), &self.config));
        self.drops_of_closed_sockets + open.sum::<u64>()
    }

    fn socket_state(&self, connection: ConnectionId) -> Option<SocketState> {
        SocketState::of(self.connections[connection].socket.as_ref()?, self.config.is_udp())
    }

    fn syscalls(&self) -> u64 {
        self.ring.syscalls
    }
}

impl Driver for UringDriver {
    fn connect(&mut self, connection: ConnectionId, endpoint: &Endpoint) -> io::Result<()> {
        self.close(connection);
        let socket = start_connect(endpoint, self.config.transport)?;
        if self.config.is_udp() {
            size_receive_buffer(&socket, self.config.depth)?;
            self.connections[connection].datagrams.segmenting = can_segment(&socket, &self.config);
        }
        self.connections[connection].socket = Some(socket);
        self.connections[connection].state = State::Opened;
        self.connections[connection].low_water = LowWater::default();
        Ok(())
    }

    fn close(&mut self, connection: ConnectionId) {
        self.drops_of_closed_sockets +=
            drops(self.connections[connection].socket.as_ref(), &self.config);
        self.connections[connection].close();
        self.list(connection);
    }

    fn send(&mut self, id: ConnectionId, batch: &mut Batch) {
        let connection = &mut self.connections[id];
        // Otherwise the kernel could still be reading the batch that this one replaces.
        assert!(
            connection.state == State::Connected && !connection.sending,
            "connection {id} can't take a batch"
        );
        if self.config.is_udp() {
            connection.datagrams.load(batch);
        } else {
            connection.outgoing.load(batch);
        }
        (connection.sending, connection.congested) = (true, false);
        self.list(id);
    }

    fn turn(&mut self, wait: Wait, events: &mut dyn Events) -> io::Result<()> {
        while let Some(id) = self.backoff.pop_due() {
            self.list(id);
        }
        self.sleeps = wait != Wait::Poll;
        let unresolved = !self.unsignaled.is_empty();
        // A stamp in the error queue makes a single receive retry, so it must be read before a sleep.
        let stamps_first =
            self.config.extras.stamps && !self.ring.features.multishot && !self.listed.is_empty();
        let wait = if stamps_first { Wait::Poll } else { wait };
        let may_sleep = wait != Wait::Poll && !self.config.spin && !unresolved;
        let reported = self.queue_requests(may_sleep, events)?;
        let urgent = reported || unresolved || !self.listed.is_empty();
        self.submit_and_wait(if urgent { Wait::Poll } else { self.backoff.limit(wait) })?;
        self.report_completions(events);
        Ok(())
    }

    fn set_low_water(&mut self, id: ConnectionId, bytes: usize) -> bool {
        let Connection { socket, low_water, .. } = &mut self.connections[id];
        self.ring.syscalls += socket.as_ref().map_or(0, |it| low_water.ask(it.as_raw_fd(), bytes));
        true
    }

    fn is_connected(&self, connection: ConnectionId) -> bool {
        self.connections[connection].state == State::Connected
    }

    fn report_departures(&mut self, connection: ConnectionId, events: &mut dyn Events) {
        if let Some(socket) = &self.connections[connection].socket {
            self.ring.syscalls += read_error_queue(socket.as_raw_fd(), connection, events, drop);
        }
    }
}

impl Drop for UringDriver {
    /// Closing a ring does not wait for its requests, and they point into our memory.
    fn drop(&mut self) {
        (0..self.connections.len()).for_each(|connection| self.close(connection));
        let deadline_ns = now_ns() + DROP_TIMEOUT_NS;
        while !self.connections.iter().all(Connection::is_idle) {
            if now_ns() > deadline_ns
                || self.turn(Wait::Until(deadline_ns), &mut IgnoreEvents).is_err()
            {
                mem::forget(mem::take(&mut self.connections));
                mem::forget(mem::take(&mut self.headers));
                mem::forget(mem::replace(
                    &mut self.buffers,
                    ReceiveBuffers::per_connection(0, false),
                ));
                return;
            }
        }
    }
}

/// For turns in which every connection is closed, and so has nothing to report.
struct IgnoreEvents;

impl Events for IgnoreEvents {
    fn connected(&mut self, _: ConnectionId, _: u64) {}
    fn sent(&mut self, _: ConnectionId, _: u64) {}
    fn received(&mut self, _: ConnectionId, _: &[u8], _: u64) {}
    fn skipped(&mut self, _: ConnectionId, _: usize, _: u64) {}
    fn closed(&mut self, _: ConnectionId, _: io::Error, _: u64) {}
    fn skippable(&self, _: ConnectionId) -> usize {
        0
    }
}
