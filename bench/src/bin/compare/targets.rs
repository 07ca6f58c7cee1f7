//! The rows of the summary: which figure is held against which, and the bound.

use crate::clients::Client;
use crate::figures::Figure::{self, Cores, Cpu, Memory, Rate, SendLag, Service};
use crate::loads::{
    CAPPED, FRESH_1M, FRESH_4K, GANESHA, GETATTR, Load, PNFS, POOLED_1M, POOLED_4K, READ_1M,
    READ_4K,
};
use crate::server::{CAPACITY, Server};
use Base::{Constant, DiscardingFloor, Floor, Libnfs, Mio, Own, Release};
use Bound::{AtLeast, AtMost, Unbounded, Under};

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
    DiscardingFloor,
    Own(Load),
    /// With the same driver.
    Release,
    /// Only io_uring is held against it.
    Mio,
    Constant(f64),
}

#[derive(Clone, Copy)]
pub(crate) enum Bound {
    AtLeast(f64),
    AtMost(f64),
    Under(f64),
    Unbounded,
}

/// What some rows need and this run lacks, each with the reason.
#[derive(Clone, Copy, Default)]
pub(crate) struct Lacking {
    pub(crate) ganesha: Option<&'static str>,
    pub(crate) release: Option<&'static str>,
    pub(crate) driver: Option<&'static str>,
}

/// For io_uring's CPU over mio's, on the load where that is highest.
pub(crate) const WORST_ROW: Bound = AtMost(1.0);

const SHORT: Load = Load::Memory { lengths: 1 };
const SHALLOW: Load = Load::Connections { count: 64, depth: 4 };
const FEW: Load = Load::Connections { count: 8, depth: 32 };
const MANY: Load = Load::Connections { count: 1000, depth: 32 };
const UNIT: Base = Constant(1.0);

#[rustfmt::skip]
pub(crate) const TARGETS: &[Target] = &[
    target("ganesha", "CPU / libnfs", GANESHA, Cpu, Libnfs(GANESHA), Unbounded),
    target("ganesha", "rate / libnfs", GANESHA, Rate, Libnfs(GANESHA), Unbounded),
    target("ganesha", "CPU / release", GANESHA, Cpu, Release, AtMost(0.5)),
    target("ganesha", "rate / release", GANESHA, Rate, Release, AtLeast(0.95)),
    target("capped", "CPU / libnfs", CAPPED, Cpu, Libnfs(CAPPED), AtMost(0.333)),
    target("capped", "rate / 200,000", CAPPED, Rate, Constant(CAPACITY), AtLeast(0.95)),
    target("getattr", "rate / libnfs", GETATTR, Rate, Libnfs(GETATTR), AtLeast(20.0)),
    target("getattr", "CPU / floor", GETATTR, Cpu, Floor(GETATTR), AtMost(1.5)),
    target("nfs41", "rate / NFSv3's", Load::Sessions, Rate, Own(GETATTR), AtLeast(0.75)),
    // Half, less the 1% that a run which holds its rate may leave unsent.
    target("paced", "rate / closed loop", Load::Paced, Rate, Own(GETATTR), AtLeast(0.495)),
    target("mixed", "CPU / floor", Load::Mixed, Cpu, Floor(Load::Mixed), AtMost(2.0)),
    target("read-4k", "CPU / libnfs", READ_4K, Cpu, Libnfs(READ_4K), AtMost(0.25)),
    target("read-4k", "CPU / floor", READ_4K, Cpu, Floor(READ_4K), AtMost(1.25)),
    target("pnfs", "4 KiB READ: CPU / NFSv3's", PNFS, Cpu, Own(READ_4K), AtMost(1.2)),
    target("read-1m", "CPU / discarding floor", READ_1M, Cpu, DiscardingFloor, AtMost(1.05)),
    target("write-4k", "pooled: CPU / libnfs", POOLED_4K, Cpu, Libnfs(POOLED_4K), AtMost(0.333)),
    target("write-4k", "fresh: CPU / libnfs", FRESH_4K, Cpu, Libnfs(POOLED_4K), AtMost(0.333)),
    target("write-1m", "pooled: CPU / floor", POOLED_1M, Cpu, Floor(POOLED_1M), AtMost(1.05)),
    target("write-1m", "fresh: CPU / libnfs", FRESH_1M, Cpu, Libnfs(POOLED_1M), AtMost(1.0)),
    target("drivers", "64 x 4: CPU / mio", SHALLOW, Cpu, Mio, AtMost(0.8)),
    target("connections", "CPU, 1,000 / 8", MANY, Cpu, Own(FEW), AtMost(1.5)),
    target("send-lag", "median, µs", Load::SendLag, SendLag, UNIT, Under(2.0)),
    target("service", "median / floor's ping", Load::OneInFlight, Service, Floor(Load::OneInFlight), AtMost(1.1)),
    target("sleep", "cores at 20,000/s", Load::Sleeping, Cores, UNIT, Under(0.5)),
    target("memory", "peak, MiB", SHORT, Memory, UNIT, Under(64.0)),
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
            DiscardingFloor => Some((self.load, Client::DiscardingFloor)),
            Own(load) => Some((load, ours)),
            Release => Some((self.load, Client::Release { driver: ours.driver()? })),
            Mio => Some((self.load, Client::Nfsload { driver: "mio" })),
            Constant(_) => None,
        }
    }

    /// What divides the figure besides its base.
    pub(crate) fn divisor(&self) -> f64 {
        if let Constant(divisor) = self.base { divisor } else { 1.0 }
    }

    pub(crate) fn judges(&self, ours: Client) -> bool {
        !matches!(self.base, Mio) || ours == Client::Nfsload { driver: "uring" }
    }

    /// Why the row is skipped, if it is.
    pub(crate) fn obstacle(&self, lacking: Lacking) -> Option<&'static str> {
        let server = lacking.ganesha.filter(|_| self.load.server() == Server::Ganesha);
        server.or(match self.base {
            Release => lacking.release,
            Mio => lacking.driver,
            _ => None,
        })
    }
}

impl Bound {
    pub(crate) fn holds_for(self, value: f64) -> bool {
        match self {
            AtLeast(bound) => value >= bound,
            AtMost(bound) => value <= bound,
            Under(bound) => value < bound,
            Unbounded => true,
        }
    }

    pub(crate) fn text(self) -> String {
        match self {
            AtLeast(bound) => format!(">= {bound}"),
            AtMost(bound) => format!("<= {bound}"),
            Under(bound) => format!("< {bound}"),
            Unbounded => "-".into(),
        }
    }
}
