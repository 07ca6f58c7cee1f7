//! A driver behind an emulated network: added latency, overhead and gap, and limited bandwidth.
//!
//! Each message is held until the network would have delivered it. The shard is told at once that
//! its batch has left, so that holding messages doesn't lower their rate.

mod calls;
mod replies;
#[cfg(test)]
mod tests;

use std::cell::Cell;
use std::io;
use std::rc::Rc;
use std::sync::Arc;

use nfsload_pacing::{Bottleneck, Network};
use nfsload_rpc::Transport;

use self::calls::Calls;
use self::replies::Replies;
use super::{ConnectionId, Driver, DriverConfig, Events, Telemetry, WAKE_EARLY_NS, Wait};
use crate::buffer::Batch;
use crate::socket::Endpoint;

/// A turn spins for overhead for about this long, so that the server has work meanwhile.
pub(crate) const OVERHEAD_SLICE_NS: u64 = 50_000;

/// The host's network interface: outward, then inward.
pub(crate) type HostNic = Arc<[Bottleneck; 2]>;

/// Keeps the processor busy for one message, and returns the time after it.
pub(crate) fn spin_for_overhead(network: Network, clock: &dyn Telemetry, mut now_ns: u64) -> u64 {
    let end_ns = now_ns + network.overhead.as_nanos() as u64;
    while now_ns < end_ns {
        now_ns = clock.now_ns();
    }
    now_ns
}

pub struct Emulated {
    inner: Box<dyn Driver>,
    network: Rc<Cell<Network>>,
    host_nic: HostNic,
    calls: Calls,
    replies: Replies,
    idle_correction_ns: i64,
    /// How long messages have been held, in all.
    held_ns: f64,
    /// How long they have waited to be transmitted or delivered.
    waited_ns: f64,
}

impl Emulated {
    /// What the inner driver must be opened with: it may be handed two of the shard's batches at once.
    pub(crate) fn inner_config(config: &DriverConfig) -> DriverConfig {
        DriverConfig { depth: 2 * config.depth + 2, discard_reads: false, ..*config }
    }

    /// A connection that holds more than `depth` replies of `reply_bytes` twice over is being flooded.
    pub fn new(
        inner: Box<dyn Driver>,
        config: &DriverConfig,
        reply_bytes: usize,
        network: Rc<Cell<Network>>,
        host_nic: HostNic,
    ) -> Self {
        let is_stream = config.transport == Transport::Tcp;
        Self {
            inner,
            network,
            host_nic,
            calls: Calls::new(config.connections, config.depth, is_stream),
            replies: Replies::new(config.connections, 2 * config.depth * reply_bytes),
            idle_correction_ns: 0,
            held_ns: 0.0,
            waited_ns: 0.0,
        }
    }

    fn reset(&mut self, connection: ConnectionId) {
        self.calls.reset(connection);
        self.replies.reset(connection);
    }

    /// Puts the shard's calls on their way. Returns the time after that.
    fn transmit_calls(&mut self, start_ns: u64) -> u64 {
        let (network, mut now_ns) = (self.network.get(), start_ns);
        while now_ns - start_ns < OVERHEAD_SLICE_NS
            && let Some(bytes) = self.calls.next_to_transmit()
        {
            now_ns = spin_for_overhead(self.network.get(), &*self.inner, now_ns);
            let due_ns = network.arrival_ns(&self.host_nic[0], now_ns, bytes, true);
            self.held_ns += (due_ns - now_ns) as f64;
            self.waited_ns += (now_ns - self.calls.transmit(due_ns)) as f64;
        }
        now_ns
    }

    /// Hands over the replies that have arrived, and returns whether there were any.
    fn deliver_replies(&mut self, events: &mut dyn Events) -> bool {
        let start_ns = self.inner.now_ns();
        let (mut now_ns, mut delivered) = (start_ns, false);
        while now_ns - start_ns < OVERHEAD_SLICE_NS
            && let Some(ends_message) = self.replies.next_due(now_ns)
        {
            if ends_message {
                now_ns = spin_for_overhead(self.network.get(), &*self.inner, now_ns);
                self.waited_ns += (now_ns - self.replies.due_ns()) as f64;
            }
            self.replies.deliver(events, now_ns);
            delivered = true;
        }
        delivered
    }
}

impl Telemetry for Emulated {
    fn inner(&self) -> Option<&dyn Telemetry> {
        Some(&*self.inner)
    }

    fn emulated_ns(&self) -> [f64; 3] {
        [self.held_ns, self.waited_ns, 0.0]
    }

    fn idle_correction_ns(&self) -> i64 {
        self.idle_correction_ns
    }
}

