//! How bytes get to and from the kernel. A shard sees only [`Driver`], so it also runs in virtual time.

mod ancillary;
mod config;
mod delayed;
mod emulated;
mod epoll;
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
mod zero_copy;

use std::io;

pub use self::ancillary::{Arrival, KernelTime};
pub use self::config::{DriverConfig, Extras};
pub(crate) use self::delayed::Delayed;
pub use self::emulated::Emulated;
pub(crate) use self::emulated::HostNic;
pub use self::open::{Opened, open};
pub use self::socket_state::SocketState;
pub(crate) use self::stamps::{StampRecorder, Stamped};
pub(crate) use self::zero_copy::ZeroCopy;
use crate::buffer::Batch;
use crate::clock::Usage;
use crate::socket::Endpoint;

/// A sleep ends late, so it stops this far short of a due time and the rest is polled.
pub(crate) const WAKE_EARLY_NS: u64 = 150_000;

/// A connection's index within its shard.
pub type LinkId = usize;

/// How long a turn may wait for something to happen.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Wait {
    /// Return at once.
    Poll,
    /// Block until an event, or until this reading of [`Driver::now_ns`]. It may end sooner.
    Until(u64),
}

/// What a turn reports. After `closed`, a link reports nothing until it is connected again.
pub trait Events {
    fn connected(&mut self, link: LinkId, now_ns: u64);

    /// The kernel has taken the whole batch, so the link can take another.
    fn sent(&mut self, link: LinkId, now_ns: u64);

    /// Whether the link has more to send as soon as its batch is `sent`. If not, a turn may sleep
    /// on and report `sent` when it ends, with the time of the hand-over. That saves a system call.
    fn awaits_sent(&self, _link: LinkId) -> bool {
        true
    }

    /// With [`Extras::stamps`], it comes before each `received`, `datagram` and `skipped`.
    fn arrived(&mut self, _link: LinkId, _arrival: Arrival) {}

    /// With [`Extras::stamps`]: the connection's byte or datagram of that number, from 0, has left.
    fn departed(&mut self, _link: LinkId, _number: u32, _time: KernelTime) {}

    /// The next bytes of the stream, which were in hand at `now_ns`.
    fn received(&mut self, link: LinkId, bytes: &[u8], now_ns: u64);

    /// One whole message over UDP, which was in hand at `now_ns`.
    fn datagram(&mut self, _link: LinkId, _bytes: &[u8], _now_ns: u64) {}

    /// How many of the next bytes nobody needs to see.
    fn skippable(&self, link: LinkId) -> usize;

    /// The kernel dropped `len` skippable bytes.
    fn skipped(&mut self, link: LinkId, len: usize, now_ns: u64);

    /// The connection failed or ended, and the driver has closed it. An orderly end is `UnexpectedEof`.
    fn closed(&mut self, link: LinkId, cause: io::Error, now_ns: u64);
}

pub trait Driver {
    /// Nanoseconds on a monotonic clock that all shards of the process share.
    fn now_ns(&self) -> u64;

    /// Starts to connect a closed link, without blocking. A later turn reports `connected` or `closed`.
    fn connect(&mut self, link: LinkId, endpoint: &Endpoint) -> io::Result<()>;

    /// Closes a link, dropping what it has yet to send. No event of the old connection follows.
    fn close(&mut self, link: LinkId);

    /// Takes `batch` for the next turn to send, and leaves an empty one in its place.
    /// The link must be connected, and its last batch reported as `sent`.
    fn send(&mut self, link: LinkId, batch: &mut Batch);

    /// Hands queued work to the kernel, waits as allowed, and reports what happened.
    fn turn(&mut self, wait: Wait, events: &mut dyn Events) -> io::Result<()>;

    /// False once the driver has closed the link. Only a driver that holds batches back asks.
    fn is_connected(&self, _link: LinkId) -> bool {
        true
    }

    /// Reports as `departed` the stamps that the kernel has ready.
    fn report_departures(&mut self, _link: LinkId, _events: &mut dyn Events) {}

    /// How many datagrams have found one of its sockets' receive buffers full.
    fn dropped_datagrams(&self) -> u64 {
        0
    }

    /// What to add to the time that a shard takes for idle polling, since it can't see a driver
    /// poll in a turn that may sleep, or work in one that reports nothing.
    fn idle_correction_ns(&self) -> i64 {
        0
    }

    /// `None` unless the link has a socket.
    fn socket_state(&self, _link: LinkId) -> Option<SocketState> {
        None
    }

    /// Summed over messages: their time in an emulated network, and that in which they waited at
    /// its ends for the shard's CPU.
    fn emulated_ns(&self) -> [f64; 2] {
        [0.0; 2]
    }

    /// That of the shard's thread, on the clock of [`Self::now_ns`].
    fn usage(&self, with_queued: bool) -> Usage {
        Usage::of_this_thread(with_queued)
    }

    /// How many system calls the driver has made, apart from opening and closing sockets.
    fn syscalls(&self) -> u64;
}
