//! The client's part of a point.

use nfsload_engine::DriverKind;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::Latency;

/// What the load cost the client, and what the client added to it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(remote = "Self")]
#[non_exhaustive]
pub struct Client {
    /// That of the sockets, of which there are none if the point has `credits`.
    #[serde(skip, default = "uring")]
    pub driver: DriverKind,
    #[serde(rename = "driver")]
    pub(crate) stored_driver: Driver,
    /// A later version's word, for which `driver` only stands in.
    #[serde(skip)]
    pub(crate) unknown_driver: Option<String>,
    pub cpu_ns_per_call: Option<f64>,
    /// Of the busiest shard.
    pub busy_fraction: f64,
    /// Of the shard that was paused longest.
    pub paused_fraction: f64,
    pub calls_per_syscall: Option<f64>,
    pub send_lag_us: Option<Latency>,
    /// What lazy waking added to the mean latency, if replies came evenly. Bursts wait less.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub batch_delay_us: Option<f64>,
}

/// [`DriverKind`], which can't grow, and the driver of RDMA.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Driver {
    Uring,
    Mio,
    Verbs,
}

impl From<DriverKind> for Driver {
    fn from(kind: DriverKind) -> Self {
        if kind == DriverKind::Mio { Driver::Mio } else { Driver::Uring }
    }
}

fn uring() -> DriverKind {
    DriverKind::Uring
}

impl Client {
    pub(crate) fn driver(&self) -> Driver {
        if self.stored_driver == Driver::Verbs { Driver::Verbs } else { self.driver.into() }
    }
}

impl Serialize for Client {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Self::serialize(&Self { stored_driver: self.driver(), ..self.clone() }, serializer)
    }
}

impl<'de> Deserialize<'de> for Client {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let client = Self::deserialize(deserializer)?;
        let is_mio = client.stored_driver == Driver::Mio;
        Ok(Self { driver: if is_mio { DriverKind::Mio } else { uring() }, ..client })
    }
}
