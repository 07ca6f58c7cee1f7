//! A driver that is late on purpose: a known error for the kernel's stamps to find.

use std::collections::VecDeque;
use std::io;

use super::{ConnectionId, Driver, Events, Telemetry, WAKE_EARLY_NS, Wait};
use crate::buffer::Batch;
use crate::socket::Endpoint;

pub(crate) struct Delayed {
    inner: Box<dyn Driver>,
    delay_ns: u64,
    held: Vec<Batch>,
    /// When each held batch is due, earliest first.
    due: VecDeque<(u64, ConnectionId)>,
}

impl Delayed {
    pub(crate) fn new(inner: Box<dyn Driver>, connections: usize, delay_ns: u64) -> Self {
        let held = (0..connections).map(|_| Batch::default()).collect();
        Self { inner, delay_ns, held, due: VecDeque::with_capacity(connections) }
    }

    fn reset(&mut self, connection: ConnectionId) {
        self.due.retain(|&(_, held)| held != connection);
        self.held[connection].clear();
    }
}

impl Telemetry for Delayed {
    fn inner(&self) -> Option<&dyn Telemetry> {
        Some(&*self.inner)
    }
}

impl Driver for Delayed {
    fn connect(&mut self, connection: ConnectionId, endpoint: &Endpoint) -> io::Result<()> {
        self.reset(connection);
        self.inner.connect(connection, endpoint)
    }

    fn close(&mut self, connection: ConnectionId) {
        self.reset(connection);
        self.inner.close(connection);
    }

    fn send(&mut self, connection: ConnectionId, batch: &mut Batch) {
        self.due.push_back((self.now_ns().saturating_add(self.delay_ns), connection));
        self.held[connection].take_from(batch);
    }

    fn turn(&mut self, mut wait: Wait, events: &mut dyn Events) -> io::Result<()> {
        let now_ns = self.now_ns();
        while let Some(&(due_ns, connection)) = self.due.front() {
            if due_ns > now_ns {
                if let Wait::Until(deadline_ns) = &mut wait {
                    *deadline_ns = due_ns.saturating_sub(WAKE_EARLY_NS).min(*deadline_ns);
                }
                break;
            }
            self.due.pop_front();
            if self.inner.is_connected(connection) {
                self.inner.send(connection, &mut self.held[connection]);
            }
        }
        self.inner.turn(wait, events)
    }

    fn is_connected(&self, connection: ConnectionId) -> bool {
        self.inner.is_connected(connection)
    }

    fn report_departures(&mut self, connection: ConnectionId, events: &mut dyn Events) {
        self.inner.report_departures(connection, events);
    }
}
