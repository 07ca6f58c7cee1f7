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
use super::{Arrival, Driver, DriverConfig, Events, KernelTime, LinkId, SocketState, Wait};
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
    links: Vec<CallTracker>,
    /// Links with something to join, each listed once.
    active: Vec<LinkId>,
}

impl Trackers {
    fn activate(&mut self, link: LinkId) -> &mut CallTracker {
        if !std::mem::replace(&mut self.links[link].is_listed, true) {
            self.active.push(link);
        }
        &mut self.links[link]
    }
}

impl Stamped {
    /// `inner` must have been opened with `config`, which asks for stamps.
    pub(crate) fn new(
        inner: Box<dyn Driver>,
        config: &DriverConfig,
        recorder: Rc<RefCell<StampRecorder>>,
    ) -> Self {
        let links = (0..config.links).map(|_| CallTracker::new(config.transport, config.depth));
        let trackers =
            Trackers { links: links.collect(), active: Vec::with_capacity(config.links) };
        Self { inner, trackers, recorder, last_reading_ns: Cell::new(0) }
    }

    fn join(&mut self, events: &mut dyn Events) {
        let mut recorder = self.recorder.borrow_mut();
        recorder.check_clock();
        for index in (0..self.trackers.active.len()).rev() {
            let link = self.trackers.active[index];
            if self.trackers.links[link].awaits_departure() {
                self.inner.report_departures(
                    link,
                    &mut Interceptor { trackers: &mut self.trackers, events },
                );
            }
            let tracker = &mut self.trackers.links[link];
            tracker.join(|call, reply| recorder.record(call, reply));
            if !tracker.awaits_departure() {
                tracker.is_listed = false;
                self.trackers.active.swap_remove(index);
            }
        }
    }
}

impl Driver for Stamped {
    fn now_ns(&self) -> u64 {
        self.last_reading_ns.set(self.inner.now_ns());
        self.last_reading_ns.get()
    }

    fn connect(&mut self, link: LinkId, endpoint: &Endpoint) -> io::Result<()> {
        self.trackers.links[link].reset();
        self.inner.connect(link, endpoint)
    }

    fn close(&mut self, link: LinkId) {
        self.trackers.links[link].reset();
        self.inner.close(link);
    }

    fn send(&mut self, link: LinkId, batch: &mut Batch) {
        self.trackers.activate(link).handed_over(batch, self.last_reading_ns.get());
        self.inner.send(link, batch);
    }

    fn turn(&mut self, wait: Wait, events: &mut dyn Events) -> io::Result<()> {
        self.inner.turn(wait, &mut Interceptor { trackers: &mut self.trackers, events })?;
        if !self.trackers.active.is_empty() {
            self.join(events);
        }
        Ok(())
    }

    fn is_connected(&self, link: LinkId) -> bool {
        self.inner.is_connected(link)
    }

    fn dropped_datagrams(&self) -> u64 {
        self.inner.dropped_datagrams()
    }

    fn socket_state(&self, link: LinkId) -> Option<SocketState> {
        self.inner.socket_state(link)
    }

    fn emulated_ns(&self) -> [f64; 2] {
        self.inner.emulated_ns()
    }

    fn syscalls(&self) -> u64 {
        self.inner.syscalls()
    }
}

/// Passes each event on, and then notes it.
struct Interceptor<'a> {
    trackers: &'a mut Trackers,
    events: &'a mut dyn Events,
}

impl Events for Interceptor<'_> {
    fn connected(&mut self, link: LinkId, now_ns: u64) {
        self.events.connected(link, now_ns);
    }

    fn sent(&mut self, link: LinkId, now_ns: u64) {
        self.events.sent(link, now_ns);
    }

    fn awaits_sent(&self, link: LinkId) -> bool {
        self.events.awaits_sent(link)
    }

    fn arrived(&mut self, link: LinkId, arrival: Arrival) {
        self.trackers.links[link].arrival = arrival;
    }

    fn departed(&mut self, link: LinkId, number: u32, time: KernelTime) {
        self.trackers.activate(link).departed(number, time);
    }

    fn received(&mut self, link: LinkId, bytes: &[u8], now_ns: u64) {
        self.events.received(link, bytes, now_ns);
        self.trackers.activate(link).received(bytes, now_ns);
    }

    fn datagram(&mut self, link: LinkId, bytes: &[u8], now_ns: u64) {
        self.events.datagram(link, bytes, now_ns);
        self.trackers.activate(link).datagram(bytes, now_ns);
    }

    fn skippable(&self, link: LinkId) -> usize {
        self.events.skippable(link)
    }

    fn skipped(&mut self, link: LinkId, len: usize, now_ns: u64) {
        self.events.skipped(link, len, now_ns);
        self.trackers.activate(link).skipped(len, now_ns);
    }

    fn closed(&mut self, link: LinkId, cause: io::Error, now_ns: u64) {
        self.events.closed(link, cause, now_ns);
        self.trackers.activate(link).closed();
    }
}
