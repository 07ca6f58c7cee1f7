//! A driver that sets the shard's times for each call against the kernel's.
//!
//! While a call is being timed it only takes notes. The joining waits until the turn is over.

mod ledger;
mod tally;
#[cfg(test)]
mod tests;

use std::cell::{Cell, RefCell};
use std::io;
use std::rc::Rc;

use self::ledger::Ledger;
pub(crate) use self::tally::StampTally;
use super::{Arrival, Driver, DriverConfig, Events, KernelTime, LinkId, SocketState, Wait};
use crate::buffer::Batch;
use crate::socket::Endpoint;

pub(crate) struct Stamped {
    inner: Box<dyn Driver>,
    books: Books,
    tally: Rc<RefCell<StampTally>>,
    /// The shard's last reading of the clock, which at a send is its hand-over stamp.
    last_reading_ns: Cell<u64>,
}

struct Books {
    ledgers: Vec<Ledger>,
    /// Links with something to settle, each listed once.
    active: Vec<LinkId>,
}

impl Books {
    fn touch(&mut self, link: LinkId) -> &mut Ledger {
        if !std::mem::replace(&mut self.ledgers[link].is_listed, true) {
            self.active.push(link);
        }
        &mut self.ledgers[link]
    }
}

impl Stamped {
    /// `inner` must have been opened with `config`, which asks for stamps.
    pub(crate) fn new(
        inner: Box<dyn Driver>,
        config: &DriverConfig,
        tally: Rc<RefCell<StampTally>>,
    ) -> Self {
        let ledgers = (0..config.links).map(|_| Ledger::new(config.transport, config.depth));
        let books = Books { ledgers: ledgers.collect(), active: Vec::with_capacity(config.links) };
        Self { inner, books, tally, last_reading_ns: Cell::new(0) }
    }

    fn settle(&mut self, events: &mut dyn Events) {
        let mut tally = self.tally.borrow_mut();
        tally.check_clock();
        for index in (0..self.books.active.len()).rev() {
            let link = self.books.active[index];
            if self.books.ledgers[link].awaits_departure() {
                self.inner.report_departures(link, &mut Tap { books: &mut self.books, events });
            }
            let ledger = &mut self.books.ledgers[link];
            ledger.settle(|sending, answer| tally.record(sending, answer));
            if !ledger.awaits_departure() {
                ledger.is_listed = false;
                self.books.active.swap_remove(index);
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
        self.books.ledgers[link].reset();
        self.inner.connect(link, endpoint)
    }

    fn close(&mut self, link: LinkId) {
        self.books.ledgers[link].reset();
        self.inner.close(link);
    }

    fn send(&mut self, link: LinkId, batch: &mut Batch) {
        self.books.touch(link).handed_over(batch, self.last_reading_ns.get());
        self.inner.send(link, batch);
    }

    fn turn(&mut self, wait: Wait, events: &mut dyn Events) -> io::Result<()> {
        self.inner.turn(wait, &mut Tap { books: &mut self.books, events })?;
        if !self.books.active.is_empty() {
            self.settle(events);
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
struct Tap<'a> {
    books: &'a mut Books,
    events: &'a mut dyn Events,
}

impl Events for Tap<'_> {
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
        self.books.ledgers[link].arrival = arrival;
    }

    fn departed(&mut self, link: LinkId, number: u32, time: KernelTime) {
        self.books.touch(link).departed(number, time);
    }

    fn received(&mut self, link: LinkId, bytes: &[u8], now_ns: u64) {
        self.events.received(link, bytes, now_ns);
        self.books.touch(link).received(bytes, now_ns);
    }

    fn datagram(&mut self, link: LinkId, bytes: &[u8], now_ns: u64) {
        self.events.datagram(link, bytes, now_ns);
        self.books.touch(link).datagram(bytes, now_ns);
    }

    fn skippable(&self, link: LinkId) -> usize {
        self.events.skippable(link)
    }

    fn skipped(&mut self, link: LinkId, len: usize, now_ns: u64) {
        self.events.skipped(link, len, now_ns);
        self.books.touch(link).skipped(len, now_ns);
    }

    fn closed(&mut self, link: LinkId, cause: io::Error, now_ns: u64) {
        self.events.closed(link, cause, now_ns);
        self.books.touch(link).closed();
    }
}
