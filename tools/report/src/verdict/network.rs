//! The network's part in a limit, real or emulated. What the user added is no fault of the client's.

use nfsload_engine::ShardStats;
use nfsload_rpc::fs::Operation;

use super::Evidence;
use super::client::{NOTABLE, share_of_calls};
use crate::Limit;
use crate::number::{count, fraction, percent, time};

/// The use from which a link counts as full.
const FULL: f64 = 0.85;
/// A path is lossy from these shares of segments on: retransmitted, and received out of order.
/// One lost segment puts several behind it out of order.
const RETRANSMITTED: f64 = 0.001;
const OUT_OF_ORDER: f64 = 0.005;
/// Fewer than this are chance.
const LEAST_LOST: u64 = 3;
/// The bytes of a message besides file data and listings, at least and at most.
const HEADER_BYTES: [f64; 2] = [80.0, 400.0];
const LISTING_BYTES: f64 = 8_192.0;
/// A due call may wait for this much overhead of other messages, twice, besides its own.
const OVERHEAD_SLICE_US: f64 = 50.0;

impl Evidence<'_> {
    /// The part of the client's time that `--add-overhead` made.
    pub(super) fn overhead_ns(&self, shard: &ShardStats) -> f64 {
        let paid_ns = 2e3 * self.overhead_us() * shard.time.answered as f64;
        shard.time.client_ns * (paid_ns / shard.busy_ns.max(1) as f64).min(1.0)
    }

    /// The time in the emulated network besides its latency, if its link was full.
    pub(super) fn emulated_queue_ns(&self, shard: &ShardStats) -> f64 {
        let [least, most] = self.link_use();
        let is_full = |_: &_| least.midpoint(most) >= FULL;
        self.conditions.network.filter(is_full).map_or(0.0, |network| {
            let latency_ns = 2e9 * network.latency.as_secs_f64() * shard.time.answered as f64;
            (shard.time.emulated_ns - shard.time.emulated_fetch_ns - latency_ns).max(0.0)
        })
    }

    pub(super) fn is_interface_full(&self, shard: &ShardStats) -> bool {
        shard.host.interface_use >= FULL
    }

    /// A silence or a trickle is the server's, unless the path loses segments.
    pub(super) fn recovering_ns(&self, shard: &ShardStats) -> f64 {
        if is_lossy(shard) { shard.time.recovering_ns } else { 0.0 }
    }

    pub(super) fn overhead_explains_lag(&self, lag_us: f64) -> bool {
        self.overhead_us() > 0.0 && lag_us <= 2.0 * (self.overhead_us() + OVERHEAD_SLICE_US)
    }

    fn overhead_us(&self) -> f64 {
        self.conditions.network.map_or(0.0, |network| network.overhead.as_secs_f64() * 1e6)
    }

    fn overhead_fraction(&self) -> f64 {
        let messages = 2.0 * self.per_second(self.measured.completed);
        (messages * self.overhead_us() / 1e6 / self.measured.shards.len().max(1) as f64).min(1.0)
    }

    fn per_second(&self, count: u64) -> f64 {
        count as f64 * 1e9 / self.measured.elapsed_ns.max(1) as f64
    }

    /// The share of the time for which gap and bandwidth held the busier direction, at least and
    /// at most: only file data is counted to the byte.
    fn link_use(&self) -> [f64; 2] {
        let Some(network) = self.conditions.network else { return [0.0; 2] };
        let calls = self.per_second(self.measured.completed);
        let [read, written] = [self.measured.read_bytes, self.measured.write_bytes]
            .map(|bytes| self.per_second(bytes));
        let listings =
            [Operation::Readdir, Operation::Readdirplus].iter().filter_map(|op| self.ops.get(op));
        let listed = self.per_second(listings.map(|result| result.ok).sum()) * LISTING_BYTES;
        let held = |data_bytes: f64, header_bytes: f64| {
            let bits = 8.0 * (data_bytes + calls * header_bytes);
            calls * network.gap.as_secs_f64()
                + network.bits_per_sec.map_or(0.0, |limit| bits / limit)
        };
        let [least, most] = HEADER_BYTES;
        [held(read.max(written), least), held(written.max(read + listed), most)]
    }
}

