//! Connections whose send found the kernel short of memory. No event says when that has passed.

use crate::clock::now_ns;
use crate::driver::{ConnectionId, Wait};

const BACKOFF_NS: u64 = 1_000_000;

pub(in crate::driver) struct Backoff {
    connections: Vec<ConnectionId>,
    until_ns: u64,
}

impl Backoff {
    pub(in crate::driver) fn new(connections: usize) -> Self {
        Self { connections: Vec::with_capacity(connections), until_ns: 0 }
    }

    pub(in crate::driver) fn add(&mut self, connection: ConnectionId) {
        if self.connections.is_empty() {
            self.until_ns = now_ns() + BACKOFF_NS;
        }
        if !self.connections.contains(&connection) {
            self.connections.push(connection);
        }
    }

    /// A connection that may try again.
    #[inline]
    pub(in crate::driver) fn pop_due(&mut self) -> Option<ConnectionId> {
        self.connections.pop_if(|_| now_ns() >= self.until_ns)
    }

    /// Shortens `wait` so that it ends with the backoff.
    #[inline]
    pub(in crate::driver) fn limit(&self, wait: Wait) -> Wait {
        match wait {
            Wait::Until(ns) if !self.connections.is_empty() => Wait::Until(ns.min(self.until_ns)),
            _ => wait,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_backoff_cuts_the_wait_short_and_yields_its_link_once() {
        let (mut backoff, for_ever, start_ns) = (Backoff::new(1), Wait::Until(u64::MAX), now_ns());
        backoff.add(7);
        backoff.add(7);
        assert!(matches!(backoff.limit(for_ever), Wait::Until(ns) if ns <= now_ns() + BACKOFF_NS));
        assert_eq!(std::iter::repeat_with(|| backoff.pop_due()).flatten().next(), Some(7));
        assert!(now_ns() >= start_ns + BACKOFF_NS);
        assert_eq!((backoff.pop_due(), backoff.limit(for_ever)), (None, for_ever));
    }
}