impl Driver for Emulated {
    fn connect(&mut self, connection: ConnectionId, endpoint: &Endpoint) -> io::Result<()> {
        self.reset(connection);
        self.inner.connect(connection, endpoint)
    }

    fn close(&mut self, connection: ConnectionId) {
        self.reset(connection);
        self.inner.close(connection);
    }

    fn send(&mut self, connection: ConnectionId, batch: &mut Batch) {
        self.calls.take(connection, batch, self.inner.now_ns());
    }

    fn turn(&mut self, wait: Wait, events: &mut dyn Events) -> io::Result<()> {
        let start_ns = self.inner.now_ns();
        let had_calls = self.calls.next_to_transmit().is_some();
        let now_ns = self.transmit_calls(start_ns);
        let handed_over = self.calls.release(now_ns, &mut *self.inner);
        let shard_has_more = self.calls.report_sent(events, now_ns);

        let due_ns = self.calls.due_ns().min(self.replies.due_ns());
        let wake_ns = if shard_has_more { 0 } else { due_ns.saturating_sub(WAKE_EARLY_NS) };
        let inner_wait = match wait {
            Wait::Until(limit_ns) if wake_ns > now_ns => Wait::Until(limit_ns.min(wake_ns)),
            _ => Wait::Poll,
        };
        let mut interceptor = Interceptor {
            calls: &mut self.calls,
            replies: &mut self.replies,
            network: self.network.get(),
            bottleneck: &self.host_nic[1],
            shard: events,
            held_ns: &mut self.held_ns,
            worked: false,
        };
        self.inner.turn(inner_wait, &mut interceptor)?;
        let worked = interceptor.worked | handed_over;
        let is_seen = self.deliver_replies(events) | had_calls;
        let sign = match (wait, worked) {
            _ if is_seen || inner_wait != Wait::Poll => return Ok(()),
            (Wait::Until(_), false) => 1,
            (Wait::Poll, true) => -1,
            _ => return Ok(()),
        };
        self.idle_correction_ns += sign * (self.inner.now_ns() - start_ns) as i64;
        Ok(())
    }
}

/// Takes the inner driver's events before the shard does.
struct Interceptor<'a> {
    calls: &'a mut Calls,
    replies: &'a mut Replies,
    network: Network,
    bottleneck: &'a Bottleneck,
    shard: &'a mut dyn Events,
    held_ns: &'a mut f64,
    worked: bool,
}

impl Events for Interceptor<'_> {
    fn connected(&mut self, connection: ConnectionId, now_ns: u64) {
        self.shard.connected(connection, now_ns);
    }

    fn sent(&mut self, connection: ConnectionId, _now_ns: u64) {
        self.calls.inner_sent(connection);
    }

    fn awaits_sent(&self, connection: ConnectionId) -> bool {
        self.calls.is_waiting(connection)
    }

    fn received(&mut self, connection: ConnectionId, bytes: &[u8], now_ns: u64) {
        self.worked = true;
        let arrival = |len, is_last| {
            let due_ns = self.network.arrival_ns(self.bottleneck, now_ns, len, is_last);
            *self.held_ns += if is_last { (due_ns - now_ns) as f64 } else { 0.0 };
            due_ns
        };
        self.replies.hold_stream(connection, bytes, arrival);
    }

    fn datagram(&mut self, connection: ConnectionId, bytes: &[u8], now_ns: u64) {
        self.worked = true;
        let due_ns = self.network.arrival_ns(self.bottleneck, now_ns, bytes.len(), true);
        *self.held_ns += (due_ns - now_ns) as f64;
        self.replies.hold_datagram(connection, bytes, due_ns);
    }

    fn skippable(&self, _connection: ConnectionId) -> usize {
        0
    }

    fn skipped(&mut self, _connection: ConnectionId, _len: usize, _now_ns: u64) {}

    fn closed(&mut self, connection: ConnectionId, cause: io::Error, now_ns: u64) {
        let due_ns = self.network.arrival_ns(self.bottleneck, now_ns, 0, false);
        self.replies.hold_end(connection, cause, due_ns);
    }
}

/// Bytes that leave in the order that they came, and lie in one piece meanwhile.
#[derive(Default)]
struct ByteQueue {
    bytes: Vec<u8>,
    start: usize,
}

impl ByteQueue {
    fn push(&mut self, bytes: &[u8]) {
        // Moving the rest down only after several times as much has left keeps the copying small.
        if self.start >= 4 * (self.bytes.len() - self.start) {
            self.bytes.drain(..std::mem::take(&mut self.start));
        }
        self.bytes.extend_from_slice(bytes);
    }

    fn pop(&mut self, len: usize) -> &[u8] {
        self.start += len;
        &self.bytes[self.start - len..self.start]
    }
}
