use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

/// No shard sleeps longer, so each sees a halt before the time that it sets.
pub(super) const MAX_SLEEP_NS: u64 = 50_000_000;

/// Ends a phase early, at one time on all shards. The default never hears from the user.
#[derive(Debug, Default)]
pub struct Halt {
    requested: Arc<AtomicBool>,
    /// 0 until it is set.
    time_ns: AtomicU64,
}

impl Halt {
    pub fn new(requested: Arc<AtomicBool>) -> Self {
        Self { requested, time_ns: AtomicU64::new(0) }
    }

    pub(crate) fn request(&self, now_ns: u64) {
        let _first_wins = self.time_ns.compare_exchange(0, now_ns + MAX_SLEEP_NS, Relaxed, Relaxed);
    }

    #[inline]
    pub(super) fn time_ns(&self, now_ns: u64) -> Option<u64> {
        if self.requested.load(Relaxed) && self.time_ns.load(Relaxed) == 0 {
            self.request(now_ns);
        }
        Some(self.time_ns.load(Relaxed)).filter(|&time_ns| time_ns != 0)
    }
}