fn is_lossy(shard: &ShardStats) -> bool {
    let exceeds = |lost, all, share| lost >= LEAST_LOST && fraction(lost, all) >= share;
    exceeds(shard.tcp.retransmits, shard.tcp.segments_out, RETRANSMITTED)
        || exceeds(shard.tcp.out_of_order, shard.tcp.segments_in, OUT_OF_ORDER)
}

pub(super) fn limited(evidence: &Evidence<'_>, limit: Limit) -> Option<String> {
    let sum = |part: &dyn Fn(&ShardStats) -> f64| -> f64 {
        evidence.measured.shards.iter().map(part).sum::<f64>() / evidence.total_ns.max(1.0)
    };
    let flags = match evidence.conditions.network.map(|it| (it.gap.is_zero(), it.bits_per_sec)) {
        Some((false, None)) => "--add-gap",
        Some((false, Some(_))) => "--add-gap and --bandwidth",
        _ => "--bandwidth",
    };
    let [least, most] = evidence.link_use();
    let [emulated, overhead, congested, recovering] = [
        sum(&|shard| evidence.emulated_queue_ns(shard)),
        sum(&|shard| evidence.overhead_ns(shard)),
        sum(&|shard| shard.time.congested_ns),
        sum(&|shard| evidence.recovering_ns(shard)),
    ];
    let largest = emulated.max(overhead).max(congested).max(recovering);
    let message = if limit != Limit::Network {
        if limit == Limit::Rate || most < FULL {
            return None;
        }
        format!(
            "The emulated network may have set the rate: the link of {flags} was {} to {} full. \
             Compare with a run without it.",
            percent(least.min(1.0)),
            percent(most.min(1.0)),
        )
    } else if let Some((_, used)) = evidence.worst(FULL, |shard| shard.host.interface_use) {
        format!(
            "The network set the rate: this host's link ran at {} of its speed. Use a faster or a \
             further link (--bind), or more hosts.",
            percent(used.min(1.0))
        )
    } else if largest == emulated {
        format!("The emulated network set the rate: the link of {flags} was full.")
    } else if largest == overhead {
        format!(
            "The emulated network set the rate: --add-overhead of {} a message took {} of the \
             shards' time.",
            time(evidence.overhead_us()),
            percent(evidence.overhead_fraction()),
        )
    } else if largest == congested {
        format!(
            "The network set the rate: a link on the path was full, and calls spent {} of their \
             time in or behind its queue. Use a faster path, or more of them (--spread, --bind).",
            percent(congested)
        )
    } else {
        format!(
            "The network set the rate: the path lost segments, and calls spent {} of their time \
             waiting for TCP to recover. Look for a full link or a bad port on the path.",
            percent(recovering)
        )
    };
    Some(message)
}

pub(super) fn loss(evidence: &Evidence<'_>) -> Option<String> {
    let lossy = || evidence.measured.shards.iter().filter(|shard| is_lossy(shard));
    let part = |of: fn(&ShardStats) -> [u64; 2]| {
        let [some, all] = [0, 1].map(|index| lossy().map(|shard| of(shard)[index]).sum());
        format!("{} ({})", count(some), percent(fraction(some, all)))
    };
    lossy().next().map(|_| {
        format!(
            "The path to the server is lossy: of TCP's segments, {} were sent again and {} came \
             out of order, which adds to the latency. Check the switches and cables, and the \
             cards' counts of drops.",
            part(|shard| [shard.tcp.retransmits, shard.tcp.segments_out]),
            part(|shard| [shard.tcp.out_of_order, shard.tcp.segments_in]),
        )
    })
}

pub(super) fn server_socket_buffer(evidence: &Evidence<'_>) -> Option<String> {
    let (_, share) =
        evidence.worst(NOTABLE, |shard| share_of_calls(shard, shard.time.peer_buffer_ns))?;
    Some(format!(
        "Calls spent {} of their time behind the server's TCP receive window, which is too small \
         for the path. Give the server larger socket buffers, or raise --connections.",
        percent(share)
    ))
}
