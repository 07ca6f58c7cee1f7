//! The result of `nfsload calibrate`. The fields are described in `docs/calibrate.md`.

use nfsload_engine::{DriverKind, Poll};
use nfsload_pacing::Arrivals;
use nfsload_study::{Bound, Estimate, Fit};
use serde::{Deserialize, Serialize};

use crate::number::fraction;
use crate::{Finding, Host, Latency, Point};

/// The share of a core's capacity to plan with: a paced load needs room for its bursts.
const PLANNED_SHARE: f64 = 0.5;
/// A full Ethernet frame with its preamble and gap, over the TCP data that it carries.
const FRAMING: f64 = 1538.0 / 1448.0;
/// Gaps with a lower p-value are not from the distribution that was asked for.
const SIGNIFICANCE: f64 = 0.01;
/// The share of uniform gaps that may be uneven.
const UNEVEN_SHARE: f64 = 0.05;
/// With fewer gaps, nearly any distribution fits.
const FEWEST_GAPS: usize = 200;
pub(crate) const FEWEST_FOR_P50: u64 = nfsload_study::percentile::fewest_calls(0.5);
pub(crate) const FEWEST_FOR_P99: u64 = nfsload_study::percentile::fewest_calls(0.99);
/// The share of a core that a shard must use for its rate to count as the core's capacity.
const FULL_CORE: f64 = 0.85;
/// A thread that loses more of its time than this has no core to itself.
pub const SHARED_CORE: f64 = 0.05;

/// A part that was not reached is `None`.
#[derive(Debug, Clone, Serialize, Deserialize)]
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
    /// Empty when deserialized.
    #[serde(skip_deserializing)]
    pub driver_features: Vec<&'static str>,
    pub capacity: Option<Capacity>,
    pub needs: Vec<Need>,
    pub accuracy: Option<Accuracy>,
    pub comparison: Option<Comparison>,
    pub notes: Vec<String>,
    pub complete: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Clock {
    pub source: Option<String>,
    pub read_ns: f64,
    pub resolution_ns: Option<u64>,
    pub paused_fraction: f64,
    pub longest_pause_us: f64,
    pub oversleep_us: Option<Latency>,
    /// The samples of `oversleep_us`.
    pub naps: u64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Capacity {
    pub ops_per_sec: f64,
    /// The shard did not use a whole core, so `ops_per_sec` comes from `cpu_ns_per_call`.
    pub derived: bool,
    pub achieved_ops_per_sec: f64,
    pub cpu_ns_per_call: f64,
    /// The share of its time for which the shard had work, and something else had its CPU.
    pub waiting_fraction: f64,
    /// The window of the closed loops, which may be deeper than the one chosen.
    pub connections: usize,
    pub depth: usize,
    /// RPC messages, without the headers of TCP and below.
    pub sent_bytes_per_call: f64,
    pub received_bytes_per_call: f64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub batching: Option<BatchingCost>,
}

/// A closed loop on one connection to a server with a queue, with `--batch` as chosen and at 0.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[non_exhaustive]
pub struct BatchingCost {
    pub depth: usize,
    pub cpu_ns_per_call: f64,
    pub unbatched_cpu_ns_per_call: f64,
    /// The mean, and the part of it in which calls and replies waited for each other.
    pub latency_us: f64,
    pub added_us: f64,
}

impl BatchingCost {
    #[doc(hidden)]
    pub fn of(unbatched: &Point, batched: &Point, depth: usize) -> Option<Self> {
        let [usual_lag_us, lag_us] =
            [unbatched, batched].map(|it| it.client.send_lag_us.map_or(0.0, |it| it.mean));
        Some(Self {
            depth,
            cpu_ns_per_call: batched.client.cpu_ns_per_call?,
            unbatched_cpu_ns_per_call: unbatched.client.cpu_ns_per_call?,
            latency_us: batched.latency_us?.mean,
            added_us: batched.client.batch_delay_us.unwrap_or((lag_us - usual_lag_us).max(0.0)),
        })
    }
}

/// What it takes to make one rate.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Need {
    pub ops_per_sec: f64,
    /// Set if the rate is the one that fills such a link.
    pub fills_bits_per_sec: Option<f64>,
    pub cores: u64,
    pub hosts: u64,
}

/// The client's error at rising load.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Accuracy {
    pub tolerance_us: f64,
    pub steps: Vec<Step>,
    pub p50_holds_to_ops_per_sec: Option<f64>,
    pub p99_holds_to_ops_per_sec: Option<f64>,
    /// `None` if no step ended the range.
    pub p50_ended_by: Option<RangeEnd>,
    pub p99_ended_by: Option<RangeEnd>,
}

