//! The mio driver: edge-triggered epoll, and a system call for each send and receive.

mod tcp;
mod timer;
mod udp;

use std::io::{self, ErrorKind};
use std::mem;
use std::os::fd::{AsRawFd, RawFd};
use std::rc::Rc;
use std::time::Duration;

use mio::unix::SourceFd;
use mio::{Interest, Token};
use socket2::Socket;

use self::timer::Timer;
use super::ancillary::{enable_stamps, read_error_queue};
use super::low_water::LowWater;
use super::outgoing::Outgoing;
use super::receive_size::ReceiveSizer;
use super::sys::{Plain, check, set_option};
use super::udp::{Backoff, Datagrams, UdpReceiver, can_segment, drops, size_receive_buffer};
use super::{ConnectionId, Driver, DriverConfig, Events, SocketState, Telemetry, Wait, ZeroCopy};
use crate::buffer::{Batch, Pages};
use crate::clock::now_ns;
use crate::socket::{Endpoint, start_connect};

const TIMER: Token = Token(usize::MAX);
/// The `libc` crate lacks it.
const SO_ZEROCOPY: i32 = 60;
const BUFFER_BYTES: usize = 256 << 10;
/// After this many, the other connections and the calls that are due have their turn.
const RECEIVES_PER_TURN: usize = 4;

pub(super) struct MioDriver {
    poll: mio::Poll,
    readiness: mio::Events,
    timer: Timer,
    connections: Vec<Connection>,
    /// Connections with a new batch, and connections that may have bytes waiting. Each is listed once.
    to_send: Vec<ConnectionId>,
    to_receive: Vec<ConnectionId>,
    buffer: Pages,
    /// Takes the place of `buffer` over UDP.
    receiver: Option<Box<UdpReceiver>>,
    backoff: Backoff,
    drops_of_closed_sockets: u64,
    config: DriverConfig,
    syscalls: u64,
    /// Whether the shard lets this turn sleep.
    sleeps: bool,
    pub zero_copy: Rc<ZeroCopy>,
}

struct Connection {
    socket: Option<Socket>,
    connected: bool,
    outgoing: Outgoing,
    datagrams: Datagrams,
    watching_writable: bool,
    sending: bool,
    listed_to_send: bool,
    listed_to_receive: bool,
    /// No further edge will come, so a short receive is not the last.
    ending: bool,
    sizer: ReceiveSizer,
    low_water: LowWater,
}

impl MioDriver {
    pub(super) fn new(config: &DriverConfig) -> io::Result<Self> {
        let (poll, timer) = (mio::Poll::new()?, Timer::new()?);
        poll.registry().register(
            &mut SourceFd(&timer.fd.as_raw_fd()),
            TIMER,
            Interest::READABLE,
        )?;
        let zero_copy = ZeroCopy::new(config.zero_copy());
        let connection = |_| Connection {
            socket: None,
            connected: false,
            outgoing: Outgoing::new(&zero_copy),
            datagrams: Datagrams::default(),
            watching_writable: false,
            sending: false,
            listed_to_send: false,
            listed_to_receive: false,
            ending: false,
            low_water: LowWater::default(),
            sizer: ReceiveSizer::new(config.discard_reads, BUFFER_BYTES),
        };
        Ok(Self {
            poll,
            readiness: mio::Events::with_capacity(config.connections + 1),
            timer,
            connections: (0..config.connections).map(connection).collect(),
            to_send: Vec::with_capacity(config.connections),
            to_receive: Vec::with_capacity(config.connections),
            buffer: Pages::new(BUFFER_BYTES),
            receiver: config.is_udp().then(|| UdpReceiver::new(config.extras.stamps)),
            backoff: Backoff::new(config.connections),
            drops_of_closed_sockets: 0,
            config: *config,
            syscalls: 0,
            sleeps: false,
            zero_copy,
        })
    }

    pub(super) fn busy_poll(&self, time_us: u32) -> io::Result<()> {
        // A budget of 0 is the kernel's own.
        let mut params = libc::epoll_params::zeroed();
        params.busy_poll_usecs = time_us;
        // SAFETY: the request reads one `epoll_params`.
        check(unsafe { libc::ioctl(self.poll.as_raw_fd(), libc::EPIOCSPARAMS, &params) }).map(drop)
    }

