//! The rows of the summary: which figure is held against which, and the bound.

use crate::clients::Client;
use crate::figures::Figure::{self, Cpu, Memory, Rate, SendLag, Service};
use crate::loads::{FRESH_1M, FRESH_4K, GETATTR, Load, POOLED_1M, POOLED_4K, READ_1M, READ_4K};
use Base::{Floor, Libnfs, Own, Unit};
use Bound::{AtLeast, AtMost, Under};

pub(crate) struct Target {
    /// What `--load` selects by.
    pub(crate) name: &'static str,
    pub(crate) what: &'static str,
    pub(crate) load: Load,
    pub(crate) figure: Figure,
    base: Base,
    pub(crate) bound: Bound,
}

/// What our figure is divided by.
#[derive(Clone, Copy)]
enum Base {
    Libnfs(Load),
    Floor(Load),
    Own(Load),
    Unit,
}

#[derive(Clone, Copy)]
pub(crate) enum Bound {
    AtLeast(f64),
    AtMost(f64),
    Under(f64),
}

const SHORT: Load = Load::Memory { lengths: 1 };

#[rustfmt::skip]
pub(crate) const TARGETS: &[Target] = &[
    target("getattr", "rate / libnfs", GETATTR, Rate, Libnfs(GETATTR), AtLeast(20.0)),
    target("getattr", "CPU / floor", GETATTR, Cpu, Floor(GETATTR), AtMost(2.5)),
    // Half, less the 1% that a run which holds its rate may leave unsent.
    target("paced", "rate / closed loop", Load::Paced, Rate, Own(GETATTR), AtLeast(0.495)),
    target("nfs41", "rate / NFSv3's", Load::Sessions, Rate, Own(GETATTR), AtLeast(0.5)),
    target("mixed", "rate / libnfs GETATTR", Load::Mixed, Rate, Libnfs(GETATTR), AtLeast(3.0)),
    target("read-4k", "CPU / libnfs", READ_4K, Cpu, Libnfs(READ_4K), AtMost(0.25)),
    target("read-4k", "CPU / floor", READ_4K, Cpu, Floor(READ_4K), AtMost(1.25)),
    target("read-1m", "CPU / libnfs", READ_1M, Cpu, Libnfs(READ_1M), AtMost(0.75)),
    target("write-4k", "pooled: CPU / libnfs", POOLED_4K, Cpu, Libnfs(POOLED_4K), AtMost(0.333)),
    target("write-4k", "fresh: CPU / libnfs", FRESH_4K, Cpu, Libnfs(POOLED_4K), AtMost(0.333)),
    target("write-1m", "pooled: CPU / libnfs", POOLED_1M, Cpu, Libnfs(POOLED_1M), AtMost(1.0)),
    target("write-1m", "fresh: CPU / libnfs", FRESH_1M, Cpu, Libnfs(POOLED_1M), AtMost(1.0)),
    target("connections", "CPU, 1,000 / 8", Load::Connections(1000), Cpu, Own(Load::Connections(8)), AtMost(1.5)),
    target("send-lag", "median, µs", Load::SendLag, SendLag, Unit, Under(2.0)),
    target("service", "median / floor's ping", Load::OneInFlight, Service, Floor(Load::OneInFlight), AtMost(1.2)),
    target("memory", "peak, MiB", SHORT, Memory, Unit, Under(64.0)),
    target("memory", "10 x as long / short", Load::Memory { lengths: 10 }, Memory, Own(SHORT), AtMost(1.1)),
];

const fn target(
    name: &'static str,
    what: &'static str,
    load: Load,
    figure: Figure,
    base: Base,
    bound: Bound,
) -> Target {
    Target { name, what, load, figure, base, bound }
}

impl Target {
    /// The measurement that `ours` is held against.
    pub(crate) fn base(&self, ours: Client) -> Option<(Load, Client)> {
        match self.base {
            Libnfs(load) => Some((load, Client::Libnfs)),
            Floor(load) => Some((load, Client::Floor)),
            Own(load) => Some((load, ours)),
            Unit => None,
        }
    }

    /// Baselines that no bound names, but which show how much room is left.
    pub(crate) fn context(&self) -> &'static [Client] {
        match self.load {
            Load::Closed { procedure: "read", .. } => &[Client::Floor, Client::DiscardingFloor],
            Load::Closed { .. } => &[Client::Floor],
            _ => &[],
        }
    }
}

impl Bound {
    pub(crate) fn holds_for(self, value: f64) -> bool {
        match self {
            AtLeast(bound) => value >= bound,
            AtMost(bound) => value <= bound,
            Under(bound) => value < bound,
        }
    }

    pub(crate) fn text(self) -> String {
        match self {
            AtLeast(bound) => format!(">= {bound}"),
            AtMost(bound) => format!("<= {bound}"),
            Under(bound) => format!("< {bound}"),
        }
    }
}