/// The first step that can't be said to keep within the tolerance.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RangeEnd {
    pub ops_per_sec: f64,
    pub cause: EndCause,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum EndCause {
    RateNotHeld,
    TooFewStamps,
    OverTolerance,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Step {
    pub ops_per_sec: f64,
    /// The point was valid, and made its rate.
    pub held: bool,
    /// Those on which both distributions rest.
    pub calls: u64,
    pub send_lag_us: Option<Latency>,
    /// An upper estimate, unless `bounded_fraction` is zero.
    pub stamp_error_us: Option<Latency>,
    pub stamped_fraction: f64,
    /// The share of stamped calls whose reply was read along with later ones.
    pub bounded_fraction: f64,
    pub gap_count: usize,
    pub gaps: Option<Gaps>,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Gaps {
    Poisson(Fit),
    /// The share of gaps that were over a tenth too long or too short.
    Uniform {
        uneven_fraction: f64,
    },
}

/// One rate on the target, under several settings of the client.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Comparison {
    pub targets: Vec<String>,
    pub ops_per_sec: f64,
    pub repeats: usize,
    /// The chosen settings come first.
    pub variants: Vec<Variant>,
    pub hardware_stamps: bool,
    /// The lowest share of calls with the kernel's stamps, over the trials of the chosen settings.
    pub stamped_fraction: f64,
    /// The highest share of those whose reply was read along with later ones.
    pub bounded_fraction: f64,
    pub bound: Option<Bound>,
    pub no_bound_because: Option<String>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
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
    /// From a closed loop of one shard that sleeps when idle. `None` if it measured nothing.
    pub fn of(
        point: &Point,
        connections: usize,
        depth: usize,
        [sent_bytes_per_call, received_bytes_per_call]: [f64; 2],
    ) -> Option<Self> {
        let achieved_ops_per_sec = point.achieved_ops_per_sec;
        let cpu_ns = point.client.cpu_ns_per_call.filter(|&ns| ns > 0.0 && point.valid)?;
        // Calls outside the mix are part of what its calls cost.
        let cpu_ns_per_call = cpu_ns * (1.0 + fraction(point.upkeep_calls, point.calls.sent()));
        let core_share = achieved_ops_per_sec * cpu_ns_per_call / 1e9;
        // Being busy is not enough, since that includes the wait for a CPU.
        let derived = core_share < FULL_CORE;
        Some(Self {
            ops_per_sec: if derived { 1e9 / cpu_ns_per_call } else { achieved_ops_per_sec },
            derived,
            achieved_ops_per_sec,
            cpu_ns_per_call,
            waiting_fraction: (point.client.busy_fraction - core_share).max(0.0),
            connections,
            depth,
            sent_bytes_per_call,
            received_bytes_per_call,
            batching: None,
        })
    }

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
    /// A rate counts only if every lower one that had enough calls kept within the tolerance too.
    pub fn of(steps: Vec<Step>, tolerance_us: f64) -> Self {
        let range = |percentile: fn(Latency) -> f64, fewest_calls: u64| {
            let is_over =
                |times: Option<Latency>| times.is_some_and(|t| percentile(t) > tolerance_us);
            let mut holds_to = None;
            for step in steps.iter().filter(|step| !step.held || step.calls >= fewest_calls) {
                let cause = if !step.held {
                    EndCause::RateNotHeld
                } else if is_over(step.send_lag_us) || is_over(step.stamp_error_us) {
                    EndCause::OverTolerance
                } else if step.stamp_error_us.is_none() {
                    EndCause::TooFewStamps
                } else {
                    holds_to = Some(step.ops_per_sec);
                    continue;
                };
                return (holds_to, Some(RangeEnd { ops_per_sec: step.ops_per_sec, cause }));
            }
            (holds_to, None)
        };
        let (p50_holds_to_ops_per_sec, p50_ended_by) = range(|times| times.p50, FEWEST_FOR_P50);
        let (p99_holds_to_ops_per_sec, p99_ended_by) = range(|times| times.p99, FEWEST_FOR_P99);
        Self {
            tolerance_us,
            steps,
            p50_holds_to_ops_per_sec,
            p99_holds_to_ops_per_sec,
            p50_ended_by,
            p99_ended_by,
        }
    }
}

impl Gaps {
    /// From the times at which calls were sent, in any order. `None` if they are too few.
    pub fn of(mut sent_ns: Vec<u64>, rate: f64, arrivals: Arrivals) -> Option<Self> {
        sent_ns.sort_unstable();
        let gaps: Vec<_> =
            sent_ns.windows(2).map(|at| (at[1] - at[0]) as f64 * rate / 1e9).collect();
        match arrivals {
            _ if gaps.len() < FEWEST_GAPS => None,
            Arrivals::Poisson => Fit::exponential(&gaps, 1.0).map(Self::Poisson),
            Arrivals::Uniform => {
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
mod tests;
