//! Processor time added to each message, as a slower network stack would take.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// Clones share the setting.
#[derive(Debug, Clone, Default)]
pub(super) struct Overhead {
    message_ns: Arc<AtomicU64>,
}

impl Overhead {
    pub(super) fn set(&self, time: Duration) {
        self.message_ns.store(time.as_nanos().try_into().unwrap_or(u64::MAX), Relaxed);
    }

    /// For a call and its reply.
    #[inline]
    pub(super) fn exchange_ns(&self) -> u64 {
        self.message_ns.load(Relaxed).saturating_mul(2)
    }

    /// Keeps this thread busy for a call and its reply.
    #[inline]
    pub(super) fn spin(&self) {
        let spin_ns = self.exchange_ns();
        if spin_ns > 0 {
            let start = Instant::now();
            while start.elapsed() < Duration::from_nanos(spin_ns) {}
        }
    }
}
