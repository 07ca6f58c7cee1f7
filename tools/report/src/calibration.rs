//! The result of `nfsload calibrate`. The fields are described in `docs/calibrate.md`.

use nfsload_engine::{DriverKind, Poll};
use nfsload_pacing::Arrivals;
use nfsload_study::{Bound, Estimate, Fit};
use serde::Serialize;

use crate::{Finding, Host, Latency};

/// The share of a core's capacity to plan with: a paced load needs room for its bursts.
const PLANNED_SHARE: f64 = 0.5;
/// A full Ethernet frame with its preamble and gap, over the TCP data that it carries.
const FRAMING: f64 = 1538.0 / 1448.0;
/// Gaps with a lower p-value are not from the distribution that was asked for.
const SIGNIFICANCE: f64 = 0.01;
/// The share of uniform gaps that may be uneven.
const UNEVEN_SHARE: f64 = 0.05;

/// A part that was not reached is `None`.
#[derive(Debug, Clone, Serialize)]
pub struct Calibration {
    pub format: u32,
    pub command_line: Vec<String>,
    pub host: Host,
    pub workload: String,
    pub seed: u64,
    pub arrivals: Arrivals,
    pub host_warnings: Vec<Finding>,
    pub clock: Option<Clock>,
    pub driver: Option<DriverKind>,
    pub driver_features: Vec<&'static str>,
    pub capacity: Option<Capacity>,
    pub needs: Vec<Need>,
    pub accuracy: Option<Accuracy>,
    pub comparison: Option<Comparison>,
    pub notes: Vec<String>,
    pub complete: bool,
}

#[derive(Debug, Clone, Serialize)]
pub struct Clock {
    pub source: Option<String>,
    pub read_ns: f64,
    pub resolution_ns: Option<u64>,
    pub paused_fraction: f64,
    pub longest_pause_us: f64,
    pub oversleep_us: Option<Latency>,
}

#[derive(Debug, Clone, Serialize)]
pub struct Capacity {
    pub ops_per_sec: f64,
    /// The shard had time to spare, so `ops_per_sec` comes from `cpu_ns_per_call`.
    pub derived: bool,
    pub achieved_ops_per_sec: f64,
    pub cpu_ns_per_call: f64,
    /// RPC messages, without the headers of TCP and below.
    pub sent_bytes_per_call: f64,
    pub received_bytes_per_call: f64,
}

/// What it takes to make one rate.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Need {
    pub ops_per_sec: f64,
    /// Set if the rate is the one that fills such a link.
    pub fills_bits_per_sec: Option<f64>,
    pub cores: u64,
    pub hosts: u64,
}

/// The client's error at rising load.
#[derive(Debug, Clone, Serialize)]
pub struct Accuracy {
    pub tolerance_us: f64,
    pub steps: Vec<Step>,
    pub p50_holds_to_ops_per_sec: Option<f64>,
    pub p99_holds_to_ops_per_sec: Option<f64>,
}

#[derive(Debug, Clone, Serialize)]
pub struct Step {
    pub ops_per_sec: f64,
    /// The point was valid, and made its rate.
    pub held: bool,
    pub send_lag_us: Option<Latency>,
    pub stamp_error_us: Option<Latency>,
    pub stamped_fraction: f64,
    pub gaps: Option<Gaps>,
}

#[derive(Debug, Clone, Copy, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Gaps {
    Poisson(Fit),
    /// The share of gaps that were over a tenth too long or too short.
    Uniform {
        uneven_fraction: f64,
    },
}

/// One rate on the target, under several settings of the client.
#[derive(Debug, Clone, Serialize)]
pub struct Comparison {
    pub targets: Vec<String>,
    pub ops_per_sec: f64,
    pub repeats: usize,
    /// The chosen settings come first.
    pub variants: Vec<Variant>,
    pub hardware_stamps: bool,
    /// The lowest share of calls with the kernel's stamps, over the trials of the chosen settings.
    pub stamped_fraction: f64,
    pub bound: Option<Bound>,
    pub no_bound_because: Option<String>,
}

#[derive(Debug, Clone, Serialize)]
pub struct Variant {
    pub name: String,
    pub driver: DriverKind,
    pub poll: Poll,
    pub shards: usize,
    pub connections: usize,
    pub depth: usize,
    /// The repeats that were valid and made the rate. Only they count.
    pub held: usize,
    pub latency_us: Option<Estimate>,
    /// Against the chosen settings, round by round.
    pub change_us: Option<Estimate>,
}

impl Capacity {
    /// For `rate`, and for filling the link, from hosts that each have these cores and one such link.
    pub fn needs(&self, rate: Option<f64>, link_bits: Option<f64>, host_cores: usize) -> Vec<Need> {
        let call_bits = 8.0 * FRAMING * self.sent_bytes_per_call.max(self.received_bytes_per_call);
        let link_rate = link_bits.map(|bits| bits / call_bits);
        let need = |ops_per_sec: f64, fills_bits_per_sec| {
            let cores = (ops_per_sec / (self.ops_per_sec * PLANNED_SHARE)).ceil() as u64;
            let links = link_rate.map_or(1, |most| (ops_per_sec / most).ceil() as u64);
            let hosts = cores.div_ceil(host_cores.max(1) as u64).max(links);
            Need { ops_per_sec, fills_bits_per_sec, cores, hosts }
        };
        let for_rate = rate.map(|rate| need(rate, None));
        for_rate.into_iter().chain(link_rate.map(|rate| need(rate, link_bits))).collect()
    }
}