    /// Whether stamps or releases come, which show as errors.
    fn uses_error_queue(&self) -> bool {
        self.config.extras.stamps || self.config.zero_copy()
    }

    fn list_to_send(&mut self, id: ConnectionId) {
        if !mem::replace(&mut self.connections[id].listed_to_send, true) {
            self.to_send.push(id);
        }
    }

    /// Returns whether it reported something that the caller must act on without delay.
    fn send_new_batches(&mut self, events: &mut dyn Events) -> bool {
        let mut urgent = false;
        for index in 0..self.to_send.len() {
            let id = self.to_send[index];
            self.connections[id].listed_to_send = false;
            let awaited = events.awaits_sent(id);
            self.flush(id, events);
            urgent |= !self.connections[id].connected || (awaited && !self.connections[id].sending);
        }
        self.to_send.clear();
        urgent
    }

    fn flush(&mut self, id: ConnectionId, events: &mut dyn Events) {
        let Some(fd) = self.connections[id].fd() else { return };
        if self.config.is_udp() {
            self.flush_datagrams(id, fd, events);
        } else {
            self.flush_stream(id, fd, events);
        }
    }

    fn await_readiness(&mut self, wait: Wait) -> io::Result<()> {
        loop {
            let mut timeout = Some(Duration::ZERO);
            let mut again = false;
            if let Wait::Until(deadline_ns) = wait
                && let now_ns = now_ns()
                && now_ns < deadline_ns
            {
                again = self.config.spin;
                if !self.config.spin {
                    self.syscalls += u64::from(self.timer.expire_by(deadline_ns, now_ns)?);
                    timeout = None;
                }
            }
            self.syscalls += 1;
            match self.poll.poll(&mut self.readiness, timeout) {
                Err(error) if error.kind() != ErrorKind::Interrupted => return Err(error),
                _ if again && self.readiness.is_empty() => {}
                _ => return Ok(()),
            }
        }
    }

    fn on_ready(&mut self, event: &mio::event::Event, events: &mut dyn Events) {
        let (id, uses_error_queue) = (event.token().0, self.uses_error_queue());
        let connection = &mut self.connections[id];
        let Some(socket) = &connection.socket else { return };
        if !connection.connected {
            self.syscalls += 1;
            if let Some(error) = socket.take_error().unwrap_or_else(Some) {
                return self.fail(id, error, events);
            }
            if self.config.extras.stamps
                && let Err(error) = enable_stamps(socket.as_raw_fd(), self.config.transport)
            {
                return self.fail(id, error, events);
            }
            connection.connected = true;
            events.connected(id, now_ns());
        }
        // A TCP error that matters also ends the stream.
        let has_failed = event.is_error() && (!uses_error_queue || self.receiver.is_some());
        connection.ending |= event.is_read_closed() || has_failed;
        if (event.is_readable() || connection.ending)
            && !mem::replace(&mut connection.listed_to_receive, true)
        {
            self.to_receive.push(id);
        }
        if event.is_error() && self.config.zero_copy() {
            self.report_departures(id, events);
        }
        if event.is_writable() {
            self.flush(id, events);
        }
    }

    /// Receives, and returns whether the connection stays listed because more bytes may be waiting.
    fn receive(&mut self, id: ConnectionId, events: &mut dyn Events) -> bool {
        self.connections[id].listed_to_receive = match self.config.is_udp() {
            true => self.receive_datagrams(id, events),
            false => self.receive_stream(id, events),
        };
        self.connections[id].listed_to_receive
    }

    fn fail(&mut self, id: ConnectionId, cause: io::Error, events: &mut dyn Events) {
        self.close(id);
        events.closed(id, cause, now_ns());
    }
}

impl Connection {
    fn fd(&self) -> Option<RawFd> {
        self.socket.as_ref().filter(|_| self.connected).map(AsRawFd::as_raw_fd)
    }
}

