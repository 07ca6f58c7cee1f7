//! A slower network, in the terms of the LogGP model.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// What is added to the real network, in each direction.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Network {
    /// L: time in transit, during which further messages flow.
    pub latency: Duration,
    /// o: processor time for each message sent or received.
    pub overhead: Duration,
    /// g: the least time from one message to the next.
    pub gap: Duration,
    /// 1/G, in bits of RPC a second. `None` is no limit.
    pub bits_per_sec: Option<f64>,
}

/// One direction of a host's link, which all its shards share.
#[derive(Debug, Default)]
#[repr(align(128))]
pub struct Bottleneck {
    free_ns: AtomicU64,
}

impl Network {
    /// When `bytes` that set out at `now_ns` arrive. A message may come in several parts.
    pub fn arrival_ns(&self, link: &Bottleneck, now_ns: u64, bytes: usize, is_last: bool) -> u64 {
        let bytes_ns =
            self.bits_per_sec.map_or(0, |bits| (bytes as f64 * 8e9 / bits).round() as u64);
        // The gap follows the message, so that one on an idle link is no later for it.
        let busy_ns = bytes_ns + if is_last { self.gap.as_nanos() as u64 } else { 0 };
        let mut start_ns = now_ns;
        if bytes_ns > 0 || !self.gap.is_zero() {
            let take = |free_ns: u64| Some(free_ns.max(now_ns) + busy_ns);
            let (Ok(free_ns) | Err(free_ns)) = link.free_ns.fetch_update(Relaxed, Relaxed, take);
            start_ns = free_ns.max(now_ns);
        }
        start_ns + bytes_ns + self.latency.as_nanos() as u64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Of three messages of 1,000 bytes that set out together.
    fn arrivals_us(network: Network) -> [u64; 3] {
        let link = Bottleneck::default();
        [(); 3].map(|()| network.arrival_ns(&link, 5_000, 1_000, true) / 1_000 - 5)
    }

    #[test]
    fn latency_delays_all_alike_and_a_gap_spares_the_first() {
        let (time, none) = (Duration::from_micros(70), Network::default());
        assert_eq!(arrivals_us(none), [0, 0, 0]);
        assert_eq!(arrivals_us(Network { latency: time, ..none }), [70, 70, 70]);
        assert_eq!(arrivals_us(Network { gap: time, ..none }), [0, 70, 140]);
        assert_eq!(arrivals_us(Network { bits_per_sec: Some(1e9), ..none }), [8, 16, 24]);
    }
}