impl Accuracy {
    /// A rate counts only if every lower one kept within the tolerance too.
    pub fn of(steps: Vec<Step>, tolerance_us: f64) -> Self {
        let holds_to = |percentile: fn(Latency) -> f64| {
            let is_within =
                |times: Option<Latency>| times.is_some_and(|t| percentile(t) <= tolerance_us);
            let is_good = |step: &&Step| {
                step.held && is_within(step.send_lag_us) && is_within(step.stamp_error_us)
            };
            steps.iter().take_while(is_good).last().map(|step| step.ops_per_sec)
        };
        Self {
            tolerance_us,
            p50_holds_to_ops_per_sec: holds_to(|times| times.p50),
            p99_holds_to_ops_per_sec: holds_to(|times| times.p99),
            steps,
        }
    }
}

impl Gaps {
    /// From the times at which calls were sent, in any order.
    pub fn of(mut sent_ns: Vec<u64>, rate: f64, arrivals: Arrivals) -> Option<Self> {
        sent_ns.sort_unstable();
        let gaps: Vec<_> =
            sent_ns.windows(2).map(|at| (at[1] - at[0]) as f64 * rate / 1e9).collect();
        match arrivals {
            Arrivals::Poisson => Fit::exponential(&gaps, 1.0).map(Self::Poisson),
            Arrivals::Uniform if !gaps.is_empty() => {
                let uneven = gaps.iter().filter(|&gap| (gap - 1.0).abs() > 0.1).count();
                Some(Self::Uniform { uneven_fraction: uneven as f64 / gaps.len() as f64 })
            }
            _ => None,
        }
    }

    pub fn fit(self) -> bool {
        match self {
            Self::Poisson(fit) => fit.p_value >= SIGNIFICANCE,
            Self::Uniform { uneven_fraction } => uneven_fraction <= UNEVEN_SHARE,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixture::all_taking;

    #[test]
    fn hosts_follow_the_cores_or_the_links_whichever_takes_more() {
        let capacity = Capacity {
            ops_per_sec: 200e3,
            derived: false,
            achieved_ops_per_sec: 200e3,
            cpu_ns_per_call: 5e3,
            sent_bytes_per_call: 100.0,
            received_bytes_per_call: 1448.0,
        };
        let needs = |rate, link| -> Vec<_> {
            let needs = capacity.needs(rate, link, 4).into_iter();
            needs.map(|need| (need.ops_per_sec.round(), need.cores, need.hosts)).collect()
        };
        assert_eq!(needs(Some(950e3), None), [(950e3, 10, 3)]);
        // Gigabit Ethernet carries 81,274 full frames a second.
        assert_eq!(needs(Some(950e3), Some(1e9)), [(950e3, 10, 12), (81_274.0, 1, 1)]);
    }

    #[test]
    fn the_tolerance_holds_up_to_the_first_step_that_breaks_it() {
        let holds_to = |second: (bool, u64, Option<u64>)| {
            let good = (true, 1_000, Some(1_000));
            let step =
                |(ops_per_sec, (held, lag_ns, error_ns)): (f64, (bool, u64, Option<u64>))| Step {
                    ops_per_sec,
                    held,
                    send_lag_us: Latency::of(&all_taking(lag_ns)),
                    stamp_error_us: error_ns.and_then(|ns| Latency::of(&all_taking(ns))),
                    stamped_fraction: 1.0,
                    gaps: None,
                };
            let steps = [(1.0, good), (2.0, second), (3.0, good)].map(step);
            Accuracy::of(steps.into(), 5.0).p99_holds_to_ops_per_sec
        };
        assert_eq!(holds_to((true, 4_000, Some(4_000))), Some(3.0));
        for bad in
            [(false, 1, Some(1)), (true, 6_000, Some(1)), (true, 1, Some(6_000)), (true, 1, None)]
        {
            assert_eq!(holds_to(bad), Some(1.0));
        }
    }

    #[test]
    fn gaps_fit_only_the_distribution_that_made_them() {
        let even: Vec<u64> = (0..1_000).rev().map(|call| call * 1_000_000).collect();
        let gap_ns = |rank: u32| -1e6 * ((f64::from(rank) + 0.5) / 1e3).ln();
        let exponential: Vec<u64> =
            (0..1_000).map(|calls| (0..calls).map(gap_ns).sum::<f64>() as u64).collect();
        let fit = |sent: &[u64], rate| {
            [Arrivals::Poisson, Arrivals::Uniform]
                .map(|kind| Gaps::of(sent.into(), rate, kind).unwrap().fit())
        };
        assert_eq!([fit(&exponential, 1e3), fit(&even, 1e3)], [[true, false], [false, true]]);
        assert_eq!([fit(&exponential, 2e3), fit(&even, 2e3)], [[false; 2]; 2]);
    }
}
