//! How bytes get to and from the kernel. A transport sees only [`Driver`], so it also runs in virtual time.

mod ancillary;
mod config;
mod delayed;
mod dynamic;
mod emulated;
mod epoll;
mod low_water;
mod open;
mod outgoing;
mod receive_size;
mod socket_state;
mod stamps;
mod sys;
#[cfg(test)]
mod tests;
mod udp;
mod uring;
pub mod verbs;
mod zero_copy;

use std::io;

pub use self::ancillary::{Arrival, KernelTime};
pub use self::config::{DriverConfig, Extras};
pub(crate) use self::delayed::Delayed;
pub use self::emulated::Emulated;
pub(crate) use self::emulated::{HostNic, OVERHEAD_SLICE_NS, spin_for_overhead};
pub use self::open::{Opened, open};
pub use self::socket_state::SocketState;
pub(crate) use self::stamps::{StampRecorder, Stamped};
pub(crate) use self::zero_copy::ZeroCopy;
use crate::buffer::Batch;
use crate::clock::{Usage, now_ns};
use crate::socket::Endpoint;

/// A sleep ends late, so it stops up to this far short of a due time and the rest is polled.
pub(crate) const WAKE_EARLY_NS: u64 = 150_000;

/// A connection's index within its shard.
pub type ConnectionId = usize;

/// How long a turn may wait for something to happen.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Wait {
    /// Return at once.
    Poll,
    /// Block until an event, or until this reading of [`Telemetry::now_ns`]. It may end sooner.
    Until(u64),
}

/// What a turn reports. After `closed`, a connection reports nothing until it is connected again.
pub trait Events {
    fn connected(&mut self, connection: ConnectionId, now_ns: u64);

    /// The kernel has taken the whole batch, so the connection can take another.
    fn sent(&mut self, connection: ConnectionId, now_ns: u64);

    /// Whether the connection has more to send as soon as its batch is `sent`. If not, a turn may sleep
    /// on and report `sent` when it ends, with the time of the hand-over. That saves a system call.
    fn awaits_sent(&self, _connection: ConnectionId) -> bool {
        true
    }

    /// With [`Extras::stamps`], it comes before each `received`, `datagram` and `skipped`.
    fn arrived(&mut self, _connection: ConnectionId, _arrival: Arrival) {}

    /// With [`Extras::stamps`]: the connection's byte or datagram of that number, from 0, has left.
    fn departed(&mut self, _connection: ConnectionId, _number: u32, _time: KernelTime) {}

    /// The next bytes of the stream, which were in hand at `now_ns`.
    fn received(&mut self, connection: ConnectionId, bytes: &[u8], now_ns: u64);

    /// One whole message over UDP, which was in hand at `now_ns`.
    fn datagram(&mut self, _connection: ConnectionId, _bytes: &[u8], _now_ns: u64) {}

    /// How many of the next bytes nobody needs to see.
    fn skippable(&self, connection: ConnectionId) -> usize;

    /// The kernel dropped `len` skippable bytes.
    fn skipped(&mut self, connection: ConnectionId, len: usize, now_ns: u64);

    /// The connection failed or ended, and the driver has closed it. An orderly end is `UnexpectedEof`.
    fn closed(&mut self, connection: ConnectionId, cause: io::Error, now_ns: u64);
}

pub trait Driver: Telemetry {
    /// Starts to connect a closed connection, without blocking. A later turn reports `connected` or `closed`.
    fn connect(&mut self, connection: ConnectionId, endpoint: &Endpoint) -> io::Result<()>;

    /// Closes a connection, dropping what it has yet to send. No event of the old connection follows.
    fn close(&mut self, connection: ConnectionId);

    /// Takes `batch` for the next turn to send, and leaves an empty one in its place.
    /// The connection must be connected, and its last batch reported as `sent`.
    fn send(&mut self, connection: ConnectionId, batch: &mut Batch);

    /// Hands queued work to the kernel, waits as allowed, and reports what happened.
    fn turn(&mut self, wait: Wait, events: &mut dyn Events) -> io::Result<()>;

    /// As [`crate::transport::Transport::set_low_water`], for a stream. A driver that must see each
    /// reply as it comes does not pass it on.
    fn set_low_water(&mut self, _connection: ConnectionId, _bytes: usize) -> bool {
        false
    }

    /// False once the driver has closed the connection. Only a driver that holds batches back asks.
    fn is_connected(&self, _connection: ConnectionId) -> bool {
        true
    }

    /// Reports as `departed` the stamps that the kernel has ready.
    fn report_departures(&mut self, _connection: ConnectionId, _events: &mut dyn Events) {}
}

/// The clock, and what there is to know of the connections besides their bytes.
pub trait Telemetry {
    /// The driver that this one wraps, which answers whatever this one doesn't.
    fn inner(&self) -> Option<&dyn Telemetry> {
        None
    }

    /// Nanoseconds on a monotonic clock that all shards of the process share.
    fn now_ns(&self) -> u64 {
        self.inner().map_or_else(now_ns, Telemetry::now_ns)
    }

    /// How many datagrams have found one of its sockets' receive buffers full.
    fn dropped_datagrams(&self) -> u64 {
        self.inner().map_or(0, Telemetry::dropped_datagrams)
    }

    /// What to add to the time that a shard takes for idle polling, since it can't see a driver
    /// poll in a turn that may sleep, or work in one that reports nothing.
    fn idle_correction_ns(&self) -> i64 {
        self.inner().map_or(0, Telemetry::idle_correction_ns)
    }

    /// `None` unless the connection has a socket.
    fn socket_state(&self, connection: ConnectionId) -> Option<SocketState> {
        self.inner()?.socket_state(connection)
    }

    /// The mean of the connections' least round trips, if they have no sockets to ask.
    fn min_round_trip_ns(&self) -> Option<f64> {
        None
    }

    /// Summed over messages: their time in an emulated network, that in which they waited at its
    /// ends for the shard's CPU, and the part of the first that was for fetching Read chunks.
    fn emulated_ns(&self) -> [f64; 3] {
        self.inner().map_or([0.0; 3], Telemetry::emulated_ns)
    }

    /// That of the shard's thread, on the clock of [`Self::now_ns`].
    fn usage(&self, with_queued: bool) -> Usage {
        self.inner().map_or_else(|| Usage::of_this_thread(with_queued), |it| it.usage(with_queued))
    }

    /// How many system calls the driver has made, apart from opening and closing sockets.
    fn syscalls(&self) -> u64 {
        self.inner().map_or(0, Telemetry::syscalls)
    }
}
