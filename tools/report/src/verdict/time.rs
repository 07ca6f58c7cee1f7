//! Whose time a shard's calls spent, and how much of it was waiting.

use std::iter::Sum;

use nfsload_engine::ShardStats;

use super::Evidence;
use crate::TimeShares;
use crate::number::fraction;

/// In nanoseconds, summed over the calls.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Times {
    pub(super) client: f64,
    pub(super) network: f64,
    pub(super) server: f64,
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Split {
    pub(super) all: Times,
    /// The part beyond what the same calls take when each is alone.
    pub(super) waiting: Times,
}

impl Times {
    pub(super) fn total(self) -> f64 {
        self.client + self.network + self.server
    }

    fn plus(self, other: Self) -> Self {
        Self {
            client: self.client + other.client,
            network: self.network + other.network,
            server: self.server + other.server,
        }
    }
}

impl Sum for Split {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), |sum, part| Self {
            all: sum.all.plus(part.all),
            waiting: sum.waiting.plus(part.waiting),
        })
    }
}

impl Evidence<'_> {
    /// `None` if no call was under way.
    pub(super) fn time_shares(&self) -> Option<TimeShares> {
        let Split { all, .. } = self.measured.shards.iter().map(|shard| self.split(shard)).sum();
        let [client, network, server] =
            [all.client, all.network, all.server].map(|time_ns| time_ns / all.total());
        (all.total() > 0.0).then_some(TimeShares { client, network, server })
    }

    pub(super) fn split(&self, shard: &ShardStats) -> Split {
        let (time, calls) = (&shard.time, shard.time.answered as f64);
        let idle = calls * self.measured.idle_service_ns.unwrap_or(0) as f64;
        let idle_client = idle * time.idle_client_share;
        // A shard can't tell when in a long turn a reply came, but it was no sooner than when idle.
        let most = (time.total_ns - idle + idle_client).max(time.total_ns * time.idle_client_share);
        let overhead = self.overhead_ns(shard);
        let own = (time.client_ns.min(most) - overhead).max(0.0);
        let buffers = time.send_buffer_ns + time.receive_buffer_ns;
        let client = (own + buffers + self.dropped_ns(shard)).min(time.total_ns);

        let emulated_queue = self.emulated_queue_ns(shard);
        let transit = calls * shard.tcp.min_rtt_ns + time.emulated_ns - emulated_queue;
        let queued = time.congested_ns + self.recovering_ns(shard) + emulated_queue + overhead;
        let network = (transit + queued).min(time.total_ns - client);
        let server = time.total_ns - client - network;

        // A call can have waited only for the others in flight, whatever the idle server took.
        let in_flight = self.total_ns / self.measured.elapsed_ns.max(1) as f64;
        let idle_server = (idle - idle_client - transit).max(server / in_flight.max(1.0));
        let behind = (server - idle_server).max(0.0);
        // Behind a full interface, what seems to wait at the server waits for the link.
        let moved = if self.is_interface_full(shard) { behind } else { 0.0 };
        Split {
            all: Times { client, network: network + moved, server: server - moved },
            waiting: Times {
                client: (client - idle_client).max(0.0),
                network: (network - transit).max(0.0) + moved,
                server: behind - moved,
            },
        }
    }

    /// The time spent awaiting replies that this host dropped.
    pub(super) fn dropped_ns(&self, shard: &ShardStats) -> f64 {
        shard.time.unanswered_ns * fraction(self.dropped(), self.unanswered).min(1.0)
    }
}
