//! A driver that sets the shard's times for each call against the kernel's.
//!
//! While a call is being timed it only takes notes. The joining waits until the turn is over.

mod recorder;
#[cfg(test)]
mod tests;
mod tracker;

use std::cell::{Cell, RefCell};
use std::io;
use std::rc::Rc;

pub(crate) use self::recorder::StampRecorder;
use self::tracker::CallTracker;
use super::{Arrival, ConnectionId, Driver, DriverConfig, Events, KernelTime, Telemetry, Wait};
use crate::buffer::Batch;
use crate::socket::Endpoint;

pub(crate) struct Stamped {
    inner: Box<dyn Driver>,
    trackers: Trackers,
    recorder: Rc<RefCell<StampRecorder>>,
    /// The shard's last reading of the clock, which at a send is its hand-over stamp.
    last_reading_ns: Cell<u64>,
}

struct Trackers {
    connections: Vec<CallTracker>,
    /// Connections with something to join, each listed once.
    active: Vec<ConnectionId>,
}

impl Trackers {
    fn activate(&mut self, connection: ConnectionId) -> &mut CallTracker {
        if !std::mem::replace(&mut self.connections[connection].is_listed, true) {
            self.active.push(connection);
        }
        &mut self.connections[connection]
    }
}

impl Stamped {
    /// `inner` must have been opened with `config`, which asks for stamps.
    pub(crate) fn new(
        inner: Box<dyn Driver>,
        config: &DriverConfig,
        recorder: Rc<RefCell<StampRecorder>>,
    ) -> Self {
        let connections =
            (0..config.connections).map(|_| CallTracker::new(config.transport, config.depth));
        let trackers = Trackers {
            connections: connections.collect(),
            active: Vec::with_capacity(config.connections),
        };
        Self { inner, trackers, recorder, last_reading_ns: Cell::new(0) }
    }

    fn join(&mut self, events: &mut dyn Events) {
        let mut recorder = self.recorder.borrow_mut();
        recorder.check_clock();
        for index in (0..self.trackers.active.len()).rev() {
            let connection = self.trackers.active[index];
            if self.trackers.connections[connection].awaits_departure() {
                self.inner.report_departures(
                    connection,
                    &mut Interceptor { trackers: &mut self.trackers, events },
                );
            }
            let tracker = &mut self.trackers.connections[connection];
            tracker.join(|call, reply| recorder.record(call, reply));
            if !tracker.awaits_departure() {
                tracker.is_listed = false;
                self.trackers.active.swap_remove(index);
            }
        }
    }
}

impl Telemetry for Stamped {
    fn inner(&self) -> Option<&dyn Telemetry> {
        Some(&*self.inner)
    }

    fn now_ns(&self) -> u64 {
        self.last_reading_ns.set(self.inner.now_ns());
        self.last_reading_ns.get()
    }
}

impl Driver for Stamped {
    fn connect(&mut self, connection: ConnectionId, endpoint: &Endpoint) -> io::Result<()> {
        self.trackers.connections[connection].reset();
        self.inner.connect(connection, endpoint)
    }

    fn close(&mut self, connection: ConnectionId) {
        self.trackers.connections[connection].reset();
        self.inner.close(connection);
    }

    fn send(&mut self, connection: ConnectionId, batch: &mut Batch) {
        self.trackers.activate(connection).handed_over(batch, self.last_reading_ns.get());
        self.inner.send(connection, batch);
    }

    fn turn(&mut self, wait: Wait, events: &mut dyn Events) -> io::Result<()> {
        self.inner.turn(wait, &mut Interceptor { trackers: &mut self.trackers, events })?;
        if !self.trackers.active.is_empty() {
            self.join(events);
        }
        Ok(())
    }

    fn is_connected(&self, connection: ConnectionId) -> bool {
        self.inner.is_connected(connection)
    }
}

/// Passes each event on, and then notes it.
struct Interceptor<'a> {
    trackers: &'a mut Trackers,
    events: &'a mut dyn Events,
}

impl Events for Interceptor<'_> {
    fn connected(&mut self, connection: ConnectionId, now_ns: u64) {
        self.events.connected(connection, now_ns);
    }

    fn sent(&mut self, connection: ConnectionId, now_ns: u64) {
        self.events.sent(connection, now_ns);
    }

    fn awaits_sent(&self, connection: ConnectionId) -> bool {
        self.events.awaits_sent(connection)
    }

    fn arrived(&mut self, connection: ConnectionId, arrival: Arrival) {
        self.trackers.connections[connection].arrival = arrival;
    }

    fn departed(&mut self, connection: ConnectionId, number: u32, time: KernelTime) {
        self.trackers.activate(connection).departed(number, time);
    }

    fn received(&mut self, connection: ConnectionId, bytes: &[u8], now_ns: u64) {
        self.events.received(connection, bytes, now_ns);
        self.trackers.activate(connection).received(bytes, now_ns);
    }

    fn datagram(&mut self, connection: ConnectionId, bytes: &[u8], now_ns: u64) {
        self.events.datagram(connection, bytes, now_ns);
        self.trackers.activate(connection).datagram(bytes, now_ns);
    }

    fn skippable(&self, connection: ConnectionId) -> usize {
        self.events.skippable(connection)
    }

    fn skipped(&mut self, connection: ConnectionId, len: usize, now_ns: u64) {
        self.events.skipped(connection, len, now_ns);
        self.trackers.activate(connection).skipped(len, now_ns);
    }

    fn closed(&mut self, connection: ConnectionId, cause: io::Error, now_ns: u64) {
        self.events.closed(connection, cause, now_ns);
        self.trackers.activate(connection).closed();
    }
}
