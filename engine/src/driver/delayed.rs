//! A driver that is late on purpose: a known error for the kernel's stamps to find.

use std::collections::VecDeque;
use std::io;

use super::{Driver, Events, LinkId, SocketState, WAKE_EARLY_NS, Wait};
use crate::buffer::Batch;
use crate::socket::Endpoint;

pub(crate) struct Delayed {
    inner: Box<dyn Driver>,
    delay_ns: u64,
    held: Vec<Batch>,
    /// When each held batch is due, earliest first.
    due: VecDeque<(u64, LinkId)>,
}

impl Delayed {
    pub(crate) fn new(inner: Box<dyn Driver>, links: usize, delay_ns: u64) -> Self {
        let held = (0..links).map(|_| Batch::default()).collect();
        Self { inner, delay_ns, held, due: VecDeque::with_capacity(links) }
    }

    fn reset(&mut self, link: LinkId) {
        self.due.retain(|&(_, held)| held != link);
        self.held[link].clear();
    }
}

impl Driver for Delayed {
    fn now_ns(&self) -> u64 {
        self.inner.now_ns()
    }

    fn connect(&mut self, link: LinkId, endpoint: &Endpoint) -> io::Result<()> {
        self.reset(link);
        self.inner.connect(link, endpoint)
    }

    fn close(&mut self, link: LinkId) {
        self.reset(link);
        self.inner.close(link);
    }

    fn send(&mut self, link: LinkId, batch: &mut Batch) {
        self.due.push_back((self.now_ns().saturating_add(self.delay_ns), link));
        self.held[link].take_from(batch);
    }

    fn turn(&mut self, mut wait: Wait, events: &mut dyn Events) -> io::Result<()> {
        let now_ns = self.now_ns();
        while let Some(&(due_ns, link)) = self.due.front() {
            if due_ns > now_ns {
                if let Wait::Until(deadline_ns) = &mut wait {
                    *deadline_ns = due_ns.saturating_sub(WAKE_EARLY_NS).min(*deadline_ns);
                }
                break;
            }
            self.due.pop_front();
            if self.inner.is_connected(link) {
                self.inner.send(link, &mut self.held[link]);
            }
        }
        self.inner.turn(wait, events)
    }

    fn is_connected(&self, link: LinkId) -> bool {
        self.inner.is_connected(link)
    }

    fn report_departures(&mut self, link: LinkId, events: &mut dyn Events) {
        self.inner.report_departures(link, events);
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
