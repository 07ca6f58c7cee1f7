//! Martin and Culler's model of an NFS server: an M/M/1 processor, a cache, M/M/m disks and a
//! fixed delay.

mod fit;
mod solver;
mod table;
#[cfg(test)]
mod tests;

pub use fit::{Fit, Range, fit};
use serde::{Deserialize, Serialize};
use statrs::function::gamma::{gamma_ur, ln_gamma};
pub use table::{DecimalMark, Table, TableOptions};

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Parameters {
    /// The processor's mean time for a call.
    pub service_us: f64,
    pub delay_us: f64,
    /// A disk's mean time for a miss. 0 leaves the disks out.
    pub disk_us: f64,
    /// At least 1. A fit may find a fraction.
    pub disks: f64,
    pub cache_bytes: f64,
    /// The data in use grows with the load, by this much for each op/s.
    pub touched_bytes: f64,
}

/// Those that can be fitted. `touched_bytes` can't, since only its ratio to the cache matters.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Parameter {
    ServiceUs,
    DelayUs,
    DiskUs,
    Disks,
    CacheBytes,
}

/// A point of a curve.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Sample {
    pub ops_per_sec: f64,
    pub latency_us: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Prediction {
    pub ops_per_sec: f64,
    /// `None` from saturation on.
    pub latency_us: Option<f64>,
    pub cpu_utilization: f64,
    pub miss_fraction: f64,
    pub disk_utilization: f64,
}

impl Parameter {
    pub const ALL: [Self; 5] =
        [Self::ServiceUs, Self::DelayUs, Self::DiskUs, Self::Disks, Self::CacheBytes];

    pub fn is_of_disks(self) -> bool {
        !matches!(self, Self::ServiceUs | Self::DelayUs)
    }
}

impl Default for Parameters {
    /// A server that takes no time, under the scaling of SFS 2.0.
    fn default() -> Self {
        Self {
            service_us: 0.0,
            delay_us: 0.0,
            disk_us: 0.0,
            disks: 1.0,
            cache_bytes: 0.0,
            touched_bytes: (1 << 20).into(),
        }
    }
}

impl Parameters {
    pub fn get(mut self, parameter: Parameter) -> f64 {
        *self.field(parameter)
    }

    pub fn with(mut self, parameter: Parameter, value: f64) -> Self {
        *self.field(parameter) = value;
        self
    }

    fn field(&mut self, parameter: Parameter) -> &mut f64 {
        match parameter {
            Parameter::ServiceUs => &mut self.service_us,
            Parameter::DelayUs => &mut self.delay_us,
            Parameter::DiskUs => &mut self.disk_us,
            Parameter::Disks => &mut self.disks,
            Parameter::CacheBytes => &mut self.cache_bytes,
        }
    }

    /// The load at which the processor or the disks are fully used.
    pub fn saturation_ops_per_sec(&self) -> f64 {
        let of_disks = self.cache_bytes / self.touched_bytes + self.disks * 1e6 / self.disk_us;
        of_disks.min(1e6 / self.service_us)
    }

    pub fn predict(&self, ops_per_sec: f64) -> Prediction {
        let (cpu_utilization, miss_fraction, disk_utilization) = self.demand(ops_per_sec);
        let is_stable = cpu_utilization.max(disk_utilization) < 1.0;
        Prediction {
            ops_per_sec,
            latency_us: is_stable.then(|| self.latency_us(ops_per_sec, |used| 1.0 / (1.0 - used))),
            cpu_utilization,
            miss_fraction,
            disk_utilization,
        }
    }

    fn demand(&self, ops_per_sec: f64) -> (f64, f64, f64) {
        let miss = (1.0 - self.cache_bytes / (self.touched_bytes * ops_per_sec)).max(0.0);
        let disk = ops_per_sec * miss * self.disk_us / 1e6 / self.disks;
        (ops_per_sec * self.service_us / 1e6, miss, disk)
    }

    /// `stretch` is 1 / (1 - utilization), or something like it that stays finite.
    fn latency_us(&self, ops_per_sec: f64, stretch: fn(f64) -> f64) -> f64 {
        let (cpu, miss, disk) = self.demand(ops_per_sec);
        let waiting = chance_of_waiting(self.disks, disk) * stretch(disk) / self.disks;
        self.delay_us + self.service_us * stretch(cpu) + miss * self.disk_us * (1.0 + waiting)
    }
}

/// Erlang's C formula. The gamma function extends it to a fraction of a server, for the fit.
fn chance_of_waiting(servers: f64, utilization: f64) -> f64 {
    if !(1e-12..1.0).contains(&utilization) {
        return utilization.clamp(0.0, 1.0);
    }
    let busy = servers * utilization;
    let all_busy = (servers * busy.ln() - busy - ln_gamma(servers + 1.0)).exp();
    let blocked = if all_busy < 1e-18 { 0.0 } else { all_busy / gamma_ur(servers + 1.0, busy) };
    blocked / (1.0 - utilization * (1.0 - blocked))
}
