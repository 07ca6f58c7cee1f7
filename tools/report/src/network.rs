use std::fmt;
use std::time::Duration;

use nfsload_pacing::Network;
use serde::{Deserialize, Serialize};

/// What was added to the real network, in each direction.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct AddedNetwork {
    pub latency_us: f64,
    pub overhead_us: f64,
    pub gap_us: f64,
    /// `None` is no limit.
    pub bits_per_sec: Option<f64>,
}

impl From<Network> for AddedNetwork {
    fn from(network: Network) -> Self {
        let us = |time: Duration| time.as_nanos() as f64 / 1e3;
        Self {
            latency_us: us(network.latency),
            overhead_us: us(network.overhead),
            gap_us: us(network.gap),
            bits_per_sec: network.bits_per_sec,
        }
    }
}

impl fmt::Display for AddedNetwork {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let times =
            [("latency", self.latency_us), ("overhead", self.overhead_us), ("gap", self.gap_us)];
        let added = times.into_iter().filter(|&(_, us)| us > 0.0).map(|(name, us)| {
            format!("{:?} of added {name}", Duration::from_nanos((us * 1e3).round() as u64))
        });
        let limit = self.bits_per_sec.map(|bits| format!("at most {} Mbit/s", bits / 1e6));
        match added.chain(limit).collect::<Vec<_>>() {
            parts if parts.is_empty() => f.write_str("emulated, with nothing added"),
            parts => write!(f, "emulated, with {} each way", parts.join(", ")),
        }
    }
}
