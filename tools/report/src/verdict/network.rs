//! The emulated network's part in a limit. What the user added is no fault of the client's.

use nfsload_rpc::fs::Op;

use super::{Evidence, SATURATED};
use crate::text::number::{percent, time};
use crate::{Finding, Limit};

/// The bytes of a message besides file data and listings, at least and at most.
const HEADER_BYTES: [f64; 2] = [80.0, 400.0];
const LISTING_BYTES: f64 = 8_192.0;
/// The part of a saturated shard's work from which added overhead counts as the cause.
const OVERHEAD_PART: f64 = 1.0 / 3.0;
/// A due call may wait for this much overhead of other messages, twice, besides its own.
const OVERHEAD_SLICE_US: f64 = 50.0;

impl Evidence<'_> {
    pub(super) fn network_explains_limit(&self) -> bool {
        let [least, most] = self.link_use();
        least.midpoint(most) >= SATURATED || self.overhead_explains_limit()
    }

    /// A shard's time at work, without the overhead that was added.
    pub(super) fn own_busy_fraction(&self) -> f64 {
        (self.client.busy_fraction - self.overhead_fraction()).max(0.0)
    }

    pub(super) fn overhead_explains_lag(&self, lag_us: f64) -> bool {
        self.overhead_us() > 0.0 && lag_us <= 2.0 * (self.overhead_us() + OVERHEAD_SLICE_US)
    }

    /// The share of the time that may pass for pauses, which are stretches of over 1 ms: one turn
    /// can pay for a call and a reply.
    pub(super) fn overhead_pauses(&self) -> f64 {
        let is_long = 2.0 * (self.overhead_us() + OVERHEAD_SLICE_US) > 1e3;
        if is_long { self.overhead_fraction() } else { 0.0 }
    }

    fn overhead_explains_limit(&self) -> bool {
        self.is_client_saturated()
            && self.overhead_fraction() >= OVERHEAD_PART * self.client.busy_fraction
    }

    fn overhead_us(&self) -> f64 {
        self.conditions.network.map_or(0.0, |network| network.overhead.as_secs_f64() * 1e6)
    }

    fn overhead_fraction(&self) -> f64 {
        let messages = 2.0 * self.per_second(self.measured.completed);
        messages * self.overhead_us() / 1e6 / self.measured.shards.len().max(1) as f64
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
        let listings = [Op::Readdir, Op::Readdirplus].iter().filter_map(|op| self.ops.get(op));
        let listed = self.per_second(listings.map(|result| result.ok).sum()) * LISTING_BYTES;
        let held = |data_bytes: f64, header_bytes: f64| {
            let bits = 8.0 * (data_bytes + calls * header_bytes);
            calls * network.gap.as_secs_f64()
                + network.bits_per_sec.map_or(0.0, |limit| bits / limit)
        };
        [
            held(read.max(written), HEADER_BYTES[0]),
            held(written.max(read + listed), HEADER_BYTES[1]),
        ]
    }
}

pub(super) fn network_limited(evidence: &Evidence<'_>, limit: Limit) -> Option<Finding> {
    let network = evidence.conditions.network.filter(|_| limit != Limit::Rate)?;
    let flags = match (network.gap.is_zero(), network.bits_per_sec) {
        (true, _) => "--bandwidth",
        (false, None) => "--add-gap",
        (false, Some(_)) => "--add-gap and --bandwidth",
    };
    let [least, most] = evidence.link_use();
    let message = if least >= SATURATED {
        format!("The emulated network set the rate: the link of {flags} was full.")
    } else if evidence.overhead_explains_limit() {
        format!(
            "The emulated network set the rate: --add-overhead of {} a message took {} of the \
             shards' time.",
            time(evidence.overhead_us()),
            percent(evidence.overhead_fraction().min(1.0)),
        )
    } else if most >= SATURATED {
        format!(
            "The emulated network may have set the rate: the link of {flags} was {} to {} full. \
             Compare with a run without it.",
            percent(least),
            percent(most.min(1.0)),
        )
    } else {
        return None;
    };
    Some(Finding::new("network_limited", message))
}