impl Telemetry for MioDriver {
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
        self.syscalls
    }
}

impl Driver for MioDriver {
    fn connect(&mut self, connection: ConnectionId, endpoint: &Endpoint) -> io::Result<()> {
        self.close(connection);
        let socket = start_connect(endpoint, self.config.transport)?;
        if self.config.is_udp() {
            size_receive_buffer(&socket, self.config.depth)?;
            self.connections[connection].datagrams.segmenting = can_segment(&socket, &self.config);
        }
        if self.config.zero_copy()
            && set_option(socket.as_raw_fd(), libc::SOL_SOCKET, SO_ZEROCOPY, 1).is_err()
        {
            // Such a socket would copy and release nothing, so no connection may use zero copy again.
            self.zero_copy.refused(libc::EOPNOTSUPP);
        }
        let interest = Interest::READABLE | Interest::WRITABLE;
        self.poll.registry().register(
            &mut SourceFd(&socket.as_raw_fd()),
            Token(connection),
            interest,
        )?;
        self.connections[connection].socket = Some(socket);
        self.connections[connection].watching_writable = true;
        self.connections[connection].low_water = LowWater::default();
        Ok(())
    }

    fn close(&mut self, connection: ConnectionId) {
        self.drops_of_closed_sockets +=
            drops(self.connections[connection].socket.as_ref(), &self.config);
        let connection = &mut self.connections[connection];
        if let Some(socket) = connection.socket.take() {
            // Closing is not enough while a forked child has the descriptor. This can't fail.
            let _ = self.poll.registry().deregister(&mut SourceFd(&socket.as_raw_fd()));
        }
        connection.outgoing.clear();
        connection.outgoing.pinned.abandon();
        connection.datagrams.clear();
        (connection.connected, connection.sending, connection.ending) = (false, false, false);
    }

    fn send(&mut self, id: ConnectionId, batch: &mut Batch) {
        let connection = &mut self.connections[id];
        assert!(connection.connected && !connection.sending, "connection {id} can't take a batch");
        if self.config.is_udp() {
            connection.datagrams.load(batch);
        } else {
            connection.outgoing.load(batch);
        }
        connection.sending = true;
        self.list_to_send(id);
    }

    fn turn(&mut self, wait: Wait, events: &mut dyn Events) -> io::Result<()> {
        while let Some(id) = self.backoff.pop_due() {
            self.list_to_send(id);
        }
        self.sleeps = wait != Wait::Poll;
        let urgent = self.send_new_batches(events) || !self.to_receive.is_empty();
        // Asking a lone socket itself saves a system call between a reply and its time stamp.
        if let (Wait::Poll, false, [connection]) =
            (wait, urgent || self.uses_error_queue(), &self.connections[..])
            && connection.connected
            && !connection.sending
        {
            let has_more = self.receive(0, events);
            self.to_receive.extend(has_more.then_some(0));
            return Ok(());
        }
        self.await_readiness(if urgent { Wait::Poll } else { self.backoff.limit(wait) })?;

        let readiness = mem::replace(&mut self.readiness, mio::Events::with_capacity(0));
        for event in readiness.iter().filter(|event| event.token() != TIMER) {
            self.on_ready(event, events);
        }
        self.readiness = readiness;

        let mut to_receive = mem::take(&mut self.to_receive);
        to_receive.retain(|&id| self.receive(id, events));
        self.to_receive = to_receive;
        Ok(())
    }

    fn set_low_water(&mut self, id: ConnectionId, bytes: usize) -> bool {
        let connection = &mut self.connections[id];
        self.syscalls += connection.fd().map_or(0, |fd| connection.low_water.ask(fd, bytes));
        true
    }

    fn is_connected(&self, connection: ConnectionId) -> bool {
        self.connections[connection].connected
    }

    fn report_departures(&mut self, id: ConnectionId, events: &mut dyn Events) {
        let connection = &mut self.connections[id];
        if let Some(fd) = connection.fd() {
            let pinned = &mut connection.outgoing.pinned;
            self.syscalls +=
                read_error_queue(fd, id, events, |sends| pinned.release_numbered(sends));
        }
    }
}
