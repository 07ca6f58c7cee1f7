//! Links whose send found the kernel short of memory. No event says when that has passed.

use crate::clock::now_ns;
use crate::driver::{LinkId, Wait};

const PAUSE_NS: u64 = 1_000_000;

pub(in crate::driver) struct Pause {
    links: Vec<LinkId>,
    until_ns: u64,
}

impl Pause {
    pub(in crate::driver) fn new(links: usize) -> Self {
        Self { links: Vec::with_capacity(links), until_ns: 0 }
    }

    pub(in crate::driver) fn add(&mut self, link: LinkId) {
        if self.links.is_empty() {
            self.until_ns = now_ns() + PAUSE_NS;
        }
        if !self.links.contains(&link) {
            self.links.push(link);
        }
    }

    /// A link that may try again.
    #[inline]
    pub(in crate::driver) fn pop_due(&mut self) -> Option<LinkId> {
        self.links.pop_if(|_| now_ns() >= self.until_ns)
    }

    /// Shortens `wait` so that it ends with the pause.
    #[inline]
    pub(in crate::driver) fn limit(&self, wait: Wait) -> Wait {
        match wait {
            Wait::Until(ns) if !self.links.is_empty() => Wait::Until(ns.min(self.until_ns)),
            _ => wait,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_paused_link_cuts_the_wait_short_and_comes_back_once() {
        let (mut pause, for_ever, start_ns) = (Pause::new(1), Wait::Until(u64::MAX), now_ns());
        pause.add(7);
        pause.add(7);
        assert!(matches!(pause.limit(for_ever), Wait::Until(ns) if ns <= now_ns() + PAUSE_NS));
        assert_eq!(std::iter::repeat_with(|| pause.pop_due()).flatten().next(), Some(7));
        assert!(now_ns() >= start_ns + PAUSE_NS);
        assert_eq!((pause.pop_due(), pause.limit(for_ever)), (None, for_ever));
    }
}
