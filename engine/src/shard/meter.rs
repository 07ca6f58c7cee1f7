//! The shard's measurement of itself.

use crate::clock::ThreadUsage;
use crate::measurement::ShardStats;

pub(super) struct Meter {
    usage: ThreadUsage,
    start: Reading,
}

#[derive(Default)]
struct Reading {
    cpu_ns: u64,
    queued_ns: u64,
    counters: Counters,
}

/// Running totals that the shard keeps.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Counters {
    pub(super) now_ns: u64,
    pub(super) idle_polling_ns: u64,
    pub(super) idle_correction_ns: i64,
    pub(super) paused_ns: u64,
    pub(super) syscalls: u64,
    pub(super) calls: u64,
}

impl Meter {
    pub(super) fn new() -> Self {
        Self { usage: ThreadUsage::open(), start: Reading::default() }
    }

    pub(super) fn start(&mut self, counters: Counters) {
        let (cpu_ns, queued_ns) = self.usage.read();
        self.start = Reading { cpu_ns, queued_ns, counters };
    }

    pub(super) fn stop(&self, counters: Counters, spins: bool) -> ShardStats {
        let ((cpu_ns, queued_ns), start) = (self.usage.read(), &self.start);
        let cpu_ns = cpu_ns.saturating_sub(start.cpu_ns);
        let idle_ns = (counters.idle_polling_ns - start.counters.idle_polling_ns)
            .saturating_add_signed(counters.idle_correction_ns - start.counters.idle_correction_ns);
        // Not every kernel counts the wait for a CPU, but a shard that spins always wants one.
        let awake_ns = match spins {
            true => counters.now_ns - start.counters.now_ns,
            false => cpu_ns + queued_ns.saturating_sub(start.queued_ns),
        };
        ShardStats {
            cpu_ns,
            busy_ns: awake_ns.saturating_sub(idle_ns),
            paused_ns: counters.paused_ns - start.counters.paused_ns,
            syscalls: counters.syscalls - start.counters.syscalls,
            calls: counters.calls - start.counters.calls,
        }
    }
}
